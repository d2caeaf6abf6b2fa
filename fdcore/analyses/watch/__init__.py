"""Online event detection: each reading is tested against its past alone."""

from .contract import Event
from .live import WatchState
from .replay import DETECTORS, WatchResult, watch

__all__ = ["DETECTORS", "Event", "WatchResult", "WatchState", "watch"]
