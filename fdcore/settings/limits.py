"""Limits: thresholds on the readings, limits on a day's statistic, and windows."""

from typing import Literal, Self

from pydantic import Field, model_validator

from .fields import Duration, Name, Section


class ThresholdSetting(Section):
    name: Name
    above: float | None = None
    below: float | None = None
    over: Duration | None = None
    warn_at: float | None = Field(None, gt=0, le=1)  # the chance from which to warn

    @model_validator(mode="after")
    def _has_one_side(self) -> Self:
        if (self.above is None) == (self.below is None):
            raise ValueError("a threshold needs either `above` or `below`, and not both")
        return self


class DailySetting(ThresholdSetting):
    """With ``over``, the statistic is of the running means of that length."""

    statistic: Literal["mean", "max", "min", "sum"]
