"""``run.json``: what a run read, what it did, and what went wrong."""

import platform
from datetime import UTC, datetime
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numpy as np

from fdcore.outlook.exceedances import threshold_alerts
from fdcore.outlook.result import Run
from fdcore.outlook.summary import answer
from fdcore.text.strict_json import write_json
from fdcore.workdir.runs import FORMAT_VERSION, RECORD

_PACKAGES = ("fdcast", "numpy", "scipy", "pandas", "xarray", "numba", "dask", "netCDF4", "prefect")


def write_record(run: Run, products: dict[str, str], folder: Path) -> None:
    """``products`` says of each file whether it was written, skipped or failed."""
    alerts = threshold_alerts(run)
    record = {
        "format_version": FORMAT_VERSION,
        "network": run.network.name,
        "simulated": run.network.simulated,
        "issued": run.issued,
        "published": datetime.now(UTC),
        "flow_run": run.flow_run,
        "summary": [" ".join(answer(run, name, alerts)) for name in run.forecasts],
        "alerts": len(alerts),
        "warnings": run.warnings,
        "products": products,
        "variables": {t.variable: _variable(run, t.variable) for t in run.network.targets},
        "read": run.read,
        "timings": {stage: round(seconds, 3) for stage, seconds in run.timings.items()},
        "versions": {"python": platform.python_version()} | {p: _version(p) for p in _PACKAGES},
        "settings": run.network.model_dump(mode="json"),
    }
    write_json(record, folder / RECORD)


def _variable(run: Run, name: str) -> dict[str, Any]:
    if name not in run.forecasts:
        return {"status": "failed"}
    forecast, forecaster = run.forecasts[name], run.forecasters[name]
    members = forecast["models"].drop_sel(model="blend")
    spoke = members.notnull().all("lead").transpose("station", "model").to_numpy()
    models = members["model"].to_numpy()
    stations = {
        station: {
            "basis": basis,
            "newest_reading": newest,
            "models": models[answered],
            "models_missing": models[~answered],
        }
        for station, basis, newest, answered in zip(
            run.stations, forecast["basis"].values, run.newest_readings(name), spoke, strict=True
        )
    }
    weights = np.asarray(forecaster.blend.weights).round(4)
    return {
        "status": "forecast",
        "units": run.units(name),
        "grid": name in run.grids,
        "notes": run.notes(name),
        "weights": dict(zip(forecaster.blend.names, weights, strict=True)),
        "fit": run.fits.get(name),
        "skill": run.skill.get(name),
        "stations": stations,
    }


def _version(package: str) -> str | None:
    try:
        return version(package)
    except PackageNotFoundError:
        return None
