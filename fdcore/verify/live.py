"""Scoring published forecasts as the readings arrive, at a cost that does not grow."""

import logging
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from fdcore.disk import NETCDF_LOCK
from fdcore.forecaster import Forecaster
from fdcore.stored import Stored
from fdcore.target import Target

from .scores import REFERENCE, from_sums, score_terms, skill, skill_terms

log = logging.getLogger(__name__)

WINDOW = pd.Timedelta(days=14)
# The terms of the scores, which are summed over stations and kept per issue and lead.
_TERMS = (
    *("count", "absolute", "loss", "bands", "inside"),
    *("reference_count", "reference_absolute", "paired_loss", "reference_loss"),
)


@dataclass(frozen=True, eq=False)
class Scorecard(Stored, key="scorecard"):
    """The errors of the forecasts issued in the ``WINDOW`` before ``until``."""

    until: pd.Timestamp
    issues: np.ndarray
    checksums: np.ndarray  # per issue, a checksum of the forecast and readings that were compared
    sums: np.ndarray  # (issue, term, lead)

    def __post_init__(self) -> None:
        if self.sums.shape[1] == 8:  # format 1, whose skill was by MAE: the other scores carry over
            sums = np.pad(np.delete(self.sums, 6, axis=1), [(0, 0), (0, 2), (0, 0)])
            object.__setattr__(self, "sums", sums)

    @classmethod
    def of(
        cls,
        published: Mapping[pd.Timestamp, Path],
        observed: xr.DataArray,
        target: Target,
        earlier: "Scorecard | None" = None,
    ) -> Self:
        """Score each issue's ``stations.nc`` against ``observed``, ``(time, station)``.

        A file is opened only if it, or a reading in its horizon, has changed since the ``earlier``
        card. So late and corrected readings count, and so does a run that has been pruned since.
        """
        times, values = observed.indexes["time"], observed.to_numpy().astype(np.float32)
        until, rows = times[-1], {}
        if earlier is not None and earlier.sums.shape[-1] == target.horizon:
            issues = pd.DatetimeIndex(earlier.issues)
            rows = dict(zip(issues, zip(earlier.checksums, earlier.sums, strict=True), strict=True))
        for issued, path in published.items():
            if not (until - WINDOW <= issued < until and issued in times):
                continue
            horizon = slice(times.get_loc(issued) + 1, times.get_loc(issued) + 1 + target.horizon)
            try:
                checksum = zlib.crc32(values[horizon].tobytes(), path.stat().st_mtime_ns % 2**32)
                if issued not in rows or rows[issued][0] != checksum:
                    rows[issued] = checksum, _sums(path, observed[horizon], target)
            except (OSError, RuntimeError, ValueError, KeyError):
                log.debug("%s cannot be scored", path, exc_info=True)
        kept = sorted(issued for issued in rows if until - WINDOW <= issued < until)
        return cls(
            until,
            np.array(kept, dtype="datetime64[ns]"),
            np.array([rows[issued][0] for issued in kept], dtype=np.int64),
            np.reshape([rows[issued][1] for issued in kept], (-1, len(_TERMS), target.horizon)),
        )

    def summary(self) -> dict[str, Any] | None:
        """The scores over all leads, and ``by_lead``; None until a forecast has met a reading.

        They are those of ``scores``. ``skill`` is NaN until a run holds persistence's quantiles.
        """
        scored = self.sums[:, 0].any(axis=1)
        if not scored.any():
            return None
        by_lead = self.sums.sum(axis=0)
        return {
            "since": pd.Timestamp(self.issues[scored][0]),
            "forecasts": int(scored.sum()),
            **{name: score.item() for name, score in _scores(by_lead.sum(axis=1)).items()},
            "by_lead": _scores(by_lead),
        }


def calibration_scores(forecaster: Forecaster) -> dict[str, Any]:
    """Per lead: the coverage of the 90 % band, and each model's mean absolute error.

    They stand in until there are live scores. They come from the blend's calibration period, so
    they are out of sample for the members, but in sample for the blend's weights and bands.
    """
    table = forecaster.blend.skill()
    errors = {f"{name}_mae": table["mae"].sel(model=name).values for name in table["model"].values}
    return {"coverage": table["coverage"].values} | dict(reversed(errors.items()))


def _scores(sums: np.ndarray) -> dict[str, Any]:
    terms = dict(zip(_TERMS, sums, strict=True))
    # A published forecast has all its quantiles or none. Its bias and RMSE are not kept.
    means = from_sums(terms | {"medians": terms["count"], "error": np.nan, "squared": np.nan})
    with np.errstate(divide="ignore", invalid="ignore"):
        reference_mae = terms["reference_absolute"] / terms["reference_count"]
    kept = {name: means[name] for name in ("count", "mae", "crps", "coverage")}
    return kept | {"persistence_mae": reference_mae, "skill": skill(terms)}


def _sums(path: Path, observed: xr.DataArray, target: Target) -> np.ndarray:
    """``(term, lead)``, of one published file."""
    names = [
        f"{target.variable}_{part}" for part in ("quantiles", "models", f"{REFERENCE}_quantiles")
    ]
    with NETCDF_LOCK, xr.open_dataset(path, engine="netcdf4") as file:
        file = file[[name for name in names if name in file]].load()
    file = file.sel(time=observed["time"].values)
    quantiles, medians = file[names[0]], file[names[1]]
    if quantiles.attrs.get("units") != observed.attrs.get("units"):
        raise ValueError("it was published in other units")
    actual = observed.reindex(station=file["station_id"].values)
    actual = xr.DataArray(actual.to_numpy(), dims=("time", "station"))

    terms = score_terms(quantiles, actual)
    loss = terms["loss"].where(terms["count"])
    reference = score_terms(file.get(names[2], quantiles * np.nan), actual)
    median = medians.isel(model=file["model_name"].values == REFERENCE).sum("model", min_count=1)
    error = abs(median - actual).where(terms["count"])
    terms = terms.assign(skill_terms(loss, reference["loss"].where(reference["count"])))
    terms = terms.assign(reference_count=error.notnull(), reference_absolute=error)
    sums = np.array([terms[name].sum("station") for name in _TERMS], dtype=float)
    return np.pad(sums, [(0, 0), (0, target.horizon - sums.shape[1])])
