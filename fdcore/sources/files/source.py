"""The ``files`` source: whatever matches a path, each file read again only when it changes."""

import logging
import re
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path
from typing import Any

from fdcore.errors import InputError, unknown
from fdcore.notes import Note, cause_of
from fdcore.settings import Network
from fdcore.settings.files import FilesSource
from fdcore.settings.preset import folded
from fdcore.sources.batch import EVERYWHERE, Batch

from .contents import Contents, Series, Unfinished
from .discovery import matching_files
from .layout.parse import Request
from .layout.titles import file_stem
from .layout.vocabulary import is_variable
from .matching import PIECE_ROWS, Vocabulary, in_pieces, network_series
from .read import FRESH_SECONDS, read_files

log = logging.getLogger(__name__)

_BATCH_SERIES = 2000  # small files travel together
_MOST_WARNINGS, _MOST_NAMES = 20, 200
_PROGRESS_SECONDS = 2


def read(source: FilesSource, network: Network, cursor: dict[str, Any]) -> Iterator[Batch]:
    """The cursor comes whole with the last batch, and forgets the files that are gone."""
    named = list(source.units) if isinstance(source.units, dict) else []
    named += [source.variable] if source.variable and source.layout == "wide" else []
    if strange := [name for name in named if name not in network.variables]:
        yield Batch(refusal=f"{source.label}: {unknown('variable', strange[0], network.variables)}")
        return
    besides = [network.stations.path] if network.stations else []
    root, states = matching_files(source.path, besides + [p for p in [network.grid.boundary] if p])
    if not states:
        problem = Note("no_file_matches", path=source.path)
        pattern = str(source.path.relative_to(root))
        emptied = "files" in cursor and (root == source.path or re.search(r"[*?\[]", pattern))
        yield Batch(warnings=[problem]) if emptied else Batch(refusal=problem)
        return
    yield from _Pass(source, network, cursor, root, states).batches()


def absent_variables(network: Network, cursors: Iterable[dict[str, Any]]) -> str | None:
    """The complaint about a variable that none of the files has, given each source's cursor."""
    cursors = list(cursors)
    offered = [label for cursor in cursors for label in cursor.get("columns", ())]
    if not offered or not all(isinstance(source, FilesSource) for source in network.sources):
        return None
    found = {name for cursor in cursors for name in cursor.get("variables", ())}
    absent = [name for name in network.variables if name not in found]
    absent += [name for name in network.variables if _column_slipped(name, network, cursors)]
    return _no_column(absent[0], network, offered, "no source has") if absent else None


def _column_slipped(name: str, network: Network, cursors: list[dict[str, Any]]) -> bool:
    """A wide table needs no `column`, and so would hide a slip that loses another source."""
    about, vocabulary = network.variables[name], Vocabulary(network)
    labels = {label for cursor in cursors for label in cursor.get("columns", ())}
    if not about.column or any(is_variable(label, {folded(about.column)}) for label in labels):
        return False
    usual = set(map(folded, (name, *about.spellings)))
    return any(
        is_variable(label, usual) or get_close_matches(about.column, [label], cutoff=0.75)
        for cursor in cursors
        if name not in cursor.get("variables", ())
        for label in cursor.get("columns", ())
        if not vocabulary.wants(label, None)
    )


class _Pass:
    """One look at a source's files."""

    def __init__(
        self,
        source: FilesSource,
        network: Network,
        cursor: dict[str, Any],
        root: Path,
        states: dict[str, list[int]],
    ) -> None:
        self.source, self.network, self.root, self.states = source, network, root, states
        self.vocabulary = Vocabulary(network, source.variable)
        earlier = cursor.get("files", {})
        self.done = {name: state for name, state in states.items() if earlier.get(name) == state}
        self.variables = dict.fromkeys(cursor.get("variables", ()))
        self.columns = dict.fromkeys(cursor.get("columns", ()))
        self.date_order = cursor.get("date_order")
        self.held: list[Series] = []
        self.places: dict[str, tuple[float, float]] = {}
        self.warnings: list[Note] = []
        self.started = time.time()

    def batches(self) -> Iterator[Batch]:
        source, vocabulary = self.source, self.vocabulary
        new = {self.root / name: name for name in self.states if name not in self.done}
        request = Request(source, self.network.timezone, vocabulary.known, vocabulary.wants, True)
        rows = 0
        for path, result in read_files(_announced(list(new)), request, self.date_order):
            try:
                if isinstance(result, InputError):
                    raise result
                rows += self._take(path, result)
                whole = not result.cut_off
            except Unfinished as problem:
                self.warnings.append(Note("file_read_again", cause=cause_of(problem)))
                whole = False
            except InputError as problem:
                yield Batch(refusal=str(problem))
                continue
            state = self.states[new[path]]
            # A last line that was held back is taken once the file has been at rest.
            if whole or self.started - state[1] / 1e9 >= FRESH_SECONDS:
                self.done[new[path]] = state
            if rows >= PIECE_ROWS or len(self.held) >= _BATCH_SERIES:
                yield from self._release()
                rows = 0
        yield from self._release()
        if self.columns and not self.variables:
            named = source.variable in self.network.variables
            wanted = str(source.variable) if named else self.network.targets[0].variable
            subject = f"{source.label} has none of the network's variables: there is no"
            yield Batch(refusal=_no_column(wanted, self.network, self.columns, subject))
        else:
            yield self._last_batch()

    def _take(self, path: Path, contents: Contents) -> int:
        matched = list(
            network_series(contents, str(path), self.network, self.vocabulary, self.source)
        )
        roles = {self.network.variables[series.variable].role for series in matched}
        if "forecast" not in roles and all(s.unnamed_station for s in matched) and self._one_place:
            matched = [replace(series, stations=[EVERYWHERE]) for series in matched]
        else:
            self.places |= contents.places
        self.held += matched
        self.variables |= dict.fromkeys(series.variable for series in matched)
        if len(self.columns) < _MOST_NAMES:
            self.columns |= dict.fromkeys(contents.variables[:_MOST_NAMES])
        self.date_order = contents.guesses.get("date_order", self.date_order)
        self.warnings += contents.warnings
        if not matched:
            self.warnings.append(
                Note("file_without_variables", file=path, columns=contents.variables)
            )
        return sum(len(series.time) for series in matched)

    @cached_property
    def _one_place(self) -> bool:
        """Whether the files' names differ only by their dates, and so are not stations."""
        stems = (str(Path(name).parent / file_stem(name)) for name in self.states)
        return len({re.sub(r"(19|20)\d\d[-_.\dT/]*", "", stem) for stem in stems}) == 1

    def _release(self) -> Iterator[Batch]:
        held, self.held = self.held, []
        return map(Batch, in_pieces(held))

    def _last_batch(self) -> Batch:
        warnings = list(dict.fromkeys(self.warnings))
        if (more := len(warnings) - _MOST_WARNINGS) > 1:
            warnings[_MOST_WARNINGS:] = [
                Note("more_file_warnings", source=self.source.label, count=more)
            ]
        cursor = {
            "files": self.done,
            "variables": list(self.variables),
            "columns": list(self.columns),
            "date_order": self.date_order,
        }
        return Batch(None, cursor, self.places, warnings)


def _announced(paths: list[Path]) -> Iterator[Path]:
    said = -float("inf")
    for number, path in enumerate(paths, 1):
        if time.monotonic() - said >= _PROGRESS_SECONDS:
            said = time.monotonic()
            log.info(
                "Reading %s%s", path.name, f" ({number:,} of {len(paths):,})" * (len(paths) > 1)
            )
        yield path


def _no_column(name: str, network: Network, offered: Iterable[str], subject: str) -> str:
    sought = network.variables[name].column or name
    labels: dict[str, str] = {}
    for label in offered:  # a wide table's variable goes by the network's name, and is no column
        if label != name:
            labels[folded(label)] = label
    nearest = get_close_matches(folded(sought), labels, n=1, cutoff=0.4)
    hint = f"; the nearest is {labels[nearest[0]]!r}" if nearest else ""
    return (
        f"{subject} column {sought!r}{hint}. Set `column` in [variables.{name}] to one of: "
        f"{', '.join(list(labels.values())[:30])}; for a table with a column for each station, "
        "set `variable` in [[sources]]"
    )
