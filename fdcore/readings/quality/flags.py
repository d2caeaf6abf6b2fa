"""QARTOD flags, and the test that needs nothing but the reading itself."""

import numpy as np
import pandas as pd

from fdcore.settings.variables import Variable

GOOD, NOT_JUDGED, SUSPECT, BAD, MISSING = 1, 2, 3, 4, 9
_HUGE = 1e19  # beyond any measurement: the fill values of NetCDF and of loggers


def range_flags(rows: pd.DataFrame, variable: Variable) -> np.ndarray:
    """Bad beyond the physical range and the instrument's tolerance; else the source's verdict."""
    values, source_flags = rows["value"].to_numpy(), rows["source_flag"].to_numpy()
    lowest = -_HUGE if variable.min is None else variable.min - variable.tolerance
    highest = _HUGE if variable.max is None else variable.max + variable.tolerance
    flags = np.where(source_flags >= SUSPECT, np.minimum(source_flags, BAD), GOOD).astype(np.int8)
    flags[(values < lowest) | (values > highest)] = BAD
    return flags
