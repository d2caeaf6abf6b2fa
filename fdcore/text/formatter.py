"""Localised formatting for one network: its language, time zone and display names."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from fdcore.target import Threshold

from . import formats
from .i18n import Language, gettext, translated


@dataclass(frozen=True)
class Formatter:
    """``formats`` with the language and zone filled in. Call it to translate a text.

    >>> fmt = Formatter("es", "America/Bogota")
    >>> fmt("above {level}", level=fmt.amount(2.5, "m")), fmt.local("2024-08-07T03:00Z")
    ('por encima de 2,5 m', 'mar 6 ago 22:00')
    """

    language: Language
    zone: str
    simulated: bool = False
    labels: Mapping[str, str] = field(default_factory=dict)  # display names, by variable
    folder: Path | None = None  # the config's: paths are shown from there
    daily: bool = False  # the steps are days

    def __call__(self, text: str, /, **values: Any) -> str:
        return gettext(text, self.language, **values)

    def name(self, name: str) -> str:
        """A label that comes from data, such as a preset's name for a variable."""
        return translated(name, self.language, "names")

    def phrase(self, text: str) -> str:
        """Names in a row, each translated: a group of days, such as "Dec to Feb, days off"."""
        return re.sub(r"\w+ (days|off)|\w+", lambda part: self.name(part[0]), text)

    def label(self, variable: str) -> str:
        """A variable's display name."""
        return self.name(self.labels.get(variable, variable))

    def local(self, time: Any, year: bool = False) -> str:
        """The end of a daily step is shown as the day that it ends."""
        utc = pd.Timestamp(time).tz_localize(None)
        if (day := self.day_ended(utc)) is not None:
            return self.date(day, "{weekday} {day} {mon}" + " {year}" * year)
        return formats.local_text(utc, self.zone, year, self.language)

    def zoned(self, time: Any, year: bool = False) -> str:
        """``local`` followed by the zone, for a message that is read on its own."""
        utc = pd.Timestamp(time).tz_localize(None)
        if self.day_ended(utc) is not None:
            return self.local(utc, year)
        return f"{self.local(utc, year)} ({formats.zone_text(utc, self.zone)})"

    def day_ended(self, time: Any) -> pd.Timestamp | None:
        """The local date of the daily step that ends at ``time``; None if there is none."""
        if not self.daily:
            return None
        clock = pd.Timestamp(time).tz_localize(None).tz_localize("UTC").tz_convert(self.zone)
        midnight = clock.tz_localize(None).round("D")
        # The steps keep to winter time.
        if abs(clock.tz_localize(None) - midnight) > pd.Timedelta(hours=1):
            return None
        return midnight - pd.Timedelta(days=1)

    def date(self, date: Any, form: str = "{day} {mon} {year}") -> str:
        """Of a date or time that is local already."""
        return formats.date_text(pd.Timestamp(date), form, self.language)

    def span(self, span: pd.Timedelta) -> str:
        """A duration in the largest unit that suits it.

        >>> [Formatter("en", "UTC").span(pd.Timedelta(t)) for t in ("1h", "90min", "48h", "100h")]
        ['1 hour', '90 minutes', '48 hours', '4 days']
        """
        minutes = round(span.total_seconds() / 60)
        if minutes >= 72 * 60:
            return self.counted(round(minutes / (24 * 60)), "day")
        if minutes >= 600 or minutes % 60 == 0 < minutes:
            return self.counted(round(minutes / 60), "hour")
        if minutes:
            return self.counted(minutes, "minute")
        return self.counted(round(span.total_seconds()), "second")

    def number(self, value: float) -> str:
        return formats.number_text(value, self.language)

    def figures(self, value: float, form: str = ",.10g") -> str:
        return formats.figures_text(value, form, self.language)

    def amount(self, value: float, units: str | None) -> str:
        return formats.amount_text(value, units, self.language)

    def chance(self, probability: float) -> str:
        return formats.chance_text(probability, self.language)

    def percent(self, share: float) -> str:
        """Only all is 100 %, and only none is 0 %."""
        if not math.isfinite(share):
            return "–"
        if 0 < share < 0.01 or 0.99 < share < 1:
            return f"{self.figures(min(max(100 * share, 0.1), 99.9), '.1f')} %"
        return f"{self.figures(round(100 * share), ',')} %"

    def counted(self, count: int, noun: str) -> str:
        return formats.count_text(count, noun, self.language)

    def threshold(self, threshold: Threshold, step: pd.Timedelta, units: str | None) -> str:
        return formats.threshold_text(threshold, step, units, self.language)

    def station(self, name: str) -> str:
        """In a sentence, where "highest at 57" would read as a value."""
        return name if any(map(str.isalpha, name)) else self("station {name}", name=name)

    def stations(self, names: Sequence[str], total: int) -> str:
        """A few by name, and more by number."""
        if len(names) <= 3:
            return formats.names_text(
                [self.station(name) for name in names], language=self.language
            )
        everyone = self.counted(total, "station")
        if len(names) == total:
            return self("all {stations}", stations=everyone)
        return self("{count} of {all}", count=self.figures(len(names)), all=everyone)
