"""What numerical models forecast: their runs, stored, and looked up as of each origin.

A kind of guidance is a function ``read(setting, network, places, cursor)`` that yields
``RunBatch``es, a line in ``KINDS`` and its settings. ``places`` has ``lat`` and ``lon`` by station.
``cursor`` is that of the last batch stored, or empty the first time.
"""

KINDS = {
    "files": "fdcore.guidance.files:read",
    "open-meteo": "fdcore.guidance.open_meteo:read",
}
