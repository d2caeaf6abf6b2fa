"""What a correction by guidance is given, and the contract that each keeps."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from fdcore.guidance.predictors import GuidanceSeries, Predictors
from fdcore.models.base.contract import Model
from fdcore.numerics.sampling import Cells
from fdcore.stored import Stored

FOLDS = 4
Groups = Sequence[tuple[Model, np.ndarray]]  # a fitted model, and the stations that it is of


@dataclass(frozen=True)
class Cases:
    """Forecasts to be corrected. Arrays broadcast to ``(origin, lead, station)``.

    Anomalies are transformed, from the running climatology, in units of the station's mean one.
    """

    origins: np.ndarray
    series: GuidanceSeries
    guidance: Predictors
    observed: np.ndarray  # (time, station): the readings' anomalies
    forecast: np.ndarray  # the anomaly that is forecast without guidance
    baseline: np.ndarray  # the climatology, against the station's mean
    growth: np.ndarray  # the error at each lead, as a share of the largest
    mos: np.ndarray  # the correction by ``Mos``; zero while that is being made
    ranking: np.ndarray  # the channels, the most telling first

    @property
    def valid(self) -> np.ndarray:
        return self.origins[:, None] + self.series.target.leads

    @property
    def hour(self) -> list[np.ndarray]:
        """The time of day on a circle, or nothing for a variable without a daily cycle."""
        target = self.series.target
        angle = 2 * np.pi * self.series.slot[self.valid][..., None] / target.steps("1D")
        cyclic = "day" in target.cycles and target.steps("1D") > 2
        return [np.cos(angle), np.sin(angle)] if cyclic else []

    @property
    def decay(self) -> np.ndarray:
        """How much of the origin's state is left at each lead, roughly."""
        return np.exp(-2 * self.series.target.leads / self.series.day)[None, :, None]


class Sample(NamedTuple):
    """The cells to learn from. Blocks of days go to the same fold, since they share weather."""

    cells: Cells
    errors: np.ndarray  # observed less forecast
    weight: np.ndarray
    fold: np.ndarray
    days: float
    seed: int


class Correction(Stored, ABC):
    """Fitted once without each fold. In use it is the mean of those fits."""

    @staticmethod
    @abstractmethod
    def columns(cases: Cases, groups: Groups) -> list[np.ndarray]:
        """The predictors, each of three axes."""

    @classmethod
    @abstractmethod
    def fit(cls, cases: Cases, columns: list[np.ndarray], sample: Sample) -> Self: ...

    @abstractmethod
    def predict(
        self, cases: Cases, columns: list[np.ndarray], cells: Cells, fold: int | None = None
    ) -> np.ndarray:
        """What to add to the anomalies at ``cells``; with a ``fold``, by the fit without it."""
