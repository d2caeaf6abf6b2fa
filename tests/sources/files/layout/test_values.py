import pytest

from fdcore.errors import InputError
from tests.sources.files.spellings import read_back


def read(*cells, separator=";", **settings):
    rows = (f'2024-05-01 {hour:02}:00{separator}"{cell}"\n' for hour, cell in enumerate(cells))
    return read_back(f"time{separator}pm25\n" + "".join(rows), **settings)


def values(*cells, **settings):
    return [row[3] for row in read(*cells, **settings)[0]]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1.234", "5,5"], [1234, 5.5]),
        (["1.234", "5.5"], [1.234, 5.5]),
        (["1,234", "5.5"], [1234, 5.5]),
        (["1,234", "0,125"], [1.234, 0.125]),
        (["1,234", "2,345"], [1.234, 2.345]),
        (["1.234", "1.234.567"], [1234, 1234567]),
        (["1 234,5", "1'234.5", "1,23,456.5"], [1234.5, 1234.5, 123456.5]),
        ([",8", "+3", "−2", "(4)", "5-", "1,5E+02", "\uff11\uff12"], [0.8, 3, -2, -4, -5, 150, 12]),
        (["12 ppb", "13,5 ppb"], [12, 13.5]),
        (["inf", "1e999", "9.97e36", "null", "0." + "0" * 90 + "x", "1"], [1]),
    ],
)
def test_numbers_are_read_in_the_spelling_that_the_column_shows(cells, expected):
    assert values(*cells) == expected


def test_another_column_may_show_the_decimal_mark():
    assert read_back("time;pm25;no2\n2024-05-01;1.234;5,5\n2024-05-02;7;6\n")[0][0][3] == 1234


def test_a_mark_that_nothing_explains_is_refused_until_it_is_set():
    with pytest.raises(InputError, match=r"line 2.*1\.234 or 1234; set `decimal`"):
        values("1.234", "987")
    assert values("1.234", "987", decimal=",") == [1234, 987]
    assert values("1.234", "987", decimal=".") == [1.234, 987]
    assert values("1,234", "987", separator=",") == [1234, 987]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["-9999", "-999,0", "-9999.00", "-1.2"], [-1.2]),
        (["9999", "12", "-99", "999.9"], [12]),
        (["9999", "8000", "-99", "-80"], [9999, 8000, -99, -80]),
        (["999", "600"], [999, 600]),
        (["999.9", "1003.5"], [999.9, 1003.5]),
    ],
)
def test_a_code_is_a_gap_unless_it_could_be_one_of_the_readings(cells, expected):
    assert values(*cells) == expected


def test_the_codes_can_be_set():
    assert values("-1", "9999", "-9999", "3", missing=[-1]) == [9999, 3]


def test_a_garbled_number_is_a_gap_and_is_reported():
    rows, contents = read("1", "0.5.1", "12.3.4")
    assert len(rows) == 1
    assert "line 3: '0.5.1' is not a number; 2 such" in contents.warnings[0]


@pytest.mark.parametrize(
    ("name", "marks", "kept"),
    [
        ("flag", ["V", "N", "V"], [0, 2]),
        ("flag", ["N", "N", "Invalid"], [0, 1]),
        ("pm25_qc", ["1", "4", "3"], [0, 2]),
        ("Validity", ["1", "-1", "2"], [0, 2]),
        ("valid", ["true", "false", "true"], [0, 2]),
        ("status", ["R", "P", "4"], [0, 1, 2]),
    ],
)
def test_a_reading_that_its_publisher_marks_invalid_is_flagged(name, marks, kept):
    text = f"time,pm25,{name}\n" + "".join(
        f"2024-05-0{n + 1},{n},{m}\n" for n, m in enumerate(marks)
    )
    rows, contents = read_back(text)
    assert [row[3] for row in rows] == kept
    assert len(contents.series[0].value) == 3
    assert [row[3] for row in read_back(text, invalid=["P"])[0]] == [
        n for n, m in enumerate(marks) if m != "P"
    ]
