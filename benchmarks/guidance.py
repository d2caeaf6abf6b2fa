"""Forecast skill with archived model runs, and its cost beside the same backtest without them.

python -m benchmarks.guidance [TASK ...] [--tuning]
"""

import argparse
from functools import partial

import dask
import pandas as pd

from fdcore import backtest, scores

from .guided_tasks import TASKS, TUNING_TASKS, GuidedTask
from .measuring import timed
from .tables import print_table


def measure(task: GuidedTask, tuning: bool) -> pd.Series:
    readings, guidance = task.readings(), task.guidance()
    replay = partial(backtest, readings, task.target(), task.origins(tuning))
    seconds, result = timed(partial(replay, guidance=guidance))
    seconds_without, without = timed(replay)
    table, unguided = (scores(r["quantiles"], r["observed"]) for r in (result, without))
    first = scores(result["quantiles"].isel(lead=0), result["observed"].isel(lead=0))["mae"]
    crps, first = table["crps"].to_series(), first.to_series()
    members = ["boosted", "sarh", "kernel", "cycle_arima"]
    shares = crps[members] / unguided["crps"].to_series()[members]
    return pd.Series(
        {
            **{
                f"CRPS: {name}": crps[name] for name in ("blend", "without_guidance", guidance.name)
            },
            **{f"{name} ÷ itself without": share for name, share in shares.items()},
            "lead-1 MAE ÷ without": first["blend"] / first["without_guidance"],
            "coverage, %": 100 * float(table["coverage"].sel(model="blend")),
            "CPU s": seconds,
            "CPU ÷ without": seconds / seconds_without,
        }
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="*")
    parser.add_argument("--tuning", action="store_true", help="score the training period instead")
    arguments = parser.parse_args()
    names = arguments.tasks or (TUNING_TASKS if arguments.tuning else TASKS)
    with dask.config.set(scheduler="synchronous"):
        measure(TASKS["river"], tuning=True)  # so that no task pays for compiling
        columns = {name: measure(TUNING_TASKS[name], arguments.tuning) for name in names}
    print_table("", pd.DataFrame(columns))


if __name__ == "__main__":
    main()
