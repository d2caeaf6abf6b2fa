"""A station that cannot be analysed is skipped and named; it stops the work only if all are."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fdcore.errors import TooLittleData, some_of


@dataclass(frozen=True)
class Skipped:
    reason: str


def skipping_notes(stations: np.ndarray, results: Sequence[object], if_all: str) -> list[str]:
    """A note for each reason that stations were skipped for. ``results`` has one per station."""
    names: dict[str, list[str]] = {}
    for station, result in zip(stations, results, strict=True):
        if isinstance(result, Skipped):
            names.setdefault(result.reason, []).append(str(station))
    if sum(map(len, names.values())) == len(stations):
        reasons = [f"{some[0]}: {reason}" for reason, some in names.items()]
        raise TooLittleData(f"{if_all}. {'; '.join(reasons[:3])}")
    return [f"skipped {some_of(some)}: {reason}" for reason, some in names.items()]
