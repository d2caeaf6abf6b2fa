"""What a period changed, against what would have been expected of it."""

from .change import impact

__all__ = ["impact"]
