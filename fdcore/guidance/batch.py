"""What every kind of guidance hands to the store."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import xarray as xr

from fdcore.notes import Note


@dataclass(frozen=True)
class RunBatch:
    """Some runs, or parts of them, and how far the source has got once they are stored.

    ``runs`` is on ``(run, lead, station)`` as for ``Guidance``, with NaN for what a run lacks.
    ``maps`` holds fields on ``(run, lead, y, x)``, which are latitudes and longitudes.
    """

    runs: xr.Dataset | None = None
    cursor: dict[str, Any] = field(default_factory=dict)  # JSON, laid over the earlier keys
    warnings: list[Note] = field(default_factory=list)
    # The message of an InputError. It stops a command, and is a warning in a scheduled run.
    refusal: str | None = None
    maps: xr.Dataset | None = None
    # Of a backfill: it gives way to what is stored of its own runs, and of those up to this older.
    gives_way: pd.Timedelta | None = None
