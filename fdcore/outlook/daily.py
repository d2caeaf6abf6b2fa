"""The daily values between the stations: on the grid, and for each district."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from pyproj import Transformer

from fdcore.forecaster import OWN, Forecaster
from fdcore.numerics.quantiles import MEDIAN, probability_of_crossing
from fdcore.target import DAY, DailyStatistic

from .districts import Districts

_BAND = {"median": MEDIAN, "p05": 0, "p95": -1}
_CELLS_AT_ONCE = 4096


def daily_grid(
    forecaster: Forecaster,
    statistics: Sequence[DailyStatistic],
    daily: xr.Dataset,
    hourly: xr.Dataset,
) -> xr.Dataset:
    """Each statistic is kriged to the cells of ``hourly``: the hours gone have no map to join."""
    target, field = forecaster.target, forecaster.field
    assert field is not None
    shape = (daily.sizes["statistic"], daily.sizes["date"], hourly.sizes["y"], hourly.sizes["x"])
    layers = {name: np.full(shape, np.nan, np.float32) for name in (*_BAND, "chance")}
    to_degrees = Transformer.from_crs(hourly.attrs["crs"], 4326, always_xy=True)
    cells = np.argwhere(hourly["median"].notnull().any("time").values)
    measured = daily["quantiles"].where(xr.DataArray(forecaster.basis == OWN, dims="station"))
    for chunk in np.array_split(cells, len(cells) // _CELLS_AT_ONCE + 1):
        rows, columns = chunk.T
        lon, lat = to_degrees.transform(hourly["x"].values[columns], hourly["y"].values[rows])
        kriged: dict[str, np.ndarray] = {}
        for number, each in enumerate(statistics):
            if each.quantity not in kriged:
                added = each.steps_added(target)
                at_cells = field.at(measured[number] / added, lat, lon, target.steps(DAY))
                kriged[each.quantity] = added * at_cells.values
            quantiles = kriged[each.quantity]
            for name, level in _BAND.items():
                layers[name][number][:, rows, columns] = quantiles[..., level]
            if each.level is not None:
                chance = probability_of_crossing(quantiles, each.level, each.below)
                layers["chance"][number][:, rows, columns] = chance
    return xr.Dataset(
        {name: (("statistic", "date", "y", "x"), layer) for name, layer in layers.items()},
        coords={**_frame(daily), **hourly.drop_dims(["time", "threshold"]).coords},
        attrs=hourly.attrs,
    )


def daily_by_district(
    districts: Districts, daily: xr.Dataset, grid: xr.Dataset | None
) -> xr.Dataset:
    """Each district's worst place, cell or station; its area's ``mean``, and ``share`` warned."""
    is_plain = daily["level"].isnull()
    sign = xr.where(daily["below"] | (is_plain & (daily["method"] == "min")), -1, 1)

    def highest(name: str, sign: xr.DataArray | int = 1) -> np.ndarray:
        on_grid = None if grid is None else (sign * grid[name]).values
        return districts.highest(on_grid, (sign * daily[name]).values)

    values = {name: sign.values[:, None, None] * highest(name, sign) for name in _BAND}
    values["chance"] = highest("chance")
    values["warned"] = values["chance"] >= daily["warn_at"].values[:, None, None]
    values["already"] = districts.highest(None, daily["already"].values) == 1
    if "expected" in daily:  # both of the wettest station
        wettest = districts.worst_places(None, daily["expected"].values)
        for name in ("expected", "chance_of_zero"):
            values[name] = districts.at(wettest, None, daily[name].values)
    values["mean"] = values["share"] = np.full(values["chance"].shape, np.nan)
    if grid is not None:
        warned = (grid["chance"] >= grid["warn_at"]).where(grid["chance"].notnull())
        values |= {"mean": districts.mean(grid["median"].values)}
        values |= {"share": districts.mean(warned.values)}
    return xr.Dataset(
        {name: (("statistic", "date", "district"), each) for name, each in values.items()},
        coords={**_frame(daily), **districts.coords},
    )


def _frame(daily: xr.Dataset) -> xr.Coordinates:
    return daily.drop_dims(["station", "quantile"]).drop_vars("time").coords
