"""Readings beyond an instrument's limits, such as "<5" and ">985"."""

import numpy as np
import pandas as pd

from fdcore.sources.batch import ABOVE_LIMIT, BAD, BELOW_LIMIT


def substituted(rows: pd.DataFrame, censored: np.ndarray, first: int) -> pd.DataFrame:
    """``rows`` with half of each detection limit, the usual stand-in for what lies below it.

    ``censored``, on ``(step, station)`` from the step ``first``, is marked in place with the
    source's flag where a usable reading is beyond a limit. The upper limit wins.
    """
    flags, values = rows["source_flag"].to_numpy(), rows["value"].to_numpy()
    beyond = np.isin(flags, (BELOW_LIMIT, ABOVE_LIMIT)) & (rows["flag"].to_numpy() != BAD)
    if not beyond.any():
        return rows
    cells = rows["step"].to_numpy()[beyond] - first, rows["column"].to_numpy()[beyond]
    np.minimum.at(censored, cells, flags[beyond])
    return rows.assign(value=np.where((flags == BELOW_LIMIT) & (values > 0), values / 2, values))
