import json

import pytest

from fdcore.errors import InputError
from tests.sources.files.spellings import A, B, read_back

RECORDS = [{"site": "7", "time": A, "pm25": 1.5}, {"site": "7", "time": B, "pm25": 2.125}]
RIGHT = [("7", "2024-05-21T01:00:00", "pm25", 1.5), ("7", "2024-05-21T02:00:00", "pm25", 2.125)]


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(RECORDS),
        "\n".join(map(json.dumps, RECORDS)),
        json.dumps({"meta": {"links": [{"next": None}]}, "results": RECORDS}, indent=1),
        json.dumps({"hourly": {"time": [A, B], "site": ["7", "7"], "pm25": [1.5, 2.125]}}),
        json.dumps({"columns": [*RECORDS[0]], "data": [[*r.values()] for r in RECORDS]}),
        json.dumps([[*RECORDS[0]], *([*r.values()] for r in RECORDS)]),
        json.dumps({key: {"0": RECORDS[0][key], "1": RECORDS[1][key]} for key in RECORDS[0]}),
        json.dumps({"site": 7, "made": B, "data": [{**r, "site": []} for r in RECORDS]}),
        json.dumps([{**r, "site": {"id": 7}, "tags": []} for r in RECORDS]),
        json.dumps([*RECORDS, {"site": "7\ud800", "time": "2024-05-21 03:00", "pm25": None}]),
    ],
)
def test_a_saved_reply_of_an_api_is_a_table(text):
    assert read_back(text)[0] == RIGHT


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (json.dumps(RECORDS)[:-9], "still being written"),
        ("[" * 100_000, "damaged JSON"),
        (json.dumps({"type": "FeatureCollection", "features": RECORDS}), "without a list"),
    ],
    ids=["cut off", "too deep", "a layer"],
)
def test_other_json_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        read_back(text)


def test_a_web_page_is_read_only_where_it_passes_for_a_workbook():
    page = f"""<html><style>td {{}}</style><table>
        <tr><th rowspan=2>time<th colspan="2">Peña &amp; Sur<th>Norte
        <tr><th>pm25<th>no2<th>pm25
        <tr><td>{A}</td> <td><b>1</b>.5</td> <td>&nbsp;</td> <td>3</td></table>"""
    assert [(row[0], *row[2:]) for row in read_back(page, name="x.xls")[0]] == [
        ("Peña & Sur", "pm25", 1.5),
        ("Norte", "pm25", 3),
    ]
    with pytest.raises(InputError, match="web page"):
        read_back(page, name="report.html")
    with pytest.raises(InputError, match="web page"):
        read_back("<table><![x <br>", name="x.xls")
