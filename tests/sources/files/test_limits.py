import gzip
import io
import tracemalloc
import zipfile

import netCDF4
import openpyxl
import pytest

from fdcore.errors import InputError
from fdcore.sources.files import limits
from fdcore.sources.files.decode.unpack import bytes_of
from tests.sources.files.spellings import read_back


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "x.csv").open("wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    with pytest.raises(InputError, match=r"x\.csv holds more than the limit of 2 GB"):
        bytes_of(tmp_path / "x.csv")


def test_a_stream_past_the_limit_is_refused_without_being_kept():
    data = gzip.compress(b"0" * 10_000_000) * 1000
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="200 times its size"):
            read_back(data)
        assert tracemalloc.get_traced_memory()[1] < 120_000_000
    finally:
        tracemalloc.stop()


def test_the_files_of_an_archive_count_together(monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 1500)
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        for name in "ab":
            archive.writestr(name, gzip.compress(b"time,pm25\n" + b"2024-05-21,1\n" * 70))
    with pytest.raises(InputError, match="unpacks to more than"):
        read_back(stream.getvalue())


@pytest.mark.parametrize(
    "rows", ["2024-05-21{0}\n" * 3, "2024-05-21,1\n" * 500 + "2024-05-22{0}\n"]
)
def test_too_many_columns_are_refused(rows):
    with pytest.raises(InputError, match="20,001 columns, more than the limit of 20,000"):
        read_back("time,a\n" + rows.format(",1" * 20_000))


def test_a_stray_cell_in_the_corner_of_a_sheet_is_refused_before_room_is_made_for_it():
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "time", 1
    book.save(stream := io.BytesIO())
    with pytest.raises(InputError, match="17,179,869,184 cells"):
        read_back(stream.getvalue())


def test_netcdf_that_declares_more_than_it_holds_is_refused(tmp_path):
    with netCDF4.Dataset(tmp_path / "x.nc", "w") as file:
        file.createDimension("time", 10**10)
        file.createVariable("time", "f8", "time", zlib=True).units = "hours since 2024-01-01"
    with pytest.raises(InputError, match="more than the limit"):
        read_back((tmp_path / "x.nc").read_bytes())
