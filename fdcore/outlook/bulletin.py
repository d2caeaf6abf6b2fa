"""The days and the windows in words, for the report and the terminal alike."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fdcore.target import DailyStatistic, Target
from fdcore.text.formats import format_duration, names_text, units_text
from fdcore.text.formatter import Formatter

from .exceedances import LIKELY
from .result import Run


def statistic_words(statistic: DailyStatistic, target: Target, fmt: Formatter) -> str:
    """With its averaging time, such as "highest 8h mean"."""
    span, highest = format_duration(statistic.steps * target.step), statistic.statistic == "max"
    if statistic.statistic == "sum":
        return fmt("daily total")
    if statistic.statistic == "mean":
        return fmt("daily mean")
    if target.kind == "sum":
        return fmt("highest {span} total" if highest else "lowest {span} total", span=span)
    return fmt("highest {span} mean" if highest else "lowest {span} mean", span=span)


def limit_words(limit: DailyStatistic, target: Target, units: str | None, fmt: Formatter) -> str:
    assert limit.level is not None
    level = f"{fmt.figures(limit.level)} {units_text(units)}".strip()
    crossing = fmt("below {level}" if limit.below else "above {level}", level=level)
    return f"{statistic_words(limit, target, fmt)} {crossing}"


def is_untrusted(run: Run, variable: str) -> bool:
    return variable not in run.trust or run.trust[variable].verdict == "none"


def warnings_of(run: Run, variable: str, warned: np.ndarray, chance: np.ndarray) -> np.ndarray:
    """1 where a limit is warned, 0 where it is not, and NaN where no all-clear can be given."""
    clear = np.isfinite(chance) & (not is_untrusted(run, variable))
    return np.where(warned, 1.0, np.where(clear, 0.0, np.nan))


@dataclass(frozen=True)
class Openings:
    """When one of ``[[windows]]`` may begin, at the stations where that can be told."""

    name: str
    what: str  # "12 hours with waves below 1.5 m"
    starts: pd.DatetimeIndex  # those whose whole window the horizon holds
    stations: list[str]  # the soonest first, and then by their best chance
    chances: np.ndarray  # (station, start)
    first: np.ndarray  # each station's first likely start, or else -1
    best: np.ndarray

    @property
    def found(self) -> bool:
        return bool((self.first >= 0).any())

    def sentences(self, fmt: Formatter) -> list[str]:
        if not self.stations:
            return [fmt("We cannot tell when the next {what} begin.", what=self.what)]
        first, best, station = self.first[0], self.best[0], fmt.station(self.stations[0])
        surest = fmt(
            "The best chance is {chance}, at {station} from {time}.",
            chance=fmt.chance(self.chances[0, best]),
            station=station,
            time=self.start_text(best, fmt),
        )
        if not self.found:
            last = self.start_text(-1, fmt)
            return [
                fmt("No window of {what} is likely to begin by {time}.", what=self.what, time=last),
                surest,
            ]
        soonest = fmt(
            "The next {what} most likely begin {time} at {station}: chance {chance}.",
            what=self.what,
            time=self.start_text(first, fmt),
            station=station,
            chance=fmt.chance(self.chances[0, first]),
        )
        if self.chances[0, best] < self.chances[0, first] + 0.05:
            return [soonest]
        chance, time = fmt.chance(self.chances[0, best]), self.start_text(best, fmt)
        return [
            soonest,
            fmt("From {time}, the chance there is {chance}.", time=time, chance=chance),
        ]

    def start_text(self, start: int, fmt: Formatter) -> str:
        """A daily step is named by its end, and a window by its first step."""
        return fmt.local(self.starts[start] + pd.Timedelta(days=int(fmt.daily)))


def openings(run: Run, fmt: Formatter) -> list[Openings]:
    """A window is good news, so none is announced on a variable that cannot be trusted."""
    if run.windows is None:
        return []
    found, names = [], run.stations
    for window in run.network.windows:
        chance = run.windows["chance"].sel(window=window.name).dropna("start", how="all")
        chances = chance.transpose("station", "start").to_numpy()
        known = np.flatnonzero(np.isfinite(chances).any(axis=1))
        if any(is_untrusted(run, variable) for variable in window.when):
            known = known[:0]
        first = best = known
        if known.size:
            likely, filled = chances[known] >= LIKELY, np.nan_to_num(chances[known], nan=-1)
            first = np.where(likely.any(axis=1), likely.argmax(axis=1), -1)
            at_first = filled[np.arange(len(known)), first]
            surety = np.where(first < 0, filled.max(axis=1), at_first)
            order = np.lexsort((-surety, first, first < 0))
            known, first, best = known[order], first[order], filled.argmax(axis=1)[order]
        conditions = [
            fmt(
                "{label} under {level}" if side == "below" else "{label} over {level}",
                label=fmt.label(variable),
                level=f"{fmt.figures(level)} {units_text(run.units(variable))}".strip(),
            )
            for variable, condition in window.when.items()
            for side in ("above", "below")
            if (level := getattr(condition, side)) is not None
        ]
        listed = names_text(conditions, len(conditions), fmt.language)
        what = fmt("{span} with {conditions}", span=fmt.span(window.lasting), conditions=listed)
        starts, stations = pd.DatetimeIndex(chance["start"].values), [names[n] for n in known]
        found.append(Openings(window.name, what, starts, stations, chances[known], first, best))
    return found


def window_sentences(run: Run, fmt: Formatter) -> list[str]:
    """A paragraph for each window."""
    return [" ".join(each.sentences(fmt)) for each in openings(run, fmt)]
