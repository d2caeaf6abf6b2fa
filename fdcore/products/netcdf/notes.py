"""What an analysis used or left out, gathered from its variables' results."""

from collections.abc import Mapping

import xarray as xr

from fdcore.notes import Note


def notes_of(results: Mapping[str, xr.Dataset]) -> list[Note]:
    return [n.about(name) for name, result in results.items() for n in result.attrs["notes"]]
