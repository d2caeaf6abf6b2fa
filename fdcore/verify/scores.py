"""How good forecasts were. Only observed values are scored."""

from collections.abc import Hashable, Sequence

import xarray as xr

from fdcore.numerics.quantiles import MEDIAN, crps

LIKELY = 0.5  # a crossing counts as forecast from this probability on


def scores(
    quantiles: xr.DataArray, observed: xr.DataArray, keep: Sequence[Hashable] = ()
) -> xr.Dataset:
    """Means over every dimension but ``model`` and those in ``keep``.

    ``crps`` is twice the mean pinball loss; ``mae``, ``rmse`` and ``bias`` are of the median;
    ``coverage`` is of the 5 to 95 % band; ``count`` is the cells scored. With persistence among
    the models, ``skill`` is the share of its CRPS that a model saves, on the cells both have.
    """
    over = [dim for dim in observed.dims if dim not in keep]
    error = quantiles.isel(quantile=MEDIAN, drop=True) - observed
    loss = xr.apply_ufunc(crps, quantiles, observed, input_core_dims=[["quantile"], []])
    low, high = (quantiles.isel(quantile=end, drop=True) for end in (0, -1))
    inside = ((low <= observed) & (observed <= high)).where(error.notnull())
    result = xr.Dataset(
        {
            "crps": loss.mean(over),
            "mae": abs(error).mean(over),
            "rmse": (error**2).mean(over) ** 0.5,
            "bias": error.mean(over),
            "coverage": inside.mean(over),
            "count": error.count(over),
        }
    )
    if "model" in loss.dims and "persistence" in loss["model"].values:
        baseline = loss.sel(model="persistence", drop=True).where(loss.notnull())
        result["skill"] = 1 - loss.where(baseline.notnull()).mean(over) / baseline.mean(over)
    return result


def threshold_scores(
    chance: xr.DataArray, crossed: xr.DataArray, keep: Sequence[Hashable] = ()
) -> xr.Dataset:
    """``hit_rate``: the share of crossings that were forecast. ``false_alarms``: the share of
    forecast crossings that did not come. ``brier``: the mean squared error of the probability.
    """
    over = [dim for dim in crossed.dims if dim not in ("threshold", *keep)]
    crossed = crossed.where(chance.notnull())
    warned = (chance >= LIKELY).where(crossed.notnull())
    return xr.Dataset(
        {
            "crossings": crossed.sum(over).astype(int),
            "hit_rate": warned.where(crossed == 1).mean(over),
            "false_alarms": (1 - crossed).where(warned == 1).mean(over),
            "brier": ((chance - crossed) ** 2).mean(over),
        }
    )
