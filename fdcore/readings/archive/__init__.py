"""The readings as received, kept as NetCDF with their quality flags."""

from .store import Archive, archive_folder, damaged_files

__all__ = ["Archive", "archive_folder", "damaged_files"]
