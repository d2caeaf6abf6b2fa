"""Leak detection: leaks added to ten real districts, and the listed leaks of L-Town.

python -m benchmarks.leaks [--tuning] [--seeds N]
"""

import argparse
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from fdcore.analyses.watch import watch
from fdcore.series.calendar import Calendar
from fdcore.settings.watch import Watch
from fdcore.target import Target

from .measuring import timed
from .networks import BENCHMARKS, DATA
from .tables import print_table

HOUR, DAY, MONTH = pd.Timedelta(hours=1), pd.Timedelta(days=1), pd.Timedelta(days=30.4)
SCORED = slice("2022-01-01", "2023-03-31")
TUNING = slice("2021-03-01", "2021-12-31")
LARGE = 0.019  # metres across: the holes that lose about a tenth of the zone's flow or more

# A detector gives the station and the time of each alarm.
Alarms = Callable[[xr.Dataset, Target], list[tuple[str, pd.Timestamp]]]


def watch_alarms(readings: xr.Dataset, target: Target, **settings: object) -> list:
    events = watch(readings, target, Watch.model_validate(settings)).events
    return [(event.station, event.raised) for event in events if event.size > 0]


def cusum_alarms(readings: xr.Dataset, target: Target, threshold: float = 20) -> list:
    """The peer: Page's CUSUM on robust scores against the same hour of the last like days."""
    flow = readings[target.variable].to_pandas()
    calendar = Calendar.of(flow.index.values, target)

    def recent(table: pd.DataFrame, key: np.ndarray, count: int) -> pd.DataFrame:
        return table.groupby(key).transform(lambda x: x.shift().rolling(count, count // 3).median())

    errors = flow - recent(flow, calendar.kind_slot, 10)
    scores = (errors / (1.48 * recent(errors.abs(), calendar.slot, 28))).clip(-4, 4).fillna(0)
    sums, raised, alarms = np.zeros(flow.shape[1]), np.zeros(flow.shape[1], dtype=bool), []
    for now, row in zip(flow.index, scores.to_numpy(), strict=True):
        sums = np.clip(sums + row - 1, 0, 1.5 * threshold)
        alarms += [(flow.columns[at], now) for at in np.flatnonzero((sums > threshold) & ~raised)]
        raised = (raised | (sums > threshold)) & (sums > 0)
    return alarms


def with_leaks(
    readings: xr.Dataset, period: slice, seed: int, share: float, days: int
) -> tuple[xr.Dataset, list[tuple[str, pd.Timestamp]]]:
    """About every 45 days, a step in each district; also where its meter is silent."""
    rng, flow = np.random.default_rng(seed), readings["flow"].to_pandas().loc[: period.stop].copy()
    leaks = []
    for station, mean in flow.mean().items():
        start = pd.Timestamp(period.start) + int(rng.integers(45 * 24)) * HOUR
        while start + days * DAY <= flow.index[-1]:
            flow.loc[start : start + days * DAY - HOUR, station] += share * mean
            leaks.append((str(station), start))
            start += int(rng.integers(35 * 24, 55 * 24)) * HOUR
    return xr.Dataset({"flow": flow}), leaks


def score(
    alarms_of: Alarms, period: slice, seeds: range, share: float = 0.15, days: int = 3
) -> dict[str, float]:
    """A delay runs from the start of the first leaking hour, so it is one hour at the least.

    Every alarm but the first of each leak is an "other event", real bursts included.
    """
    readings, target = BENCHMARKS["water"].readings(), BENCHMARKS["water"].target()
    delays, others, seconds = [], 0, []
    for seed in seeds:
        leaky, leaks = with_leaks(readings, period, seed, share, days)
        taken, alarms = timed(partial(alarms_of, leaky, target))
        seconds.append(taken)
        alarms = [a for a in alarms if a[1] >= pd.Timestamp(period.start)]
        others += len(alarms)
        for station, start in leaks:
            found = [t for s, t in alarms if s == station and start <= t < start + days * DAY]
            delays.append((min(found) - start) / HOUR + 1 if found else np.inf)
            others -= bool(found)
    hours = np.array(delays)
    months = readings["flow"].sel(time=period).size * HOUR / MONTH
    return {
        "leaks": len(hours),
        "within 24 h, %": 100 * np.mean(hours <= 24),
        "at all, %": 100 * np.mean(np.isfinite(hours)),
        "median delay of those raised, h": np.median(hours[np.isfinite(hours)]),
        "of all, h": np.median(hours),
        "other events a month": others / len(seeds) / months,
        "CPU s a replay": np.mean(seconds),
    }


def l_town() -> tuple[xr.Dataset, Target]:
    folder = DATA / "water" / "battledim"
    flows = pd.concat(
        [
            pd.read_csv(folder / "2018_SCADA_Flows.csv", index_col=0, parse_dates=True),
            pd.read_csv(
                folder / "2019_SCADA_Flows.csv", index_col=0, parse_dates=True, sep=";", decimal=","
            ),
        ]
    )
    zone = (flows["p227"] + flows["p235"] - flows["PUMP_1"]).to_frame("zone")
    readings = xr.Dataset({"flow": zone.rename_axis(index="time", columns="station")})
    return readings, Target("flow", pd.Timedelta(minutes=5), 1)


def print_l_town() -> None:
    """Each abrupt leak, with the first event in the three days after it.

    Its step is the zone's rise from the day before to the day after, less that of a week earlier.
    """
    readings, target = l_town()
    flow = readings["flow"].to_pandas()["zone"]
    events = [event for event in watch(readings, target).events if event.size > 0]
    leaks = pd.read_csv(DATA / "water/battledim/leaks.csv", parse_dates=["start", "end", "peak"])

    def jump(at: pd.Timestamp) -> float:
        return flow[at : at + DAY].mean() - flow[at - DAY : at].mean()

    rows, matched = [], set()
    for leak in leaks[leaks["type"] == "abrupt"].itertuples():
        step = jump(leak.start) - jump(leak.start - 7 * DAY)
        event = next((e for e in events if leak.start <= e.raised < leak.start + 3 * DAY), None)
        matched.add(event)
        rows.append(
            {
                "pipe": leak.pipe,
                "start": leak.start,
                "hole, mm": 1000 * leak.diameter_m,
                "large": leak.diameter_m >= LARGE,
                "step, m3/h": step,
                "size told": event.size if event else np.nan,
                "delay, min": (event.raised - leak.start) / HOUR * 60 if event else np.nan,
            }
        )
    growing = leaks[leaks["type"] == "incipient"]
    others = [event for event in events if event not in matched]
    during = sum(
        ((growing["start"] < e.raised) & (e.raised < growing["peak"] + DAY)).any() for e in others
    )
    print_table("L-Town's pipe", pd.DataFrame(rows).set_index("pipe"), ".1f")
    print(f"{len(others)} other events in 24 months, {during} of them while a listed leak grew")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tuning", action="store_true", help="2021 and other seeds")
    parser.add_argument("--seeds", type=int, default=5)
    arguments = parser.parse_args()
    period, first = (TUNING, 100) if arguments.tuning else (SCORED, 0)
    seeds = range(first, first + arguments.seeds)
    watch_alarms(BENCHMARKS["water"].readings().isel(time=slice(9)), BENCHMARKS["water"].target())
    table = {
        "night_boxplot": score(partial(watch_alarms, method="night_boxplot"), period, seeds[:2]),
        "plain CUSUM": score(cusum_alarms, period, seeds),
        "watch": score(watch_alarms, period, seeds),
        "false_alarms = 0.1": score(partial(watch_alarms, false_alarms=0.1), period, seeds),
        "false_alarms = 1": score(partial(watch_alarms, false_alarms=1), period, seeds),
        "watch, 5 % for 7 days": score(watch_alarms, period, seeds, share=0.05, days=7),
    }
    print_table("detector", pd.DataFrame(table).T, ".2f")
    if not arguments.tuning:
        print_l_town()


if __name__ == "__main__":
    main()
