"""What an analysis used or left out, gathered from its variables' results."""

from collections.abc import Mapping, Sequence

import xarray as xr


def notes_of(results: Mapping[str, xr.Dataset]) -> list[str]:
    return [f"{name}: {note}" for name, result in results.items() for note in result.attrs["notes"]]


def with_notes(dataset: xr.Dataset, notes: Sequence[str]) -> xr.Dataset:
    """A line each in the attribute ``notes``, which is absent if there are none."""
    return dataset.assign_attrs(notes="\n".join(notes)) if notes else dataset
