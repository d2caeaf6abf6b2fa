"""A ``[[guidance]]`` table of the kind ``open-meteo``."""

from typing import Literal

import pandas as pd

from .guidance import Delay, GuidanceSetting


class OpenMeteoGuidance(GuidanceSetting):
    kind: Literal["open-meteo"]
    name: str = "open-meteo"
    delay: Delay = pd.Timedelta(hours=7)
