import gzip
import io
import tarfile
import zipfile
from datetime import datetime, time, timedelta

import openpyxl
import pandas as pd
import pytest

from fdcore.errors import InputError
from tests.sources.files.spellings import FOUR, A, B, by_hour, read_back


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def test_a_workbook_may_have_a_sheet_for_each_station_and_one_of_notes():
    one, two = datetime(2024, 5, 21, 0, 59, 59, 999000), datetime(2024, 5, 21, 2)
    data = workbook(
        Notes=[["Measured by us"], ["in May"]],
        Norte=[["time", "pm25"], [one, 1], [two, 2]],
        Sur=[
            [],
            [None, "date", "hour", "pm25"],
            *([None, two.date(), time(h), h + 2] for h in (1, 2)),
        ],
    )
    assert by_hour(data) == FOUR
    assert [row[1:] for row in by_hour(data, sheet="Sur")] == [("01", 3), ("02", 4)]
    with pytest.raises(InputError, match="did you mean 'Sur'"):
        by_hour(data, sheet="Sud r")


def test_a_workbooks_own_numbers_and_hours_are_not_taken_for_text():
    day = datetime(2024, 5, 21)
    data = workbook(
        a=[["date", "time", "pm25"], [day, time(23), 1.234], [day, timedelta(1), "5,5"]]
    )
    assert [row[1::2] for row in read_back(data)[0]] == [
        ("2024-05-21T23:00:00", 1.234),
        ("2024-05-22T00:00:00", 5.5),
    ]


def test_parquet_keeps_its_index_its_zone_and_its_short_floats():
    index = pd.DatetimeIndex([A], tz="Asia/Tokyo")
    data = pd.DataFrame({"007": [13.3], "7": [None]}, index, dtype="float32").to_parquet()
    assert read_back(data)[0] == [("007", "2024-05-20T16:00:00", "value", 13.3)]


def test_a_zip_gives_all_its_tables_and_names_what_else_it_holds():
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("Norte.csv", f"time,pm25\n{A},1\n{B},2\n")
        archive.writestr("Sur.csv", f"time,pm25\n{A},3\n{B},4\n")
        archive.writestr("README.txt", "About these files\nThey are ours\n")
        archive.writestr("__MACOSX/._Sur.csv", b"\0\5\x16\7")
    assert by_hour(stream.getvalue()) == FOUR
    assert ["README.txt" in warning for warning in read_back(stream.getvalue())[1].warnings] == [
        True
    ]


def test_a_tar_archive_is_opened_and_a_cut_one_is_refused():
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as archive:
        for name in ("./data/7.csv", "./data/._7.csv"):
            text = f"time,pm25\n{A},1.5\n{B},2.125\n".encode()
            entry = tarfile.TarInfo(name)
            entry.size = len(text)
            archive.addfile(entry, io.BytesIO(text))
    assert read_back(gzip.compress(packed.getvalue()), name="x.tar.gz")[0] == [
        ("7", "2024-05-21T01:00:00", "pm25", 1.5),
        ("7", "2024-05-21T02:00:00", "pm25", 2.125),
    ]
    with pytest.raises(InputError, match="damaged"):
        read_back(packed.getvalue()[:550], name="x.tar")
