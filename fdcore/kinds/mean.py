"""The ordinary kind, from which the others depart: a level, such as a concentration."""

from typing import Any, ClassVar

import numpy as np

from fdcore.series.rolling import running_mean


class Mean:
    adds: ClassVar[bool] = False  # the value of a span is the total of its steps
    circular: ClassVar[bool] = False
    checks: ClassVar[frozenset[str]] = frozenset({"spike", "stuck", "neighbours"})  # that apply

    def running(self, values: np.ndarray, steps: int, completeness: float = 0.0) -> np.ndarray:
        """The value of the ``steps`` up to each time, along the first axis.

        NaN where less than the share ``completeness`` of them was observed.
        """
        return running_mean(values, steps, completeness)

    def nearest(self, values: Any, reference: Any) -> Any:
        """``values``, written so that subtracting ``reference`` gives the difference."""
        return values

    def normalised(self, quantiles: np.ndarray) -> np.ndarray:
        """As they are published, after arithmetic with ``nearest``."""
        return quantiles
