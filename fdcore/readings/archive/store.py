"""``<workdir>/archive``: the readings, in a file per variable and month."""

from pathlib import Path

import numpy as np
import pandas as pd

from fdcore.disk import ARCHIVE, GUIDANCE
from fdcore.sources.stations.names import namesakes

from .folder import SET_ASIDE, CheckedFolder
from .formats import decode_partition, encode_partition

Month = tuple[pd.DataFrame, str | None]  # the rows, and their units


def archive_folder(workdir: Path) -> Path:
    return Path(workdir) / ARCHIVE


def damaged_files(workdir: Path) -> list[Path]:
    """The damaged files of readings or runs that were set aside, and that nobody has removed."""
    folders = (ARCHIVE, f"{GUIDANCE}/*")
    return sorted(path for f in folders for path in Path(workdir).glob(f"{f}/{SET_ASIDE}/*.nc"))


class Archive(CheckedFolder[Month]):
    FILES = "[!.]*/[0-9][0-9][0-9][0-9]-[0-9][0-9].nc"
    TABLES = ("stations", "namesakes", "places", "axes", "clocks", "arrived")
    LOCK = ".archive.lock"

    def __init__(self, workdir: Path) -> None:
        super().__init__(archive_folder(workdir))

    def months(self, variable: str) -> list[np.datetime64]:
        names = (name.partition("/") for name in self.index["files"])
        return sorted(np.datetime64(file[:7]) for folder, _, file in names if folder == variable)

    def stations(self, variable: str) -> list[str]:
        """In the order that they were first stored."""
        return self.index["stations"].get(variable, [])

    @property
    def arrived(self) -> pd.Timestamp | None:
        """The newest time that the last pull with any news added to, or corrected."""
        text = self.index["arrived"].get("newest")
        return None if text is None else pd.Timestamp(text)

    def read(self, variable: str, month: np.datetime64) -> tuple[pd.DataFrame | None, str | None]:
        """A month's rows and their units; no rows if the file is absent or damaged."""
        return self._read_file(f"{variable}/{month}.nc") or (None, None)

    def stage(
        self, variable: str, month: np.datetime64, rows: pd.DataFrame, units: str | None
    ) -> None:
        """Have ``rows`` be the month's whole contents from the next commit on."""
        name = f"{variable}/{month}.nc"
        contents = encode_partition(rows, variable, units, self.index["places"])
        self._stage_file(name, contents, (rows, units))

    def _decode(self, contents: bytes, path: Path) -> Month:
        return decode_partition(contents, path)

    def _index_contents(self, name: str, decoded: Month) -> None:
        variable, rows = name.partition("/")[0], decoded[0]
        names = [*self.stations(variable), *map(str, rows["station"].unique())]
        self.index["stations"][variable] = list(dict.fromkeys(names))
        self.index["namesakes"] |= dict.fromkeys(namesakes(rows), name)
