"""Pages that need nothing beside them: the report, and those of a backtest and a filled record."""

from .pages.forecast import write_report

__all__ = ["write_report"]
