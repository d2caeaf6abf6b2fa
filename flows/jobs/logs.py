"""What the library logs, shown on standard error."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

LOGGERS = ("fdcore", "fdflows")


@contextmanager
def showing_progress(verbose: bool = False) -> Iterator[None]:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Stopwatch())
    loggers = {log: (log.level, log.propagate) for log in map(logging.getLogger, LOGGERS)}
    for log in loggers:
        log.setLevel(logging.DEBUG if verbose else logging.INFO)
        log.propagate = False  # Prefect gives the root logger a handler of its own
    try:
        with also_logging_to(handler):
            yield
    finally:
        for log, (level, propagate) in loggers.items():
            log.setLevel(level)
            log.propagate = propagate


@contextmanager
def also_logging_to(handler: logging.Handler) -> Iterator[None]:
    for name in LOGGERS:
        logging.getLogger(name).addHandler(handler)
    try:
        yield
    finally:
        for name in LOGGERS:
            logging.getLogger(name).removeHandler(handler)


@contextmanager
def collecting_warnings(warnings: list[str]) -> Iterator[None]:
    """What is logged as a warning inside the block also joins ``warnings``."""
    with also_logging_to(_Collector(warnings)):
        yield


def show_the_clock() -> None:
    """For a command that runs for months, where the time since its start says little."""
    for handler in logging.getLogger(LOGGERS[0]).handlers:
        handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S"))


class _Collector(logging.Handler):
    def __init__(self, warnings: list[str]) -> None:
        super().__init__(logging.WARNING)
        self.warnings = warnings

    def emit(self, record: logging.LogRecord) -> None:
        if record.getMessage() not in self.warnings:
            self.warnings.append(record.getMessage())


class _Stopwatch(logging.Formatter):
    """Progress carries the time since the start; a warning says that it is one."""

    def __init__(self) -> None:
        super().__init__()
        self.started = time.time()

    def format(self, record: logging.LogRecord) -> str:
        if record.levelno >= logging.WARNING:
            return f"warning: {super().format(record)}"
        minutes, seconds = divmod(int(record.created - self.started), 60)
        return f"[{minutes}:{seconds:02}] {super().format(record)}"
