"""The readings as received, kept as NetCDF with their quality flags."""

from .store import Archive

__all__ = ["Archive"]
