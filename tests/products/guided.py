"""Runs and backtests with guidance whose every number is known."""

import numpy as np
import xarray as xr

from tests.products.runs import changed

MODEL = "cmaq <i>"


def with_guidance(forecast, raw=1.2, guided=1.0, drivers=None, without=None):
    """The raw model is ``raw`` times the median, and without guidance all is 1.5 times as high.

    ``drivers`` maps a name to its effect, in widths of the 90 % range, its anomaly, and its labels.
    With them, the forecast without guidance lacks just their effects.
    """
    quantiles = forecast["quantiles"].drop_attrs()
    median = quantiles.sel(quantile=0.5, drop=True)
    width = quantiles.sel(quantile=0.95, drop=True) - quantiles.sel(quantile=0.05, drop=True)
    if drivers and without is None:
        without = quantiles - width * sum(each[0] for each in drivers.values())
    without = 1.5 * quantiles if without is None else without
    references = xr.concat([without, (raw * median).broadcast_like(quantiles)], "reference")
    forecast = forecast.assign(
        references=references.assign_coords(reference=["without_guidance", MODEL]),
        guided=xr.ones_like(median) * guided,
    )
    if not drivers:
        return forecast
    blank = {"source": MODEL, "long_name": "", "standard_name": "", "is_target": False}
    labels = [blank | dict(*more) for _, _, *more in drivers.values()]
    return forecast.assign(
        drivers=xr.concat([width * each[0] for each in drivers.values()], "driver"),
        driver_anomalies=xr.concat([0 * width + each[1] for each in drivers.values()], "driver"),
    ).assign_coords(
        {f"driver_{key}": ("driver", [each[key] for each in labels]) for key in blank}
        | {"driver": list(drivers)}
    )


def guided_run(run, **guidance):
    return changed(run, forecasts={"pm25": with_guidance(run.forecasts["pm25"], **guidance)})


def along(dim, *values):
    return xr.DataArray(np.array(values, dtype=float), dims=dim)
