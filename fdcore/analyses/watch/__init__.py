"""Events as they start: each reading is judged from its past alone."""

from .contract import Event
from .live import Vigil
from .replay import DETECTORS, Watched, watch

__all__ = ["DETECTORS", "Event", "Vigil", "Watched", "watch"]
