"""An alert about a limit at one place: what it holds, and the id that people know it by."""

import hashlib
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from fdcore.target import Threshold
from fdcore.text.formatter import Formatter

# "held" was raised earlier, and stands since there are no readings to clear it.
State = Literal["already", "expected", "unconfirmed", "held"]

_LETTERS, _DIGITS = "abcdefghjkmnpqrstuvwxyz", "23456789"  # none can be taken for another


@dataclass(frozen=True)
class Limit:
    """A threshold; or with ``statistic``, a limit on that of the local day ``date``."""

    variable: str
    threshold: Threshold
    statistic: str | None = None
    date: pd.Timestamp | None = None

    @property
    def sign(self) -> int:
        """Values times this are worse as they grow."""
        return -1 if self.threshold.below else 1

    def undated(self) -> Self:
        return replace(self, date=None)

    def key(self, station: str, unconfirmed: bool = False) -> tuple[str, str]:
        """The topic and the key under which the ledger keeps its alert."""
        if unconfirmed:
            return "unconfirmed", f"{self.variable}/{self.sign:+}/{station}"
        if self.date is None:
            return "threshold", f"{self.variable}/{self.threshold.name}/{station}"
        name = f"{self.threshold.name}@{self.date:%Y-%m-%d}"
        return "threshold:daily", f"{self.variable}/{name}/{station}"

    def day_in(self, zone: str) -> tuple[pd.Timestamp, pd.Timestamp]:
        """When ``date`` begins and ends, in UTC."""
        ends = pd.date_range(self.date, periods=2, freq="D")
        ends = ends.tz_localize(zone, ambiguous=np.ones(2, bool), nonexistent="shift_forward")
        return ends[0].tz_convert(None), ends[1].tz_convert(None)

    def text(self, fmt: Formatter, step: pd.Timedelta, units: str | None) -> str:
        """What it is to cross it, with its averaging time.

        >>> limit = Limit("o3", Threshold("eu", 120, steps=8), "max", pd.Timestamp("2024-07-02"))
        >>> limit.text(Formatter("en", "UTC"), pd.Timedelta("1h"), "ug m-3")
        "above 120 µg/m³ as the day's highest mean over 8 hours, on Tue 2 Jul"
        """
        if self.statistic is None:
            return fmt.threshold(self.threshold, step, units)
        level = fmt.threshold(replace(self.threshold, steps=1), step, units)
        span = fmt.span(self.threshold.steps * step)
        if self.statistic in ("mean", "sum"):
            text = fmt(
                "{crossing} as the day's mean"
                if self.statistic == "mean"
                else "{crossing} as the day's total",
                crossing=level,
            )
        elif self.threshold.total:
            text = fmt(
                "{crossing} as the day's highest total over {span}"
                if self.statistic == "max"
                else "{crossing} as the day's lowest total over {span}",
                crossing=level,
                span=span,
            )
        else:
            text = fmt(
                "{crossing} as the day's highest mean over {span}"
                if self.statistic == "max"
                else "{crossing} as the day's lowest mean over {span}",
                crossing=level,
                span=span,
            )
        if self.date is None:
            return text
        date = fmt.date(self.date, "{weekday} {day} {mon}")
        return fmt("{crossing}, on {date}", crossing=text, date=date)


@dataclass(frozen=True)
class Spell:
    """An unbroken stretch beyond a limit, with its worst median, or worst rejected reading."""

    start: pd.Timestamp
    end: pd.Timestamp
    peak: pd.Timestamp
    peak_value: float


@dataclass(frozen=True)
class Reading:
    """The newest mean that was measured over a threshold's averaging time."""

    time: pd.Timestamp
    value: float
    since: pd.Timestamp  # when it went beyond the level
    at_least: bool  # the instrument was at its top


@dataclass(frozen=True)
class Exceedance:
    limit: Limit
    station: str
    state: State
    measured: bool  # whether the place has readings of its own
    probability: float  # the highest of any lead; NaN for a rejected reading
    spells: tuple[Spell, ...]  # none if only ``reading`` is beyond the limit
    reading: Reading | None = None
    rejected: bool = False  # it rests on rejected readings, also once it is held
    # These come from the ledger. See ``alerts.tracking``.
    id: str | None = None
    acknowledged: dict[str, Any] | None = None

    @property
    def variable(self) -> str:
        return self.limit.variable

    @property
    def threshold(self) -> Threshold:
        return self.limit.threshold

    @property
    def key(self) -> tuple[str, str]:
        return self.limit.key(self.station, self.rejected)

    @property
    def is_false(self) -> bool:
        return bool(self.acknowledged and self.acknowledged["false"])

    @property
    def start(self) -> pd.Timestamp:
        return self._spells[0].start

    @property
    def end(self) -> pd.Timestamp:
        return self._spells[-1].end

    @property
    def worst(self) -> Spell:
        return max(self._spells, key=lambda spell: self.limit.sign * spell.peak_value)

    @property
    def _spells(self) -> tuple[Spell, ...]:
        if self.spells or (read := self.reading) is None:
            return self.spells
        return (Spell(read.since, read.time, read.time, read.value),)


def alert_id(*parts: object) -> str:
    """Six characters that are easy to say and type. A digit second, so that none is a word.

    >>> len(alert_id("threshold", "o3/high/Suba")), alert_id("a") == alert_id("b")
    (6, False)
    """
    digest = hashlib.sha256(" ".join(map(str, parts)).encode(errors="replace")).digest()
    alphabets = (_LETTERS, _DIGITS, *[_LETTERS + _DIGITS] * 4)
    return "".join(each[byte % len(each)] for each, byte in zip(alphabets, digest, strict=False))
