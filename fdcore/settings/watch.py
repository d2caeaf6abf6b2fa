"""``[watch]``: event detection on readings as they arrive."""

from typing import Literal

import pandas as pd
from pydantic import Field

from .fields import Duration, Name, Section


class Watch(Section):
    method: Literal["steps", "night_boxplot"] = "steps"
    stations: tuple[str, ...] = ()  # by default all
    false_alarms: float = Field(default=0.3, gt=0, le=30)  # per station and month
    hold: Duration = pd.Timedelta(days=30)  # before a rise that stays counts as normal
    pressure: Name | None = None  # by default the variable named "pressure", if there is one
