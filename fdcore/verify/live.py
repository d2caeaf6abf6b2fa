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
from fdcore.numerics.quantiles import MEDIAN, crps
from fdcore.stored import Stored
from fdcore.target import Target

log = logging.getLogger(__name__)

WINDOW = pd.Timedelta(days=14)
# Each score is a ratio of two sums over cells, which are kept per issue and lead.
_SUMS = ("count", "error", "loss", "banded", "inside", "paired", "paired_error", "baseline_error")


@dataclass(frozen=True, eq=False)
class Scorecard(Stored, key="scorecard"):
    """The errors of the forecasts issued in the ``WINDOW`` before ``until``."""

    until: pd.Timestamp
    issues: np.ndarray
    checksums: np.ndarray  # per issue, a checksum of the forecast and readings that were compared
    sums: np.ndarray  # (issue, sum, lead)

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
            np.reshape([rows[issued][1] for issued in kept], (-1, len(_SUMS), target.horizon)),
        )

    def summary(self) -> dict[str, Any] | None:
        """The scores over all leads, and ``by_lead``; None until a forecast has met a reading.

        ``mae`` is of the median; ``coverage`` is of the 90 % band, where it has any width;
        ``skill`` is the share of persistence's error that the forecast saved.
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
    skill = forecaster.blend.skill()
    errors = {f"{name}_mae": skill["mae"].sel(model=name).values for name in skill["model"].values}
    return {"coverage": skill["coverage"].values} | dict(reversed(errors.items()))


def _scores(sums: np.ndarray) -> dict[str, Any]:
    count, error, loss, banded, inside, paired, paired_error, baseline_error = sums
    with np.errstate(divide="ignore", invalid="ignore"):
        return {
            "count": count.astype(int),
            "mae": error / count,
            "crps": loss / count,
            "coverage": inside / banded,
            "persistence_mae": baseline_error / paired,
            "skill": 1 - paired_error / baseline_error,
        }


def _sums(path: Path, observed: xr.DataArray, target: Target) -> np.ndarray:
    name = target.variable
    with NETCDF_LOCK, xr.open_dataset(path, engine="netcdf4") as file:
        file = file[[f"{name}_quantiles", f"{name}_models"]].load()
    if file[f"{name}_quantiles"].attrs.get("units") != observed.attrs.get("units"):
        raise ValueError("it was published in other units")
    file = file.sel(time=observed["time"].values)
    actual = observed.reindex(station=file["station_id"].values).to_numpy()
    quantiles = file[f"{name}_quantiles"].transpose("time", "station", "quantile").to_numpy()
    actual = actual.astype(quantiles.dtype)  # rounded alike, so that a band's own edge is inside it
    models = file[f"{name}_models"].transpose("model", "time", "station").to_numpy()
    persistence = models[file["model_name"].values == "persistence"]

    error = np.abs(quantiles[..., MEDIAN] - actual)
    baseline = np.abs((persistence[0] if len(persistence) else np.nan) - actual)
    scored, paired = np.isfinite(error), np.isfinite(error + baseline)
    low, high = quantiles[..., 0], quantiles[..., -1]
    banded = scored & (high > low)  # the sun's night would flatter the coverage
    cells = [
        *(scored, error, crps(quantiles, actual)),
        *(banded, banded & (low <= actual) & (actual <= high)),
        *(paired, error * paired, baseline * paired),
    ]
    sums = np.nansum(np.array(cells, dtype=float), axis=-1)
    return np.pad(sums, [(0, 0), (0, target.horizon - sums.shape[1])])
