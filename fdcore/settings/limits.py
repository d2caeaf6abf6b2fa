"""Limits: thresholds on the readings, limits on a day's statistic, and windows."""

from typing import Self

import pandas as pd
from pydantic import Field, model_validator

from fdcore.notes import Note
from fdcore.series.rolling import COMPLETE
from fdcore.target import DAY, DailyStatistic, Kind, Statistic, Threshold

from .fields import Duration, Name, Section

_LIKELY = 0.5


class ThresholdSetting(Section):
    name: Name
    above: float | None = None
    below: float | None = None
    over: Duration | None = None
    warn_at: float | None = Field(None, gt=0, le=1)  # the chance from which to warn

    @property
    def level(self) -> float:
        return next(level for level in (self.above, self.below) if level is not None)

    def steps(self, step: pd.Timedelta) -> int:
        return max(1, round(self.over / step)) if self.over else 1

    def threshold(self, step: pd.Timedelta) -> Threshold:
        below = self.above is None
        return Threshold(self.name, self.level, self.steps(step), below, self.warn_at or _LIKELY)

    def obstacle(self, step: pd.Timedelta, horizon: pd.Timedelta, kind: Kind) -> Note | None:
        """Why this network cannot judge the limit, and what to change."""
        if self.over and self.over < step:
            return Note("limit_shorter_than_step", over=self.over, step=step)
        if self.over and self.over % step:
            return Note("limit_between_steps", over=self.over, step=step)
        return None

    @model_validator(mode="after")
    def _has_one_side(self) -> Self:
        if (self.above is None) == (self.below is None):
            raise ValueError("a threshold needs either `above` or `below`, and not both")
        return self


class DailySetting(ThresholdSetting):
    """With ``over``, the statistic is of the running means of that length."""

    statistic: Statistic

    def limit(self, step: pd.Timedelta) -> DailyStatistic:
        side = (self.level, self.above is None)
        return DailyStatistic(self.name, self.statistic, self.steps(step), *side, self.warn_at)

    def obstacle(self, step: pd.Timedelta, horizon: pd.Timedelta, kind: Kind) -> Note | None:
        if kind == "direction":
            return Note("limit_on_direction")
        if DAY % step:
            return Note("limit_step_splits_days", step=step)
        if of_the_mean := super().obstacle(step, horizon, kind):
            return of_the_mean
        if step == DAY and self.statistic in ("max", "min") and not self.over:
            return Note("limit_extreme_of_one_step", own="sum" if kind == "sum" else "mean")
        if horizon < COMPLETE * DAY:
            return Note("limit_horizon_short", horizon=horizon, least=COMPLETE * DAY)
        return None

    @model_validator(mode="after")
    def _sums_the_steps(self) -> Self:
        if self.statistic == "sum" and self.over:
            raise ValueError("a day's sum is of its steps, not of running means; leave out `over`")
        return self


class Condition(Section):
    """With both sides, the value must lie between them."""

    above: float | None = None
    below: float | None = None

    @model_validator(mode="after")
    def _can_be_met(self) -> Self:
        if self.above is None and self.below is None:
            raise ValueError("a condition needs `above`, `below` or both, like { below = 1.5 }")
        if self.above is not None and self.below is not None and self.above >= self.below:
            raise ValueError(f"no value is above {self.above:g} and below {self.below:g}")
        return self


class Window(Section):
    """``[[windows]]``: a span in which every step meets every condition."""

    name: Name
    lasting: Duration
    when: dict[str, Condition] = Field(min_length=1)
