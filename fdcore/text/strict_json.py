"""JSON that any parser reads: UTF-8, times in ISO 8601, and null for what is not a number."""

import json
import math
from datetime import datetime
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import pandas as pd

from fdcore.disk import replacing

from .formats import utc_text


def json_text(content: Any) -> str:
    return json.dumps(_plain(content), indent=2, ensure_ascii=False, allow_nan=False)


def write_json(content: Any, path: Path) -> None:
    text = json_text(content)
    with replacing(path) as temporary:
        # A file name that is not valid Unicode becomes an escape, which is still JSON.
        temporary.write_text(text + "\n", encoding="utf-8", errors="backslashreplace")


def _plain(value: Any) -> Any:
    match value:
        case dict():
            return {str(key): _plain(item) for key, item in value.items()}
        case list() | tuple() | np.ndarray():
            return [_plain(item) for item in value]
        case datetime() | np.datetime64():
            return None if pd.isna(value) else utc_text(pd.Timestamp(value))
        case np.generic():
            return _plain(value.item())
        case float():
            return value if math.isfinite(value) else None
        case PurePath():
            return str(value)
    return value
