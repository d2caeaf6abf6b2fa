"""Warnings as values. Their wording, in every language, is in ``text/notes/``."""

import errno
import logging
import re
import string
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import PurePath
from typing import Any, Self

import pandas as pd

from .errors import InputError
from .stored import Stored
from .text.formats import format_duration, names_text
from .text.formatter import Formatter
from .text.i18n import note_templates

log = logging.getLogger(__name__)

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_MAX_NAMES = 8
_LIBRARY = Formatter("en", "UTC")
# The folders of an absolute path, but not of an address or of a unit such as m3/s.
_FOLDERS = re.compile(r"""(?<![^\s'"(=])(?:/|[A-Za-z]:\\)(?:[^\s/\\:'"]+[/\\])+""")


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Note(str, Stored, key="note"):
    """What happened, to which variable and stations, with the numbers that go with it.

    ``code`` names a template in ``text/notes/``, and ``worded`` fills it in for a network's
    readers. A note is also the ``str`` of its plain English, since programs read
    ``Forecaster.notes`` as text; nothing in fdcast reads that text back.

    >>> note = Note("silent", variable="o3", stations=["Suba"], span=pd.Timedelta("3h"))
    >>> print(note)
    o3: no reading for 3h or more at Suba
    >>> note.worded(Formatter("es", "UTC", labels={"o3": "Ozone"}))
    'Ozono: sin lecturas desde hace 3h o más en Suba'
    """

    code: str
    variable: str | None
    stations: tuple[str, ...]
    values: dict[str, Any]

    def __new__(
        cls,
        code: str,
        variable: str | None = None,
        stations: Iterable[object] = (),
        values: Mapping[str, Any] | None = None,
        **more: Any,
    ) -> Self:
        names, held = tuple(map(str, stations)), {**(values or {}), **more}
        note = super().__new__(cls, _Template(_LIBRARY).fill(code, variable, names, held))
        vars(note).update(code=code, variable=variable, stations=names, values=held)
        return note

    __repr__ = str.__repr__

    def __reduce__(self) -> tuple[Any, ...]:
        return Note, (self.code, self.variable, self.stations, self.values)

    def about(self, variable: str) -> "Note":
        """The same note, said of ``variable``."""
        return Note(self.code, variable, self.stations, self.values)

    def because(self, error: BaseException) -> "Note":
        """This note, followed by the cause that ``error`` gives."""
        return Note("because", self.variable, self.stations, what=self, cause=cause_of(error))

    def worded(self, fmt: Formatter) -> str:
        """In ``fmt``'s language and zone, with display names and without the server's paths."""
        return _Template(fmt).fill(self.code, self.variable, self.stations, self.values)


def cause_of(error: BaseException) -> Note:
    """Raise ``TooLittleData(Note(...))``, and the cause is translated with the rest."""
    if error.args and isinstance(error.args[0], Note):
        return error.args[0]
    text = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return Note("text", text=text)


def notes_of(results: Mapping[str, Any]) -> list[Note]:
    """The notes in the ``attrs`` of each variable's result, said of that variable."""
    return [n.about(name) for name, result in results.items() for n in result.attrs["notes"]]


@contextmanager
def expendable(loss: Note, notes: list[Note]) -> Iterator[None]:
    """A part that the work can do without. If it fails, ``loss`` and the cause join ``notes``.

    A full disk is no part's own fault, and still stops the work.
    """
    try:
        yield
    except Exception as error:
        if isinstance(error, OSError) and error.errno in _NO_ROOM:
            raise
        notes.append(loss.because(error))
        log.debug(loss, exc_info=True)


class _Template(string.Formatter):
    """Words each value by its type. ``text/notes/general.toml`` lists the format specs."""

    def __init__(self, fmt: Formatter) -> None:
        self.fmt = fmt

    def fill(
        self, code: str, variable: str | None, stations: tuple[str, ...], values: dict[str, Any]
    ) -> str:
        template = note_templates()[code][self.fmt.language]
        if variable is not None and code == "because":
            values = values | {"what": values["what"].about(variable)}
        elif variable is not None and "{variable}" not in template:
            template = "{variable}: " + template
        return self.format(
            template, variable=variable and self.fmt.label(variable), stations=stations, **values
        )

    def format_field(self, value: Any, format_spec: str) -> str:
        fmt = self.fmt
        match value:
            case Note():
                return value.worded(fmt)
            case PurePath():
                return self._without_folders(str(value), value.name if value.is_absolute() else "")
            case pd.Timestamp():
                return fmt.local(value, year=True) + " UTC" * (fmt.zone == "UTC")
            case pd.Timedelta():
                return fmt.span(value) if format_spec == "words" else format_duration(value)
            case tuple() | list() if format_spec == "sentences":
                return "; ".join(self.format_field(item, "") for item in value)
            case tuple() | list():
                most = int(format_spec) if format_spec.isdigit() else _MAX_NAMES
                spec = "" if format_spec.isdigit() else format_spec
                return names_text([self.format_field(v, spec) for v in value], most, fmt.language)
            case Integral() | Real() if "|" in format_spec:
                one, many = format_spec.split("|")
                return (one if value == 1 else many).replace("#", self.format_field(value, ""))
            case Integral():
                return fmt.figures(int(value), format_spec or ",")
            case Real() if format_spec:
                return fmt.figures(float(value), format_spec)
            case Real():
                return fmt.number(float(value))
            case str() if format_spec == "variable":
                return fmt.label(value)
            case str() if format_spec == "phrase":
                return fmt.phrase(value)
            case str() if format_spec == "paths":
                return self._without_folders(value)
        return format(value, format_spec)

    def _without_folders(self, text: str, elsewhere: str = "") -> str:
        """A path from the config's folder, or the file's bare name if it lies outside."""
        if self.fmt.folder is None:
            return text
        inside = text.replace(str(self.fmt.folder / "_")[:-1], "") if self.fmt.folder.name else text
        return elsewhere if elsewhere and inside == text else _FOLDERS.sub("", inside)
