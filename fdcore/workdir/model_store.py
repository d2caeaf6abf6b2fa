"""``<workdir>/state``: fitted models and live scores, all of which can be made again."""

import hashlib
import logging
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import version
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
import xarray as xr

from fdcore.forecaster import Forecaster
from fdcore.readings.archive import Archive
from fdcore.readings.dataset import load, network_roster
from fdcore.settings import Network
from fdcore.settings.service import cron_times
from fdcore.stored import Stored
from fdcore.verify.live import Scorecard

from .locks import turn
from .runs import issue_of, published_runs

log = logging.getLogger(__name__)

State = TypeVar("State", bound=Stored)

_USUAL_HISTORY = pd.Timedelta(days=1827)  # five years
_MOST_VALUES, _FEWEST_STEPS = 20_000_000, 2_000  # of the usual history, on a large network
_GROWTH = 1.5  # a record this much longer than the one that was learned is worth learning again
_REFITS_MISSED = 2
_NO_BEARING_ON_FITS = {
    *("name", "credit", "simulated", "grid", "schedule", "alerts", "watch", "outputs", "report")
}


@dataclass(frozen=True, eq=False)
class Fit(Stored, key="stored_fit"):
    """A forecaster, and what it was learned from."""

    forecaster: Forecaster
    since: pd.Timestamp
    until: pd.Timestamp
    marks: dict[str, str]  # of all that must stay the same, by what to say if it does not


@dataclass
class Fits:
    """The fitted models for a run issued at ``issued``: the stored ones if they are good."""

    network: Network
    workdir: Path
    record: tuple[pd.Timestamp, pd.Timestamp]  # the first and the newest reading
    issued: pd.Timestamp
    warnings: list[str]
    unattended: bool = False  # in the service, where a flow of its own does the refits

    def __post_init__(self) -> None:
        places = network_roster(self.network, Archive(self.workdir)).places
        unrelated: Any = dict.fromkeys(_NO_BEARING_ON_FITS, True) | {"compute": {"scheduler"}}
        self.marks = {
            "fdcast was upgraded": version("fdcast"),
            "the settings changed": _digest(self.network.model_dump_json(exclude=unrelated)),
            "the stations changed": _digest(places.to_csv()),
        }
        self.until = min(self.issued, self.record[1])
        self.since = max(self.record[0], self.until - history_of(self.network, len(places)))
        self.reasons: dict[str, str] = {}  # why each variable was fitted, if it was

    def get(self, name: str, afresh: bool = False) -> Fit:
        path = self.workdir / "state" / f"{name}.models.npz"
        stored = _load(Fit, path)
        if stored is None and path.exists():
            self.warnings.append(f"{path} cannot be read, so the models were fitted again")
        reason = "a refit was asked for" if afresh else self._fault_of(stored)
        if stored is not None and reason is None:
            return stored
        log.info("%s: learning from the readings, since %s", name, reason)
        forecaster = Forecaster.fit(self._history, self.network.target(name))
        fit = Fit(forecaster, self.since, self.until, self.marks)
        self.reasons[name] = str(reason)
        with turn(self.workdir, "state"):
            stored = _load(Fit, path)  # a refit may have ended meanwhile
            # State from beyond the archive's end is a leftover, as after a restore.
            if stored is None or not fit.until < stored.until <= self.record[1]:
                _save(fit, path)
        return fit

    def _fault_of(self, fit: Fit | None) -> str | None:
        if fit is None:
            return "no models are stored"
        if fit.until > self.issued:
            return "the stored models have seen later readings"
        for change, mark in self.marks.items():
            if fit.marks.get(change) != mark:
                return change
        if self.until - self.since > _GROWTH * (fit.until - fit.since):
            return "the record has grown"
        # The first time after the newest reading is that of the refit which learned from it.
        refits = cron_times(self.network.schedule.refit, self.network.timezone, fit.until)
        if any(time <= self.until for time in islice(refits, _REFITS_MISSED, _REFITS_MISSED + 1)):
            if not self.unattended:
                return "scheduled refits were missed"
            # Whatever stops the refits would stop the forecasts too, if they took its work on.
            self.warnings.append("the models are old, since refits were missed; see to that flow")
        return None

    @cached_property
    def _history(self) -> xr.Dataset:
        history = load(self.network, self.workdir, self.since, self.until)
        self.warnings += history.attrs["warnings"]
        return history.sel(time=slice(None, self.until))


def history_of(network: Network, stations: int) -> pd.Timedelta:
    """How far back a fit looks, in whole steps. It is bounded, so that its cost stays flat."""
    if network.compute.history is not None:
        return max(network.compute.history // network.step, 1) * network.step
    affordable = max(_MOST_VALUES // (max(stations, 1) * len(network.variables)), _FEWEST_STEPS)
    return min(_USUAL_HISTORY // network.step, affordable) * network.step


def held_out_scores(forecaster: Forecaster) -> dict[str, Any]:
    """Per lead: the coverage of the 90 % band, and each model's mean absolute error."""
    skill = forecaster.blend.skill()
    errors = {f"{name}_mae": skill["mae"].sel(model=name).values for name in skill["model"].values}
    return {"coverage": skill["coverage"].values} | dict(reversed(errors.items()))


def live_skill(
    network: Network, workdir: Path, observed: xr.DataArray, remember: bool = True
) -> dict[str, Any] | None:
    """How the forecasts that were published lately have done against ``observed``."""
    name = str(observed.name)
    path = workdir / "state" / f"{name}.scores.npz"
    published = {issue_of(folder): folder / "stations.nc" for folder in published_runs(workdir)}
    earlier, until = _load(Scorecard, path), observed.indexes["time"][-1]
    if earlier is not None and earlier.until > until:
        earlier, remember = None, remember and not any(issued > until for issued in published)
    card = Scorecard.of(published, observed, network.target(name), earlier)
    if remember:
        with turn(workdir, "state"):
            _save(card, path)
    return card.summary()


def _load(kind: type[State], path: Path) -> State | None:
    try:
        return kind.load(path)
    except Exception:  # damage can take any form, and the cure is always to make it again
        log.debug("%s was not loaded", path, exc_info=path.exists())
        return None


def _save(state: Stored, path: Path) -> None:
    for leftover in path.parent.glob(".partial-*.npz"):
        leftover.unlink()
    state.save(path)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]
