import pytest

from fdcore.errors import InputError
from tests.sources.files.spellings import A, by_hour


@pytest.mark.parametrize(
    ("station", "encoding", "zone"),
    [
        ("São João", "cp1252", "UTC"),
        ("Usaquén", "utf-16-le", "UTC"),
        ("Usaquén", "utf-32", "UTC"),
        ("Łódź", "cp1250", "Europe/Warsaw"),
        ("Сокол", "cp1251", "Europe/Moscow"),
        ("东四", "gbk", "Asia/Shanghai"),
        ("新宿", "cp932", "Asia/Tokyo"),
    ],
)
def test_names_survive_their_encoding(station, encoding, zone):
    assert (
        by_hour(f"time,station,pm25\n{A},{station},1\n".encode(encoding), zone=zone)[0][0]
        == station
    )


def test_a_code_page_that_nothing_hints_at_must_be_named():
    data = f"time,station,pm25\n{A},Сокол,1\n".encode("cp1251")
    with pytest.raises(InputError, match=r"line 2.*`encoding`"):
        by_hour(data)
    assert by_hour(data, encoding="cp1251")[0][0] == "Сокол"
