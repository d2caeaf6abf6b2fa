"""How each model uses guidance. A new way is a file in this folder and a line in ``CORRECTIONS``.

Each is a correction of the model's own forecast, fitted on its errors. So the model still learns
from the whole record when the runs cover only the end of it, and stands alone when they fail.
"""

from .analogues import Analogues
from .arima_errors import ArimaErrors
from .cases import Cases, Correction
from .forcing import Forcing
from .mos import Control, Mos
from .trees import Trees

CORRECTIONS: dict[str, type[Correction]] = {
    "boosted": Trees,
    "cycle_arima": ArimaErrors,
    "sarh": Forcing,
    "kernel": Analogues,
}

__all__ = ["CORRECTIONS", "Cases", "Control", "Correction", "Mos"]
