"""Curve registration: shift, landmark and continuous (Ramsay & Silverman 2005, chapter 7).

Curves share their ``times``, which may be uneven, and may have gaps. Each method finds warps ``h``
and gives the curves ``x(h(t))``.
"""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator
from scipy.optimize import least_squares, minimize_scalar

from fdcore.errors import InputError, TooLittleData

from .bases import BSpline
from .constrained import MonotoneMap
from .sample import design_groups
from .smoothing import check_penalty

_SHIFTS_TRIED = 41
_MAX_ITERATIONS = 20


class Registered(NamedTuple):
    curves: np.ndarray  # (curve, point), without gaps
    warps: np.ndarray  # (curve, point): the time in the curve as read that each point now shows


def register_shifts(
    times: np.ndarray, curves: np.ndarray, period: float | None = None
) -> Registered:
    """``h(t) = t + δ``, by Procrustes: shift each curve onto the mean, take the mean again, repeat.

    The shifts add up to 0. A curve keeps its end values past its ends, unless it has a ``period``.
    """
    times, splines = _splines(times, curves, period)
    farthest = period / 2 if period else np.ptp(times) / 3
    tried = np.linspace(-farthest, farthest, _SHIFTS_TRIED)
    shifts = np.zeros(len(splines))
    for _ in range(_MAX_ITERATIONS):
        mean = _warped(splines, times + shifts[:, None]).curves.mean(axis=0)
        found = np.array([_best_shift(spline, times, mean, tried) for spline in splines])
        before, shifts = shifts, found - found.mean()
        if np.abs(shifts - before).max() < 1e-5 * farthest:
            break
    return _warped(splines, times + shifts[:, None])


def register_landmarks(
    times: np.ndarray, curves: np.ndarray, landmarks: np.ndarray, to: np.ndarray | None = None
) -> Registered:
    """Move each curve's ``landmarks``, ``(curve, landmark)``, ``to`` their mean times or to others.

    The ends stay, and the warp between is a rising cubic.
    """
    times, splines = _splines(times, curves)
    landmarks = np.asarray(landmarks, dtype=float)
    landmarks = landmarks[:, None] if landmarks.ndim == 1 else landmarks
    to = landmarks.mean(axis=0) if to is None else np.atleast_1d(to)
    if landmarks.shape != (len(splines), len(to)):
        raise InputError(f"expected landmarks as {len(splines), len(to)}, not {landmarks.shape}")
    knots = np.pad(np.vstack([to, landmarks]), ((0, 0), (1, 1)))
    knots[:, [0, -1]] = times[[0, -1]]
    if not (np.diff(knots) > 0).all():
        raise InputError(f"landmarks must rise, and lie between {times[0]:g} and {times[-1]:g}")
    return _warped(splines, PchipInterpolator(knots[0], knots[1:], axis=1)(times))


def register_continuously(
    times: np.ndarray,
    curves: np.ndarray,
    template: np.ndarray | None = None,
    size: int = 6,
    penalty: float = 1e-4,
) -> Registered:
    """Smooth warps ``h = ∫ exp(W)``, with ``W`` on ``size`` B-splines, that keep the ends.

    Each makes its curve as nearly proportional to the ``template`` as it can, so a tall peak is
    moved and not squeezed. ``penalty`` weighs ``∫ (DW)²``, on a domain of length 1. By default the
    template is the mean, taken again after each of three rounds. Ramsay & Li (1998).
    """
    times, splines = _splines(times, curves)
    if template is not None and (np.shape(template) != times.shape or np.isnan(template).any()):
        raise InputError(f"the template needs a value at each of the {len(times)} times")
    check_penalty(penalty)
    monotone = MonotoneMap(BSpline((times[0], times[-1]), size, min(size, 4)))
    root = np.sqrt(penalty * size) * np.diff(np.eye(size), axis=0)
    registered = _warped(splines, np.tile(times, (len(splines), 1)))
    for _ in range(3 if template is None else 1):
        target = registered.curves.mean(axis=0) if template is None else np.asarray(template)
        warps = [_best_warp(spline, times, target, monotone, root) for spline in splines]
        registered = _warped(splines, np.array(warps))
    return registered


def _splines(
    times: np.ndarray, curves: np.ndarray, period: float | None = None
) -> tuple[np.ndarray, list[CubicSpline]]:
    times = np.asarray(times, dtype=float)
    if times.ndim != 1 or not (np.diff(times) > 0).all():
        raise InputError("registration needs one set of rising times for all the curves")
    if period is not None and not period > np.ptp(times):
        raise InputError(f"the period must be longer than the times' span, {np.ptp(times):g}")
    splines = {}
    for rows, at, _, values in design_groups(times, curves):
        if len(at) < 3:
            raise TooLittleData(f"registration needs 3 readings; curve {rows[0]} has {len(at)}")
        if period:
            at, values = np.append(at, at[0] + period), np.hstack([values, values[:, :1]])
        for row, curve in zip(rows, values, strict=True):
            splines[row] = CubicSpline(at, curve, bc_type="periodic" if period else "natural")
    return times, [splines[row] for row in sorted(splines)]


def _value(spline: CubicSpline, at: np.ndarray) -> np.ndarray:
    return spline(at if spline.extrapolate == "periodic" else np.clip(at, *spline.x[[0, -1]]))


def _warped(splines: list[CubicSpline], warps: np.ndarray) -> Registered:
    return Registered(np.array(list(map(_value, splines, warps))), warps)


def _best_shift(
    spline: CubicSpline, times: np.ndarray, mean: np.ndarray, tried: np.ndarray
) -> float:
    widths, step = np.gradient(times), tried[1] - tried[0]

    def loss(shift: np.ndarray) -> np.ndarray:
        return (_value(spline, times + shift) - mean) ** 2 @ widths

    losses = loss(tried[:, None])
    if np.ptp(losses) <= 1e-12 * losses.max():  # a flat curve has no time to tell
        return 0.0
    near = tried[losses.argmin()]
    options = {"xatol": 1e-5 * step}
    return float(minimize_scalar(loss, bounds=(near - step, near + step), options=options).x)


def _best_warp(
    spline: CubicSpline,
    times: np.ndarray,
    target: np.ndarray,
    monotone: MonotoneMap,
    root: np.ndarray,
) -> np.ndarray:
    widths = np.gradient(times)

    def direction(curve: np.ndarray) -> np.ndarray:
        centred = (curve - np.average(curve, weights=widths)) * np.sqrt(widths)
        length = np.linalg.norm(centred)
        return centred / length if length > 1e-12 * np.abs(curve).max() else 0 * centred

    def warp(coefficients: np.ndarray) -> np.ndarray:
        return times[0] + np.ptp(times) * monotone(coefficients, times)[0]

    wanted = direction(target)
    best = least_squares(
        lambda c: np.append(direction(_value(spline, warp(c))) - wanted, root @ c),
        np.zeros(root.shape[1]),
        ftol=1e-5,
    )
    return warp(best.x)
