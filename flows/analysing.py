"""The steps that the analyses share, between the pull and their files."""

import logging
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TypeVar

import pandas as pd
import xarray as xr

from fdcore.errors import InputError, TooLittleData
from fdcore.readings.dataset import load
from fdcore.settings import Network
from fdcore.target import Target
from fdcore.text.formats import local_text

from .arguments import parse_time

log = logging.getLogger(__name__)

Result = TypeVar("Result")


def parse_period(
    start: str | None, end: str | None, network: Network
) -> tuple[pd.Timestamp | None, pd.Timestamp | None]:
    """``--start`` and ``--end`` as UTC times, in order; None for one that is not given."""
    first, last = (None if text is None else parse_time(text, network) for text in (start, end))
    if first is not None and last is not None and last < first:
        raise InputError(f"--end ({end}) is before --start ({start}); swap them")
    return first, last


def period_text(first: pd.Timestamp, last: pd.Timestamp, network: Network) -> str:
    return " to ".join(local_text(time, network.timezone, year=True) for time in (first, last))


def load_until(
    network: Network, workdir: Path, start: pd.Timestamp, end: pd.Timestamp
) -> xr.Dataset:
    """The readings, with nothing past ``end`` even of those known ahead. Warns of damaged files."""
    readings = load(network, workdir, start, end).sel(time=slice(None, end))
    warn(readings.attrs["warnings"])
    return readings


def each_with_enough(
    targets: Iterable[Target], work: Callable[[Target], Result], refusal: str = "{name}: {error}"
) -> tuple[dict[str, Result], list[str]]:
    """The results by variable, and the ``refusal`` of each that has too little data.

    Those are warnings, unless no variable has enough.
    """
    results, refusals = {}, []
    for target in targets:
        try:
            results[target.variable] = work(target)
        except TooLittleData as error:
            refusals.append(refusal.format(name=target.variable, error=error))
    if not results:
        raise TooLittleData("; ".join(refusals))
    warn(refusals)
    return results, refusals


def warn(notes: Iterable[str]) -> None:
    for note in notes:
        log.warning("%s", note)
