"""Gathers what the report shows of each variable, and fills in the page."""

import dataclasses
from pathlib import Path
from typing import Any

import pandas as pd

from fdcore.notes import Note, expendable
from fdcore.numerics.quantiles import MEDIAN
from fdcore.outlook.derived import index_forecasts
from fdcore.outlook.exceedances import threshold_alerts
from fdcore.outlook.result import Run
from fdcore.outlook.summary import Peaks, answer, leading_threshold
from fdcore.products.report.charts.figures import model_colours
from fdcore.products.report.render import MOST_CHARTS, MOST_ROWS, write_page
from fdcore.products.report.sections.air_quality import Index, index_of
from fdcore.products.report.sections.cycles import Cycle, cycles
from fdcore.products.report.sections.fan import Fans, picker
from fdcore.products.report.sections.health import COLOURS, Health, health
from fdcore.products.report.sections.maps import Atlas, atlas, placed
from fdcore.products.report.sections.sarh import Dynamics, dynamics
from fdcore.products.report.sections.skill import Skill, skill
from fdcore.spatial.boundary import read_boundary
from fdcore.text.formats import units_text
from fdcore.text.formatter import Formatter

MOST_MAP_TIMES = 96
MOST_PICKER_VALUES = 1_000_000


@dataclasses.dataclass
class Station:
    number: int
    name: str
    basis: str
    silent: bool
    newest_reading: pd.Timestamp | None
    peak_time: pd.Timestamp
    peak: float
    low: float
    high: float
    chances: list[float]  # the highest of each threshold


@dataclasses.dataclass
class Section:
    name: str
    label: str
    units: str
    answer: list[str]
    alerts: list[dict[str, Any]]
    thresholds: dict[str, str]
    leading: str | None  # the threshold that the answer is about
    lowest: bool
    placed: bool
    stations: list[Station]  # worst first
    charts: list[str] = dataclasses.field(default_factory=list)  # of the first stations
    picker: dict[str, Any] | None = None
    models: dict[str, str] = dataclasses.field(default_factory=dict)  # the colour of each
    atlas: Atlas | None = None
    skill: Skill | None = None
    health: Health | None = None
    cycles: list[Cycle] = dataclasses.field(default_factory=list)
    dynamics: Dynamics | None = None


def write_report(run: Run, path: Path) -> None:
    """A figure that cannot be drawn is left out, and joins the run's warnings."""
    alerts, say, areas = threshold_alerts(run), run.network.formatter(), None
    if run.network.grid.boundary is not None:
        with expendable(Note("text", text="The report's maps have no boundary"), run.warnings):
            areas = read_boundary(run.network.grid.boundary).geometry.to_numpy()
    sections = [_section(run, name, alerts, areas, say) for name in run.forecasts]
    sections.sort(key=lambda section: not section.alerts)
    indices: list[Index] = []
    for forecast in index_forecasts(run):
        with expendable(
            Note("text", text=f"The report does not show the index {forecast.table.name}"),
            run.warnings,
        ):
            indices += filter(None, [index_of(run, forecast, areas, say)])
    shown = {"sections": sections, "indices": indices, "flags": COLOURS}
    write_page("report.html", path, run.network, run=run, **shown)


def _section(
    run: Run, name: str, alerts: list[dict[str, Any]], areas: Any, say: Formatter
) -> Section:
    target, peaks, share = run.network.target(name), Peaks.of(run, name), len(run.forecasts)
    section = Section(
        name=name,
        label=say.name(run.label(name)),
        units=units_text(run.units(name)),
        answer=answer(run, name, alerts, say.language),
        alerts=[alert for alert in alerts if alert["variable"] == name],
        thresholds={
            t.name: say.threshold(t, target.step, run.units(name)) for t in target.thresholds
        },
        leading=leading_threshold(run, name, alerts).name if target.thresholds else None,
        lowest=peaks.lowest,
        placed=bool(len(placed(run, peaks.order))),
        stations=_stations(run, name, peaks)[: max(MOST_ROWS // share, 1000)],
    )
    with expendable(Note("text", text=f"The report lacks charts of {name}"), run.warnings):
        fans, listed = Fans.of(run, name, say), peaks.order[: len(section.stations)]
        section.charts = fans.charts(listed[: max(3, MOST_CHARTS // share)])
        section.models = model_colours(fans.model_names)
        section.picker = picker(fans, listed, MOST_PICKER_VALUES // min(share, 2))
    with expendable(Note("text", text=f"The report has no map of {name}"), run.warnings):
        section.atlas = atlas(run, name, peaks, areas, max(MOST_MAP_TIMES // (share + 1), 24), say)
    with expendable(
        Note("text", text=f"The report does not show the skill for {name}"), run.warnings
    ):
        section.skill = skill(run, name, say)
    with expendable(
        Note("text", text=f"The report does not show the health of {name}"), run.warnings
    ):
        section.health = health(run, name, say)
    with expendable(
        Note("text", text=f"The report does not show the models of {name}"), run.warnings
    ):
        section.cycles = cycles(run, name, say)
        section.dynamics = dynamics(run, name, peaks.order[0], areas, say)
    return section


def _stations(run: Run, name: str, peaks: Peaks) -> list[Station]:
    forecast, names, times = run.forecasts[name], run.stations, run.times
    chances = forecast["exceed"].max("lead").transpose("station", "threshold").values
    basis, newest, silent = forecast["basis"].values, run.newest_readings(name), run.silent(name)
    return [
        Station(
            number=number,
            name=names[number],
            basis=basis[number],
            silent=silent[number],
            newest_reading=newest[number],
            peak_time=times[peaks.lead[number]],
            peak=peaks.quantiles[number, MEDIAN],
            low=peaks.quantiles[number, 0],
            high=peaks.quantiles[number, -1],
            chances=chances[number].tolist(),
        )
        for number in peaks.order.tolist()
    ]
