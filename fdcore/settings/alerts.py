"""``[alerts]``: where alerts are sent, and which are muted."""

import re
from typing import Literal

from pydantic import field_validator

from .fields import Duration, Section

Topic = Literal[
    "threshold",
    "daily",
    "unconfirmed",
    "trust",
    "silent",
    "clock",
    "source",
    "archive",
    "failure",
    "watch",
]


class Alerts(Section):
    urls_from: str = "FDCAST_ALERT_URLS"  # addresses hold secrets, so only their place is named
    silent_after: Duration | None = None
    mute: tuple[Topic, ...] = ()
    measured_only: bool = False  # no alert for a place whose forecast is an estimate

    @field_validator("urls_from")
    @classmethod
    def _names_a_variable(cls, name: str) -> str:
        if not re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII):
            raise ValueError(
                "this is the name of the environment variable that holds the addresses, like "
                '"FDCAST_ALERT_URLS"; the addresses themselves never go in this file'
            )
        return name
