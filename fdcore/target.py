"""What is to be forecast: all that the numerics know of a network's settings."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from .stored import Stored

TransformName = Literal["none", "auto", "log", "sqrt", "clear_sky"]
Kind = Literal["mean", "sum", "counter", "direction"]
Cycle = Literal["day", "week", "year"]
Statistic = Literal["mean", "max", "min", "sum"]

DAY = pd.Timedelta(days=1)
CYCLE_LENGTHS: dict[Cycle, pd.Timedelta] = {
    "day": pd.Timedelta(days=1),
    "week": pd.Timedelta(days=7),
    "year": pd.Timedelta(days=365),
}


@dataclass(frozen=True)
class Threshold(Stored, key="threshold"):
    """Crossed when the mean of the last ``steps`` values is above ``level``, or below it.

    Parameters
    ----------
    name, level
        What outputs call it, and its value in the variable's units.
    steps, below
        The length of the running mean, and whether it is crossed downwards.
    warn_at
        The chance from which to warn.
    total
        Whether it is about the total of those values, as for rain.
    """

    name: str
    level: float
    steps: int = 1
    below: bool = False
    warn_at: float = 0.5
    total: bool = False


@dataclass(frozen=True)
class DailyStatistic(Stored, key="daily_statistic"):
    """A local day's mean, maximum, minimum or sum. With a ``level`` it is a daily limit.

    Parameters
    ----------
    name, statistic
        What outputs call it, and which it is.
    steps
        The length of the running means that it is taken of.
    level, below
        The limit in the variable's units, and whether it is crossed downwards.
    warn_at
        The chance from which to warn; by default the one that would have warned best.
    """

    name: str
    statistic: Statistic
    steps: int = 1
    level: float | None = None
    below: bool = False
    warn_at: float | None = None

    @property
    def quantity(self) -> str:
        """Alike for all that differ only in name and level."""
        return f"{self.statistic}_{self.steps}"

    def steps_added(self, target: "Target") -> int:
        """How many steps it is the total of: divided by that, it is on the scale of one."""
        running = self.steps if target.kind == "sum" else 1
        return target.steps(DAY) if self.statistic == "sum" else running

    def is_crossed_by(self, values: np.ndarray) -> np.ndarray:
        level = np.nan if self.level is None else self.level
        return values < level if self.below else values > level


@dataclass(frozen=True)
class Target(Stored, key="target"):
    """One variable of the readings, and what is known of it before any is seen.

    Parameters
    ----------
    variable, step, horizon
        Its name, the spacing of the readings, and how many steps ahead to forecast.
    timezone, country
        Whose clock and holidays the cycles follow.
    transform, cycles, models
        As the config keys of those names.
    lower, upper
        The physical range, which forecasts stay inside.
    covariates, known_ahead
        Other variables, read up to the origin, or past it too.
    thresholds, seed
        The limits to give chances for, and the seed of every random draw.
    derived
        Stations that are sums of others, and no reading of a place.
    kind
        The kind of quantity, as the config key.
    daily
        The limits on a day's statistic.
    """

    variable: str
    step: pd.Timedelta
    horizon: int
    timezone: str = "UTC"
    country: str | None = None
    transform: TransformName = "none"
    lower: float = -np.inf
    upper: float = np.inf
    cycles: tuple[Cycle, ...] = ("day",)
    models: tuple[str, ...] = ("persistence", "climatology", "sarh", "cycle_arima", "kernel")
    covariates: tuple[str, ...] = ()
    known_ahead: tuple[str, ...] = ()
    thresholds: tuple[Threshold, ...] = ()
    seed: int = 0
    derived: tuple[str, ...] = ()
    kind: Kind = "mean"
    daily: tuple[DailyStatistic, ...] = ()

    def steps(self, duration: str | pd.Timedelta) -> int:
        """How many steps make up ``duration``; at least one."""
        return max(1, round(pd.Timedelta(duration) / self.step))

    @property
    def summary(self) -> str:
        return f"{self.variable}, {self.horizon} steps of {self.step.to_pytimedelta()} ahead"

    @property
    def daily_statistics(self) -> tuple[DailyStatistic, ...]:
        """The plain ones that tell something of this kind at this step, then the limits."""
        plain: list[Statistic] = ["sum"] if self.kind == "sum" else ["mean"]
        if self.kind != "sum" and self.step < DAY:
            plain += ["max"] if self.transform == "clear_sky" else ["max", "min"]
        if self.kind == "direction" or DAY % self.step:
            plain = []
        named = {limit.name for limit in self.daily}
        return (*(DailyStatistic(name, name) for name in plain if name not in named), *self.daily)

    @property
    def leads(self) -> np.ndarray:
        return np.arange(1, self.horizon + 1)

    @property
    def periods(self) -> tuple[int, ...]:
        """The length in steps of each cycle that is longer than a step, shortest first."""
        lengths = sorted(self.steps(CYCLE_LENGTHS[cycle]) for cycle in self.cycles)
        return tuple(length for length in lengths if length > 1)
