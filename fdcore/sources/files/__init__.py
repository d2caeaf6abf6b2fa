"""Readings from files, as their publishers wrote them.

- ``discovery`` lists the files that a path matches, and ``read`` reads one into ``Contents``.
- ``decode/`` turns bytes into a table of text, ``times/`` parses its times, and ``layout/`` finds
  its header, columns and values. Each guesses only what the settings leave open.
- ``standards/`` reads the formats that need no guessing: CF NetCDF, NDBC and ERDDAP.
- ``matching`` converts to a network's variables and units, and ``source`` yields the batches.
"""
