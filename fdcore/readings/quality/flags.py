"""QARTOD's gross range test."""

import numpy as np
import pandas as pd

from fdcore.settings.variables import Variable
from fdcore.sources.batch import BAD, GOOD, SUSPECT

_FILL_VALUE_LIMIT = 1e19  # no measurement is beyond it, but NetCDF's and loggers' fill values are


def range_flags(rows: pd.DataFrame, variable: Variable) -> np.ndarray:
    """Bad beyond the physical range and the instrument's tolerance; else the source's flag."""
    values, source_flags = rows["value"].to_numpy(), rows["source_flag"].to_numpy()
    lowest = -_FILL_VALUE_LIMIT if variable.min is None else variable.min - variable.tolerance
    highest = _FILL_VALUE_LIMIT if variable.max is None else variable.max + variable.tolerance
    flags = np.where(source_flags >= SUSPECT, np.minimum(source_flags, BAD), GOOD).astype(np.int8)
    flags[(values < lowest) | (values > highest)] = BAD
    return flags
