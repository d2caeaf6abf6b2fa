"""The order of asking: every feed's newest readings first, then history while time remains."""

import logging
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import Any, Protocol

from fdcore.errors import InputError, some_of
from fdcore.settings.web import WebSource
from fdcore.sources.batch import Batch, SourceDown

from .client import Client, Failed, OutOfTime

log = logging.getLogger(__name__)

_PATIENCE = 3  # time-outs' worth of failures in a row, after which the rest is not asked
MOST_NAMED = 3  # feeds or stations in one warning


class Feed(Protocol):
    """What can fail by itself: a sensor, a buoy. Its cursor is under its ``key``."""

    @property
    def key(self) -> str: ...

    @property
    def label(self) -> str: ...

    def recent(self) -> Iterator[Batch]: ...

    def older(self) -> Iterator[Batch]: ...


def read_feeds(
    source: WebSource,
    cursor: dict[str, Any],
    connect: Callable[[], Client],
    find: Callable[[Client], tuple[Batch, list[Feed]]],
) -> Iterator[Batch]:
    """``find`` gives a batch with the stations' places, and the feeds."""
    try:
        with closing(connect()) as client:
            log.info("Asking %s", source.label)
            for batch in _found_and_read(source, cursor, client, find):
                asked = {"asked": list(client.asked)} if client.asked else {}
                warnings = [f"{source.label}: {warning}" for warning in batch.warnings]
                yield Batch(batch.readings, batch.cursor | asked, batch.places, warnings)
    except InputError as error:
        # Settings that once worked are not at fault: a server that reloads forgets its data sets.
        if cursor:
            raise SourceDown(str(error)) from None
        yield Batch(refusal=f"{source.label}: {error}")


def _found_and_read(
    source: WebSource,
    cursor: dict[str, Any],
    client: Client,
    find: Callable[[Client], tuple[Batch, list[Feed]]],
) -> Iterator[Batch]:
    found, feeds = find(client)
    yield found
    turns = _Turns(client, feeds, cursor)
    stop: SourceDown | None = None
    try:
        yield from turns.recent()
        yield from turns.older(source.label)
    except SourceDown as error:
        stop = error
    answered = len(turns.answered)
    if isinstance(stop, OutOfTime) and answered:
        rest = f"{len(feeds) - answered} of {len(feeds)} series" if turns.waiting else "history"
        yield Batch(warnings=[f"{stop} with {rest} still to read; the next pull goes on from here"])
        stop = None
    yield Batch(cursor=turns.cursor(), warnings=turns.warnings() if answered else [])
    if not answered:
        raise SourceDown("; ".join([*turns.problems(), *([str(stop)] if stop else [])]))
    if stop is not None:
        raise stop


class _Turns:
    """Feeds that failed last time go last, so that they cannot keep the others from their turn."""

    def __init__(self, client: Client, feeds: list[Feed], cursor: dict[str, Any]) -> None:
        self.client = client
        before = cursor.get("failures", {})
        self.failures: dict[str, int] = {f.key: before[f.key] for f in feeds if f.key in before}
        passed_over = {key: place for place, key in enumerate(cursor.get("waiting", []))}
        self.waiting = deque(
            sorted(feeds, key=lambda f: (before.get(f.key, 0), passed_over.get(f.key, len(feeds))))
        )
        self.answered: list[Feed] = []
        self._problems: dict[str, list[str]] = {}

    def recent(self) -> Iterator[Batch]:
        while self.waiting and not self._patience_is_spent():
            feed = self.waiting[0]
            try:
                yield from feed.recent()
            except (Failed, InputError) as error:
                self._note(feed, error)
            except OutOfTime:
                if not self.answered:  # it alone took the time, and would do so again
                    self.failures[feed.key] = self.failures.get(feed.key, 0) + 1
                raise
            else:
                self.answered.append(feed)
                self.failures.pop(feed.key, None)
            self.waiting.popleft()
        for feed in self.waiting:
            self._problems.setdefault("not asked, after those failures", []).append(feed.label)

    def older(self, label: str) -> Iterator[Batch]:
        """A period of each feed in turn, so that their records grow backwards together."""
        self.client.lost, periods = 0.0, 0
        queue = deque((feed, feed.older()) for feed in self.answered)
        while queue and not self._patience_is_spent():
            feed, batches = queue.popleft()
            try:
                batch = next(batches, None)
            except (Failed, InputError) as error:
                self._note(feed, error, "the history of ")
                continue
            if batch is not None:
                if periods % 50 == 0:
                    log.info("%s: reading the history of %d series", label, len(queue) + 1)
                periods += 1
                yield batch
                queue.append((feed, batches))
        if queue:
            self._problems["not asked, after repeated failures"] = ["the rest of the history"]

    def cursor(self) -> dict[str, Any]:
        return {"failures": self.failures, "waiting": [feed.key for feed in self.waiting]}

    def problems(self) -> list[str]:
        return [
            f"{some_of(labels, MOST_NAMED)}: {problem}"
            for problem, labels in self._problems.items()
        ]

    def warnings(self) -> list[str]:
        return [f"{problem}; the next pull asks again" for problem in self.problems()]

    def _note(self, feed: Feed, error: Exception, part: str = "") -> None:
        self._problems.setdefault(str(error), []).append(part + feed.label)
        if not part:
            self.failures[feed.key] = self.failures.get(feed.key, 0) + 1

    def _patience_is_spent(self) -> bool:
        return self.client.lost >= _PATIENCE * self.client.timeout
