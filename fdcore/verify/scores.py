"""The one definition of each score, for backtests, live scores and benchmarks alike.

Only observed values are scored. Each score is a function of sums over cells, so the live scores
can keep those sums and let the forecasts go.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from fdcore.errors import InputError
from fdcore.kinds import kind_of
from fdcore.numerics.quantiles import LEVELS, covered, crps

LIKELY = 0.5  # a crossing counts as forecast from this probability on, unless `warn_at` is set
REFERENCE = "persistence"  # what skill is measured against


def scores(
    quantiles: xr.DataArray, observed: xr.DataArray, keep: Sequence[Hashable] = ()
) -> xr.Dataset:
    """Mean scores of quantile forecasts, over every dimension but ``model`` and those in ``keep``.

    Parameters
    ----------
    quantiles
        With a ``quantile`` coordinate of levels between 0 and 1, in any order and number.
    observed
        On the same cells, with NaN for gaps.
    keep
        Dimensions to score separately, such as ``lead``.

    Returns
    -------
    ``crps``, twice the mean pinball loss over the levels; ``mae``, ``rmse`` and ``bias`` of the
    median; ``coverage`` of the 5 to 95 % band, where it has any width; and the ``count`` of cells.
    A level that is absent is interpolated, and outside those given its scores are NaN. With
    persistence among the models, ``skill`` is the share of its CRPS saved, on the cells both have.
    """
    terms = score_terms(quantiles, observed)
    loss = terms["loss"].where(terms["count"])
    compared = "model" in loss.dims and REFERENCE in loss["model"].values
    if compared:
        terms = terms.assign(skill_terms(loss, loss.sel(model=REFERENCE, drop=True)))
    sums = terms.sum([dim for dim in observed.dims if dim not in keep])
    return xr.Dataset(from_sums(sums) | ({"skill": skill(sums)} if compared else {}))


def score_terms(quantiles: xr.DataArray, observed: xr.DataArray) -> xr.Dataset:
    """Per cell, what ``from_sums`` needs summed; 0 where a cell is not scored."""
    levels = _levels(quantiles)
    observed = kind_of(observed).nearest(observed, _at_level(quantiles, levels, 0.5))
    loss = xr.apply_ufunc(
        crps, quantiles, observed, input_core_dims=[["quantile"], []], kwargs={"levels": levels}
    )
    low, median, high = (_at_level(quantiles, levels, level) for level in (0.05, 0.5, 0.95))
    error = median - observed
    # Rounded alike, so that a reading on the band's very edge is inside it.
    rounded = observed.astype(low.dtype) if low.dtype == np.float32 else observed
    inside = xr.apply_ufunc(covered, low, high, rounded)
    counts = {"count": loss.notnull(), "medians": error.notnull(), "bands": inside.notnull()}
    amounts = {"loss": loss, "error": error, "absolute": abs(error), "squared": error**2}
    return xr.Dataset(counts | amounts | {"inside": inside}).fillna(0).drop_attrs()


def skill_terms(loss: xr.DataArray, reference: xr.DataArray) -> dict[str, xr.DataArray]:
    """Per cell, what ``skill`` needs summed: each CRPS where both are known."""
    both = (loss + reference).notnull()
    return {"paired_loss": loss.where(both, 0), "reference_loss": reference.where(both, 0)}


def from_sums(sums: Mapping[Any, Any]) -> dict[str, Any]:
    with np.errstate(divide="ignore", invalid="ignore"):
        return {
            "crps": sums["loss"] / sums["count"],
            "mae": sums["absolute"] / sums["medians"],
            "rmse": (sums["squared"] / sums["medians"]) ** 0.5,
            "bias": sums["error"] / sums["medians"],
            "coverage": sums["inside"] / sums["bands"],
            "count": sums["count"].astype(int),
        }


def skill(sums: Mapping[Any, Any]) -> Any:
    """The CRPS skill score, ``1 − CRPS / CRPS of the reference``."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return 1 - sums["paired_loss"] / sums["reference_loss"]


def _levels(quantiles: xr.DataArray) -> np.ndarray:
    if "quantile" not in quantiles.coords and quantiles.sizes.get("quantile") == len(LEVELS):
        return LEVELS
    levels = quantiles["quantile"].values if "quantile" in quantiles.indexes else np.array([])
    if levels.dtype.kind == "f":
        levels = levels.astype(float).round(6)  # 0.05 in single precision is still 0.05
        if 0 < len(levels) == len(set(levels)) and ((levels >= 0) & (levels <= 1)).all():
            return levels
    raise InputError(
        "the forecasts need a dimension `quantile` whose coordinate holds distinct levels between "
        f"0 and 1, such as [0.05, 0.5, 0.95], and have {levels.tolist() or 'none'}"
    )


def _at_level(quantiles: xr.DataArray, levels: np.ndarray, level: float) -> xr.DataArray:
    """Linear between the two nearest levels, and NaN outside them all."""
    order = np.argsort(levels)
    position = np.interp(level, levels[order], np.arange(len(levels)))
    below, above = (
        quantiles.isel(quantile=order[int(end(position))], drop=True) for end in (np.floor, np.ceil)
    )
    if not levels.min() <= level <= levels.max():
        return below * np.nan
    return below + float(position % 1) * (above - below) if position % 1 else below


def threshold_scores(
    chance: xr.DataArray, crossed: xr.DataArray, keep: Sequence[Hashable] = ()
) -> xr.Dataset:
    """Scores of the chances of crossing each threshold.

    Parameters
    ----------
    chance, crossed
        A backtest's ``exceed`` and ``crossed``. A crossing is forecast from the coordinate
        ``warn_at`` on, or else from 50 %.
    keep
        Dimensions to score separately, besides ``threshold``.

    Returns
    -------
    ``hit_rate``, the share of crossings that were forecast; ``false_alarms``, the share of forecast
    crossings that did not come; and ``brier``, the mean squared error of the chance.
    """
    over = [dim for dim in crossed.dims if dim not in ("threshold", *keep)]
    crossed = crossed.where(chance.notnull())
    warned = (chance >= chance.coords.get("warn_at", LIKELY)).where(crossed.notnull())
    return xr.Dataset(
        {
            "crossings": crossed.sum(over).astype(int),
            "hit_rate": warned.where(crossed == 1).mean(over),
            "false_alarms": (1 - crossed).where(warned == 1).mean(over),
            "brier": ((chance - crossed) ** 2).mean(over),
        }
    )
