"""A model's leads, put on a network's steps."""

import numpy as np
import pandas as pd
import xarray as xr

from fdcore.compiled import compiled

_LIKE_A_READING, _POINT, _MEAN, _SUM, _MAXIMUM, _MINIMUM = range(6)
_METHODS = {"point": _POINT, "mean": _MEAN, "sum": _SUM, "maximum": _MAXIMUM, "minimum": _MINIMUM}
_HOLE = 3  # times the spacing around it, beyond which a gap is a hole
_COVERAGE = 0.75  # of a step, for it to have a value


def on_steps(
    runs: xr.Dataset, step: pd.Timedelta, anchor: np.datetime64
) -> tuple[np.ndarray, np.ndarray]:
    """Each variable's mean over the steps that end at ``anchor + k * step``.

    Points are joined by straight lines. A value of an interval counts by its overlap with the step:
    a sum becomes a rate per hour, and an extreme stays an extreme. Directions are averaged as
    vectors. Nothing is extrapolated, and each run's result depends on its own values alone.

    Returns
    -------
    start : ``(run,)``, the end of each run's first step
    values : ``(variable, run, step, station)``, float32, NaN where a run does not cover a step
    """
    if not runs.indexes["lead"].is_monotonic_increasing:
        runs = runs.sortby("lead")
    reference = runs["run"].values.astype("M8[ns]")
    leads, size = _seconds(runs["lead"].values), int(step.total_seconds())
    shape = len(runs.data_vars), len(reference), runs.sizes["station"]
    if not len(leads) or not len(reference):
        return reference, np.empty((*shape[:2], 0, shape[2]), np.float32)

    methods = {name: _method(runs[name]) for name in runs}
    spacing = leads[1] - leads[0] if len(leads) > 1 else size
    earliest = leads[0] - (0 if set(methods.values()) == {_POINT} else spacing)
    lengths = {name: _stated_lengths(runs, str(name)) for name in runs}
    earliest = min(earliest, *((leads - each).min() for each in lengths.values()), leads[0])
    phase = _seconds(anchor - reference)
    first = earliest + (phase - earliest - 1) % size + 1  # seconds from the reference time
    steps = max(0, -((first.min() - leads[-1]) // size) + 1)
    aligned = (first == leads[0]).all() and (np.diff(leads) == size).all()

    values = np.full((*shape[:2], steps, shape[2]), np.nan, np.float32)
    for out, (name, method) in zip(values, methods.items(), strict=True):
        given = np.ascontiguousarray(runs[name].transpose("run", "lead", "station"), np.float32)
        stated = lengths[name] * (method != _POINT)
        if aligned and method == _LIKE_A_READING and not _has_gaps(given):
            out[:] = given
        elif runs[name].attrs.get("units") == "degree":
            east, north, angle = out.copy(), out.copy(), np.radians(given)
            _resample(np.sin(angle), leads, stated, first, size, min(method, _MEAN), east)
            _resample(np.cos(angle), leads, stated, first, size, min(method, _MEAN), north)
            out[:] = np.degrees(np.arctan2(east, north)) % 360
        else:
            _resample(given, leads, stated, first, size, method, out)
    return reference + first.astype("m8[s]"), values


def _seconds(durations: np.ndarray) -> np.ndarray:
    return durations.astype("m8[s]").astype(np.int64)


def _method(variable: xr.DataArray) -> int:
    _, _, after = str(variable.attrs.get("cell_methods", "")).partition("time:")
    return _METHODS.get("".join(after.split()[:1]), _LIKE_A_READING)


def _stated_lengths(runs: xr.Dataset, name: str) -> np.ndarray:
    """Seconds of the interval that ends at each run's leads; 0 where only the spacing tells."""
    if (hours := runs.coords.get(f"{name}_hours")) is None:
        return np.zeros((runs.sizes["run"], runs.sizes["lead"]), np.int64)
    seconds = 3600 * np.nan_to_num(hours.transpose("run", "lead").values.astype(float))
    return np.ascontiguousarray(seconds.round(), np.int64)


def _has_gaps(values: np.ndarray) -> bool:
    """Whether any run's series stops and starts again."""
    known = np.isfinite(values)
    return bool(((known[:, 1:] > known[:, :-1]).sum(axis=1) + known[:, 0] > 1).any())


@compiled
def _resample(
    values: np.ndarray,
    leads: np.ndarray,
    lengths: np.ndarray,
    first: np.ndarray,
    size: int,
    method: int,
    out: np.ndarray,
) -> None:
    steps = out.shape[1]
    total, covered = np.empty(steps), np.empty(steps)
    for run in range(values.shape[0]):
        zero = first[run] - size
        for station in range(values.shape[2]):
            series = values[run, :, station]
            known = np.flatnonzero(np.isfinite(series))
            total[:], covered[:] = 0.0, 0.0
            for i in range(len(known)):
                width = lengths[run, known[i]] or _width(leads, known, i, method, size)
                if width <= 0:
                    continue
                end, value = leads[known[i]] - zero, np.float64(series[known[i]])
                slope = (value - series[known[i - 1]]) / width if method == _POINT else 0.0
                value *= 3600 / width if method == _SUM else 1.0
                for k in range(max(0, (end - width) // size), min(steps, (end - 1) // size + 1)):
                    low, high = max(end - width, k * size), min(end, (k + 1) * size)
                    if method < _MAXIMUM:
                        total[k] += (value - slope * (end - (low + high) / 2)) * (high - low)
                    elif covered[k] == 0 or (value > total[k]) == (method == _MAXIMUM):
                        total[k] = value
                    covered[k] += high - low
            for k in range(steps):
                if covered[k] >= _COVERAGE * size:
                    out[run, k, station] = total[k] / (covered[k] if method < _MAXIMUM else 1.0)


@compiled
def _width(leads: np.ndarray, known: np.ndarray, i: int, method: int, size: int) -> int:
    """The seconds before the ``i``-th known lead that its value speaks for."""
    at = known[i]
    spacing = max(_least_gap(leads, known, i - 2), _least_gap(leads, known, i + 1))
    on_axis = leads[at] - leads[at - 1] if at else 0
    if i == 0:
        if method == _POINT:
            return 0
        width = spacing or on_axis or size
        return width if method == _LIKE_A_READING else min(width, leads[at])
    gap = leads[at] - leads[known[i - 1]]
    spacing = spacing or gap
    if method == _POINT:
        return gap if gap <= _HOLE * spacing else 0
    # After a lead that is missing, a value still speaks only for its own interval.
    return min(gap, max(spacing, on_axis if on_axis <= _HOLE * spacing else 0))


@compiled
def _least_gap(leads: np.ndarray, known: np.ndarray, since: int) -> int:
    """The shorter of the gaps before the known leads ``since`` and ``since + 1``; 0 if none."""
    least = 0
    for i in range(max(since, 1), min(since + 2, len(known))):
        gap = leads[known[i]] - leads[known[i - 1]]
        least = min(least, gap) if least else gap
    return least
