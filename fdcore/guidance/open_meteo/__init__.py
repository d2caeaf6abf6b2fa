"""Guidance from Open-Meteo: each service's newest run, then history while the limits allow."""

import logging
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from typing import Any

import pandas as pd

from fdcore.guidance.batch import RunBatch
from fdcore.notes import Note, cause_of
from fdcore.settings import Network
from fdcore.settings.open_meteo import OpenMeteoGuidance
from fdcore.sources.batch import SourceDown
from fdcore.sources.web.client import OutOfTime
from fdcore.text.formats import names_text

from .api import KEY_ENV, Api, Refused
from .feed import Feed

log = logging.getLogger(__name__)

BACKFILL_SECONDS = 20.0  # of one pull, so that an hourly run is not held up


def read(
    setting: OpenMeteoGuidance, network: Network, places: pd.DataFrame, cursor: dict[str, Any]
) -> Iterator[RunBatch]:
    placed = places.dropna(subset=["lat", "lon"])
    if unplaced := list(places.index.difference([*placed.index, *network.derived])):
        yield RunBatch(
            refusal=f"{setting.label}: Open-Meteo needs each station's place, and there is none "
            f"for {names_text(unplaced)}; list them with lat and lon under [stations]"
        )
    if placed.empty:
        return
    with closing(Api(setting)) as api:
        if not api.key and not cursor.get("terms_told"):
            yield RunBatch(None, {"terms_told": True}, [Note("meteo_terms", name=KEY_ENV)])
        feeds = [Feed(api, service, network, placed, cursor) for service in setting.services]
        sharing = sum(len(g.services) for g in network.guidance if isinstance(g, OpenMeteoGuidance))
        answered, problems = [], []
        for feed in feeds:
            log.info("Asking Open-Meteo for %s", feed.service)
            try:
                batch = feed.live(sharing)
            except SourceDown as error:
                problem = _of(feed, cause_of(error))
                # Settings that once worked are not at fault.
                if isinstance(error, Refused) and "reply" not in feed.state:
                    yield RunBatch(refusal=f"{setting.label}: {problem}")
                else:
                    problems.append(problem)
            else:
                answered.append(feed)
                yield replace(batch, warnings=[_of(feed, note) for note in batch.warnings])
        if problems and not answered:
            raise SourceDown(Note("web_problems", problems=problems))
        if problems:
            yield RunBatch(warnings=[Note("web_retry", problem=problem) for problem in problems])
        api.backfill = True
        yield from _backfill(answered)


def _backfill(feeds: list[Feed]) -> Iterator[RunBatch]:
    """Whichever service is furthest behind, so that their records grow backwards together."""
    deadline = time.monotonic() + BACKFILL_SECONDS
    while pending := {feed: run for feed in feeds if (run := feed.pending) is not None}:
        feed = max(pending, key=pending.__getitem__)
        try:
            for batch in feed.backfill():
                yield batch
                if time.monotonic() > deadline:
                    raise OutOfTime(Note("http_time_limit"))
        except OutOfTime:
            log.info("Open-Meteo: the next pull goes on backwards from %s", pending[feed].date())
            return
        except Refused as error:
            yield feed.rest(_of(feed, Note("meteo_backfill_refused", cause=cause_of(error))))
        except SourceDown as error:
            problem = Note("web_history_pending", cause=cause_of(error))
            yield RunBatch(warnings=[_of(feed, problem)])
            return


def _of(feed: Feed, note: Note) -> Note:
    return Note("web_source", source=f"Open-Meteo {feed.service}", note=note)
