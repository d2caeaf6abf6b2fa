"""What a fitted SARH(1) has learnt, and how well it fits: at the stations and on the map."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdcore.errors import InputError, TooLittleData
from fdcore.models.sarh import Sarh
from fdcore.notes import Note
from fdcore.series.arrays import values_of
from fdcore.series.rolling import mean_of_observed
from fdcore.settings.grid import Grid

from .field import Field
from .georeference import georeferenced
from .grid import surface_grid

_CELLS = ("time", "station")


def diagnose(
    model: Sarh,
    readings: xr.Dataset,
    grid: Grid | None = None,
    at: Any = None,
    method: str | None = None,
) -> xr.Dataset:
    """The diagnostics of Moreno Morales (2024), for readings of the model's own stations.

    Of the operator: ``operator(station, source)``; and per ``mode``, slowest first, ``period`` and
    ``decay_time`` in hours, with ``pattern`` and ``adjoint`` on ``(mode, part, station)``.

    Of the fit, in the variable's units: ``observed``, ``estimated`` from one step before,
    ``smoothed`` and ``residual`` on ``(time, station)``; ``functional_error(time)``; and ``rmse``,
    ``bias`` and ``correlation`` per station.

    With a ``grid``, also ``operator_surface``, ``pattern_surface``, and ``residual_surface`` at the
    UTC times ``at`` (by default the newest). They are kriged, or P-splines for a model fitted as
    published, unless ``method`` says otherwise. If there is no map, ``attrs["notes"]`` says why.
    """
    if readings.sizes["station"] != len(model.mean):
        raise InputError(
            f"the model was fitted on {len(model.mean)} stations, and is given "
            f"{readings.sizes['station']}; pass the same ones, in the same order"
        )
    if readings.sizes["time"] < 2:
        raise TooLittleData("the diagnostics need readings at two times or more")
    result = xr.Dataset(_of_operator(model) | _of_fit(model, readings), readings.coords)
    result = result.assign_coords(source=readings["station"].values, part=["real", "imaginary"])
    result.attrs["notes"] = []
    if grid is None:
        return result
    method = method or ("psplines" if model.climatology is None else "kriging")
    try:
        return _with_surfaces(result, Field.fit(readings, model.target, method), grid, at)
    except TooLittleData as error:
        return result.assign_attrs(notes=[Note("no_surfaces").because(error)])


def _of_operator(model: Sarh) -> dict[str, tuple]:
    """``Ψ = Φ Λ Φ⁺`` and its principal oscillation patterns (von Storch et al. 1995).

    A complex pair is one mode, which turns from its imaginary part to its real part in a quarter
    of its period. Both are on the transformed scale, where ``adjoint · pattern = 1``.
    """
    spread = np.where(np.isnan(model.mean), np.nan, model.spread)[:, None]
    onto = spread * model.field.loadings
    back = np.linalg.pinv(model.field.loadings) / spread.T
    roots, right = np.linalg.eig(model.field.transition)
    patterns, adjoints = (onto @ right).T, np.linalg.pinv(right) @ back
    # Size and phase are arbitrary: make each pattern 1 where it is strongest.
    strongest = np.nan_to_num(np.abs(patterns)).argmax(axis=1, keepdims=True)
    peaks = np.take_along_axis(patterns, strongest, axis=1)
    peaks = np.where(np.abs(peaks) > 0, peaks, 1).astype(complex)
    patterns, adjoints = patterns / peaks, adjoints * peaks
    modes = [mode for mode in np.argsort(-np.abs(roots)) if roots[mode].imag >= 0]

    hours, sizes = model.target.step / pd.Timedelta(hours=1), np.abs(roots[modes])
    with np.errstate(divide="ignore"):
        period = 2 * np.pi * hours / np.abs(np.angle(roots[modes]))
        decay_time = np.where(sizes < 1, -hours / np.log(sizes), np.inf)
    parts = ("mode", "part", "station")
    return {
        "operator": (("station", "source"), onto @ model.field.transition @ back),
        "period": ("mode", period, {"units": "h"}),
        "decay_time": ("mode", decay_time, {"units": "h"}),
        "pattern": (parts, np.stack([patterns.real, patterns.imag], axis=1)[modes]),
        "adjoint": (parts, np.stack([adjoints.real, adjoints.imag], axis=1)[modes]),
    }


def _of_fit(model: Sarh, readings: xr.Dataset) -> dict[str, tuple]:
    observed, estimated = values_of(readings, model.target.variable), model.one_step_ahead(readings)
    residual = observed - estimated
    both = np.where(np.isfinite(residual), [observed, estimated], np.nan)
    both -= mean_of_observed(both, axis=1)[:, None]
    sizes = np.sqrt(mean_of_observed(both**2, axis=1).prod(axis=0))
    correlation = mean_of_observed(both.prod(axis=0), axis=0) / np.where(sizes > 0, sizes, np.nan)
    attrs = readings[model.target.variable].attrs
    units = {"units": attrs["units"]} if "units" in attrs else {}
    return {
        "observed": (_CELLS, observed, units),
        "estimated": (_CELLS, estimated, units),
        "smoothed": (_CELLS, model.smoothed(readings), units),
        "residual": (_CELLS, residual, units),
        "functional_error": ("time", mean_of_observed(residual**2, axis=1)),
        "rmse": ("station", np.sqrt(mean_of_observed(residual**2, axis=0)), units),
        "bias": ("station", -mean_of_observed(residual, axis=0), units),
        "correlation": ("station", correlation),
    }


def _with_surfaces(result: xr.Dataset, field: Field, grid: Grid, at: Any) -> xr.Dataset:
    if at is None:
        times = result["time"].values[np.isfinite(result["functional_error"].values)][-1:]
    else:
        times = pd.to_datetime(np.atleast_1d(at), utc=True).tz_localize(None).to_numpy()
    if not np.isin(times, result["time"].values).all():
        first, last = result.indexes["time"][[0, -1]]
        raise InputError(f"at must be among the times of the readings, from {first} to {last} UTC")
    at_stations = {
        # What is left, one step later, of an anomaly of 1 everywhere.
        "operator_surface": result["operator"].sum("source", min_count=1),
        "pattern_surface": result["pattern"],
        "residual_surface": result["residual"].sel(time=times).rename(time="surface_time"),
    }
    surfaces = {name: surface_grid(field, values, grid) for name, values in at_stations.items()}
    crs = surfaces["operator_surface"].attrs["crs"]
    return georeferenced(result.assign(surfaces).assign_attrs(crs=crs))
