"""An amount in each step, such as rain."""

import numpy as np

from .mean import Mean


class Sum(Mean):
    adds = True
    checks = frozenset({"stuck"})  # a shower is sudden and local

    def running(self, values: np.ndarray, steps: int, completeness: float = 0.0) -> np.ndarray:
        """If any ``completeness`` is asked for, all is needed: a storm may hide in one gap.

        Otherwise a gap counts as much as the other steps do on average.

        >>> Sum().running(np.array([1.0, 3.0, np.nan, 8.0]), 2, completeness=0.5).tolist()
        [nan, 4.0, nan, nan]
        """
        return steps * super().running(values, steps, float(completeness > 0))
