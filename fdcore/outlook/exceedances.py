"""Threshold exceedances: those that are more likely than not at some lead, and their wording."""

from collections.abc import Iterator

import numpy as np

from fdcore.numerics.quantiles import MEDIAN
from fdcore.target import Threshold
from fdcore.text.formats import chance_text, threshold_text, zoned_text

from .result import Exceedance, Run

LIKELY = 0.5


def likely_exceedances(run: Run) -> list[Exceedance]:
    """One per station and threshold, the most probable first, and of equals the earliest."""
    exceedances = [
        exceedance
        for variable in run.forecasts
        for threshold in run.network.target(variable).thresholds
        for exceedance in _of_threshold(run, variable, threshold)
    ]
    return sorted(exceedances, key=lambda each: (-round(each.probability, 4), each.start))


def exceedance_text(run: Run, exceedance: Exceedance) -> str:
    """The English sentence of ``alerts.json`` and of the alert channels."""
    network, variable = run.network, exceedance.variable
    crossing = threshold_text(exceedance.threshold, network.step, run.units(variable))
    return (
        f"{'SIMULATED: ' * network.simulated}{run.label(variable)} at {exceedance.station} is "
        f"likely to be {crossing} from {zoned_text(exceedance.start, network.timezone)}; "
        f"the chance reaches {chance_text(exceedance.probability)}."
    )


def _of_threshold(run: Run, variable: str, threshold: Threshold) -> Iterator[Exceedance]:
    forecast = run.forecasts[variable].sel(threshold=threshold.name)
    forecast = forecast[["exceed", "threshold_quantiles"]].transpose("station", "lead", ...)
    chances, medians = (
        forecast["exceed"].values,
        forecast["threshold_quantiles"].values[..., MEDIAN],
    )
    times, stations = run.times, run.stations
    for station in np.flatnonzero((chances >= LIKELY).any(axis=1)):
        likely = np.flatnonzero(chances[station] >= LIKELY)
        peak = likely[(np.argmin if threshold.below else np.argmax)(medians[station, likely])]
        yield Exceedance(
            variable,
            threshold,
            stations[station],
            probability=float(np.nanmax(chances[station])),
            start=times[likely[0]],
            end=times[likely[-1]],
            peak=times[peak],
            peak_value=float(medians[station, peak]),
        )
