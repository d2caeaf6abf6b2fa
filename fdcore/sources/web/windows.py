"""A feed that is asked for one period at a time, forwards to now and backwards to its start."""

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from fdcore.notes import Note
from fdcore.settings import Network
from fdcore.settings.web import WebSource, WindowedSource
from fdcore.sources.batch import Batch, SourceDown

from .client import Client, TooMuch

MOST_ROWS = 2_000_000  # of one period, which is held in memory
_DAY = pd.Timedelta(days=1)
_NARROWEST, _WIDEST = pd.Timedelta(hours=1), 360 * _DAY
_LONGEST_SILENCE = 30 * _DAY  # that is asked for again, in case a logger uploads it late

# The readings of (start, end], page by page. Others may come too; they are dropped.
Fetch = Callable[[pd.Timestamp, pd.Timestamp], Iterator[Batch]]


@dataclass(frozen=True)
class Pace:
    history: pd.Timedelta  # read at first, unless the source has a `start`
    window: pd.Timedelta  # the first period asked for
    few: int  # readings, under which the next period is twice as long


def now() -> pd.Timestamp:
    return pd.Timestamp.now("UTC").tz_localize(None).floor("s")


def start_of(source: WebSource, network: Network) -> pd.Timestamp | None:
    """The source's ``start`` in UTC. Without an offset it is in the network's zone."""
    if source.start is None:
        return None
    start = pd.Timestamp(source.start)
    if start.tz is None:
        start = start.tz_localize(network.timezone, ambiguous=True, nonexistent="shift_forward")
    return start.tz_convert(None)


class Period:
    """What a source's feeds are to cover. It is settled at the first pull, and then kept.

    History counts back from the ``newest`` reading on offer, so a closed network has one too.
    """

    def __init__(
        self,
        source: WindowedSource,
        network: Network,
        cursor: dict[str, Any],
        pace: Pace,
        newest: Callable[[], pd.Timestamp | None],
    ) -> None:
        self.pace, self.overlap, self.now = pace, source.overlap, now()
        self.stored = cursor
        if "period" in cursor:
            self.start, self.entry = map(pd.Timestamp, cursor["period"])
        else:
            last = min(newest() or self.now, self.now).ceil("s")
            given = start_of(source, network)
            # Periods are open at their start, and a reading at `start` itself is wanted.
            self.start = last - pace.history if given is None else given - pd.Timedelta(seconds=1)
            self.entry = max(self.start, last - pace.window + 2 * _DAY)
        ahead = any(variable.role == "known_ahead" for variable in network.variables.values())
        self.end = self.now + _DAY + (network.horizon if ahead else pd.Timedelta(0))
        self.cursor = {"period": [self.start.isoformat(), self.entry.isoformat()]}


class Windows:
    """Its cursor holds how far back it has read, and the time of its newest reading."""

    def __init__(
        self,
        key: str,
        label: Note,
        client: Client,
        period: Period,
        fetch: Fetch,
        first: pd.Timestamp | None = None,
    ) -> None:
        """``first`` is when the service says that the readings begin."""
        self.key, self.label = key, label
        self._client, self._period, self._fetch = client, period, fetch
        self._start = period.start if first is None else max(period.start, first.floor("s") - _DAY)
        entry = max(period.entry, min(self._start, period.now))
        self._oldest, self._newest = map(pd.Timestamp, period.stored.get(key, [entry, entry]))
        # If the period was too much last time, with no time left to narrow it, begin narrower.
        failures = min(period.stored.get("failures", {}).get(key, 0), 2)
        self._width, self._widest = period.pace.window / 4**failures, _WIDEST
        self._placed: set[str] = set()

    def recent(self) -> Iterator[Batch]:
        period, edge = self._period, self._oldest
        if self.key in period.stored:
            edge = max(period.start, self._newest - period.overlap)
        while edge < period.end:
            edge, batch = yield from self._window(edge, period.end)
            silent = min(edge, period.now).floor("D") - _LONGEST_SILENCE
            times = [] if batch.readings is None else batch.readings["time"]
            heard = times[times <= period.now].nlargest(1) if len(times) else []
            self._newest = max(self._newest, silent, *heard).floor("s")
            yield self._with_cursor(batch)

    def older(self) -> Iterator[Batch]:
        while self._oldest > self._start:
            self._oldest, batch = yield from self._window(self._oldest, self._start)
            # A mooring may have moved: the newest place is the one to keep.
            places = {name: at for name, at in batch.places.items() if name not in self._placed}
            yield self._with_cursor(replace(batch, places=places))

    def _window(
        self, edge: pd.Timestamp, goal: pd.Timestamp
    ) -> Generator[Batch, None, tuple[pd.Timestamp, Batch]]:
        """How far it got from ``edge`` towards ``goal``, and the readings on the way."""
        lost = self._client.lost
        while True:
            width = min(self._width.ceil("s"), abs(goal - edge))
            start, end = (edge, edge + width) if goal > edge else (edge - width, edge)
            pages: list[Batch] = []
            try:
                self._collect(start, end, pages)
                break
            except SourceDown as error:
                patient = self._client.lost - lost < 2 * self._client.timeout
                if isinstance(error, TooMuch) and width > _NARROWEST and patient:
                    self._width = self._widest = width / 2
                    continue
                yield _within(pages, start, end)  # kept, but asked for again
                raise
        batch = _within(pages, start, end)
        count = 0 if batch.readings is None else len(batch.readings)
        if width >= self._width and count < self._period.pace.few:
            self._width = min(2 * self._width, self._widest)
        return end if goal > edge else start, batch

    def _collect(self, start: pd.Timestamp, end: pd.Timestamp, pages: list[Batch]) -> None:
        held = 0
        for page in self._fetch(start, end):
            pages.append(page)
            held += 0 if page.readings is None else len(page.readings)
            if held > MOST_ROWS:
                raise TooMuch(Note("web_too_many_readings", count=MOST_ROWS))

    def _with_cursor(self, batch: Batch) -> Batch:
        self._placed |= batch.places.keys()
        reached = [self._oldest.isoformat(), self._newest.isoformat()]
        return replace(batch, cursor={self.key: reached})


def _within(pages: list[Batch], start: pd.Timestamp, end: pd.Timestamp) -> Batch:
    """A server may ignore the period that it was asked for."""
    if not pages:
        return Batch()
    rows = pd.concat([page.readings for page in pages], ignore_index=True)
    rows = rows[rows["time"].between(start, end, inclusive="right") & rows["value"].notna()]
    return Batch(rows, places={name: at for page in pages for name, at in page.places.items()})
