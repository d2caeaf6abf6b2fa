"""What was measured: pulled into the archive, checked, and loaded on regular steps."""

from .dataset import load

__all__ = ["load"]
