"""What an analysis used or left out, gathered from its variables' results."""

from collections.abc import Mapping

import xarray as xr

from fdcore.notes import Note


def as_note(note: str) -> Note:
    return note if isinstance(note, Note) else Note("text", text=note)


def notes_of(results: Mapping[str, xr.Dataset]) -> list[Note]:
    return [
        as_note(n).about(name) for name, result in results.items() for n in result.attrs["notes"]
    ]
