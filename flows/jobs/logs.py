"""Listening to what the library and the jobs log. It imports nothing heavy, for ``--help``."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

LOGGERS = [logging.getLogger(name) for name in ("fdcore", "fdflows")]


@contextmanager
def also_logging_to(handler: logging.Handler) -> Iterator[None]:
    for logger in LOGGERS:
        logger.addHandler(handler)
    try:
        yield
    finally:
        for logger in LOGGERS:
            logger.removeHandler(handler)


class WarningCollector(logging.Handler):
    """Adds each logged warning to a list of notes, once."""

    def __init__(self, notes: list[Any]) -> None:
        super().__init__(logging.WARNING)
        self.notes = notes

    def emit(self, record: logging.LogRecord) -> None:
        from fdcore.notes import Note

        note = (
            record.msg if isinstance(record.msg, Note) else Note("text", text=record.getMessage())
        )
        if note not in self.notes:
            self.notes.append(note)
