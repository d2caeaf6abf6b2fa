"""``alerts.json``: the thresholds that are more likely than not to be crossed."""

from pathlib import Path
from typing import Any

import numpy as np

from fdcore.numerics.quantiles import MEDIAN
from fdcore.target import Threshold
from fdcore.text.formats import (
    chance_text,
    format_duration,
    local_text,
    threshold_text,
    utc_text,
    zone_text,
)
from fdcore.text.strict_json import write_json

from .result import Run

LIKELY = 0.5


def write_alerts(run: Run, path: Path) -> None:
    write_json(threshold_alerts(run), path)


def threshold_alerts(run: Run) -> list[dict[str, Any]]:
    """One alert per station and threshold that some lead is likely to cross, surest first."""
    alerts = [
        alert
        for variable in run.forecasts
        for threshold in run.network.target(variable).thresholds
        for alert in _alerts_of(run, variable, threshold)
    ]
    return sorted(alerts, key=lambda alert: (-alert["probability"], alert["start"]))


def _alerts_of(run: Run, variable: str, threshold: Threshold) -> list[dict[str, Any]]:
    forecast = run.forecasts[variable].sel(threshold=threshold.name)
    forecast = forecast[["exceed", "threshold_quantiles"]].transpose("station", "lead", ...)
    chances, quantiles = forecast["exceed"].to_numpy(), forecast["threshold_quantiles"].to_numpy()
    network, times, stations = run.network, run.times, run.stations
    crossing = threshold_text(threshold, network.step, run.units(variable))
    alerts = []
    for station in np.flatnonzero((chances >= LIKELY).any(axis=1)):
        likely = np.flatnonzero(chances[station] >= LIKELY)
        medians = quantiles[station, likely, MEDIAN]
        peak = likely[np.argmin(medians) if threshold.below else np.argmax(medians)]
        probability, start = float(np.nanmax(chances[station])), times[likely[0]]
        message = (
            f"{'SIMULATED: ' if network.simulated else ''}{run.label(variable)} at "
            f"{stations[station]} is likely to be {crossing} from "
            f"{local_text(start, network.timezone)} ({zone_text(start, network.timezone)}); "
            f"the chance reaches {chance_text(probability)}."
        )
        alerts.append(
            {
                "station": stations[station],
                "variable": variable,
                "kind": "threshold",
                "raised": utc_text(run.issued),
                "threshold": threshold.name,
                "direction": "below" if threshold.below else "above",
                "level": threshold.level,
                "over": format_duration(threshold.steps * network.step),
                "units": run.units(variable),
                "probability": round(probability, 4),
                "start": utc_text(start),
                "end": utc_text(times[likely[-1]]),
                "peak": utc_text(times[peak]),
                "peak_value": float(f"{quantiles[station, peak, MEDIAN]:.6g}"),
                "simulated": network.simulated,
                "message": message,
            }
        )
    return alerts
