"""SARH(1) on Bogotá, in sample as the paper scores it and out of sample, as published and ours.

python -m benchmarks.claims_sarh
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from fdcore.models.base.contract import Model
from fdcore.models.persistence import Persistence
from fdcore.models.sarh import Sarh
from fdcore.models.seasonal_naive import SeasonalNaive
from fdcore.spatial.diagnostics import diagnose

from .networks import BENCHMARKS
from .tables import print_table

FITS: dict[str, Callable[..., Model]] = {
    "persistence": Persistence.fit,
    "seasonal naive": SeasonalNaive.fit,
    "as published, moments only": partial(Sarh.fit, published=True, rounds=0),
    "as published, moments and EM": partial(Sarh.fit, published=True),
    "`sarh`": Sarh.fit,
}
LEADS = (1, 6, 24)


def main() -> None:
    benchmark = BENCHMARKS["bogota"]
    readings, target, origins = benchmark.readings(), benchmark.target(), benchmark.origins()
    past = readings.sel(time=slice(None, origins[0]))
    values = readings[target.variable]
    in_sample, out_of_sample = {}, {}
    for name, fit in FITS.items():
        model = fit(past, target)
        forecast = model.forecast(readings, origins)
        observed = values.reindex(time=np.unique(forecast["time"])).sel(time=forecast["time"])
        error = abs(forecast - observed)
        by_lead = {f"lead {lead}": float(error.sel(lead=lead).mean()) for lead in LEADS}
        out_of_sample[name] = by_lead | {"all leads": float(error.mean())}
        if isinstance(model, Sarh):
            in_sample[name] = _in_sample(diagnose(model, past))
            in_sample[name]["eigenfunctions"] = len(model.field.transition)
    print_table("In sample", pd.DataFrame(in_sample).T)
    print_table("MAE out of sample", pd.DataFrame(out_of_sample).T)


def _in_sample(fit: xr.Dataset) -> dict[str, float]:
    """The paper's ECMF has no units, so it is set against the readings' mean square here."""
    relative = fit["functional_error"] / (fit["observed"] ** 2).mean("station")
    return {
        "MAE, smoothed": float(abs(fit["observed"] - fit["smoothed"]).mean()),
        "MAE, one step": float(abs(fit["residual"]).mean()),
        "median relative ECMF": float(relative.median()),
        "slowest decay, h": float(fit["decay_time"][0]),
    }


if __name__ == "__main__":
    main()
