import pytest

from fdcore.errors import InputError
from tests.sources.files.spellings import FOUR, A, B, by_hour, read_back


@pytest.mark.parametrize(
    "text",
    [
        f",Norte,Sur\n{A},1,3\n{B},2,4\n",
        f"{',' * 50}a title far to the right\n\ntime,Norte,Sur\n{A},1,3\n{B},2,4\n",
        f",time,Norte,Sur\n0,{A},1,3\n1,{B},2,4\n",
        f"time,Norte (ppb),Sur (ppb),Total\n{A},1,3,4\n{B},2,4,6\n",
        f"time,pm25_Norte,pm25_Sur\n{A},1,3\n{B},2,4\n",
        f"time,Norte - PM2.5 [µg/m³],Sur - PM2.5 [µg/m³]\n{A},1,3\n{B},2,4\n",
        f"station,Norte,Sur\nvariable,pm25,pm25\ntime,,\n{A},1,3\n{B},2,4\n",
        f"time,pm25,pm25\n,Norte,Sur\n{A},1,3\n{B},2,4\n",
        f"time,Norte,Sur\nlat,4,5\nlon,-74,-75\nunit,ppb,ppb\n{A},1,3\n{B},2,4\n",
        f"time,type,Norte,Sur\n{A},PM2.5,1,3\n{B},PM2.5,2,4\n",
        f"time,barrio,pm25\n{A},Norte,1\n{A},Sur,3\n{B},Norte,2\n{B},Sur,4\n",
        f"id,station,time,pm25\n1,Norte,{A},1\n2,,{B},2\n3,Sur,{A},3\n4,,{B},4\n",
        f"{A},Norte,1\n{A},Sur,3\n{B},Norte,2\n{B},Sur,4\n",
        f"time   Norte  Sur\n{A}   1  3\n{B}   2  4\n",
        f"# a comment\n#date time Norte Sur\n{A} 1 3\n{B} 2 4\n",
        f"station,lat,lon,{A},{B},2024-05-21 03:00\nNorte,4,-74,1,2,\nSur,5,-75,3,4,\n",
        "site,date,01:00,02:00\nNorte,2024-05-21,1,2\nSur,2024-05-21,3,4\n",
        f"time,Norte,Sur\n{A},1,3\ntime,Norte,Sur\n{B},2,4\n",
        f"time,Norte,Sur\n{A},1,3\ntime,Sur,Norte\n{B},4,2\n",
        f"Station: Norte\ntime,pm25\n{A},1\n{B},2\n\nStation: Sur\ntime,pm25\n{A},3\n{B},4\n",
        f"From,2024-05-01,to,2024-06-01,rows,4\n\nsite,time,pm25\nNorte,{A},1\nNorte,{B},2\n"
        f"Sur,{A},3\nSur,{B},4\nTotal,{B},10\n",
        f'sep=;\ntime; "site"; pm25\n{A}; "Norte"; 1\n{B}; Norte; 2\n{A}; Sur; 3\n{B}; Sur; 4\n',
        f"time,site,pm25,note\n{A},Norte,1,a;b\n{B},Norte,2,c;d\n{A},Sur,3,e;f\n{B},Sur,4,g;h\n",
    ],
)
def test_the_same_readings_come_from_every_layout(text):
    assert by_hour(text) == FOUR


@pytest.mark.parametrize(
    ("name", "station"),
    [
        ("Norte.csv", "Norte"),
        ("Plaza Mayor_2024-05.csv.gz", "Plaza Mayor"),
        ("2024_Norte_pm25_hourly.csv", "Norte"),
        ("Norte_mayo_2024.csv", "Norte"),
        ("Norte/data.csv", "Norte"),
        ("Norte/2024/05/21.csv", "Norte"),
        ("2003.csv", "2003"),
        ("15Min_2024_site_5112_Powai.csv", "site_5112"),
    ],
)
def test_a_file_without_a_station_is_called_by_what_is_constant_in_its_name(name, station):
    assert by_hour(f"time,pm25\n{A},1\n", name=name) == [(station, "01", 1)]


def test_the_station_can_be_set_or_cut_from_the_name():
    text = f"time,anything\n{A},1\n"
    assert by_hour(text, station_name="Sur")[0][0] == "Sur"
    assert by_hour(text, name="ab-17-x.csv", station_pattern=r"-(\d+)-")[0][0] == "17"


def test_places_come_from_titles_columns_and_rows():
    for text in (
        f"Station: Norte\nLatitude: 4,5\nLongitude: 74 W\ntime;pm25\n{A};1\n",
        f"site,lon,lat,time,pm25\nNorte,286,4.5,{A},1\n",
        f"time,Norte\nlatitude,4.5\nlongitude,-74\n{A},1\n",
    ):
        assert read_back(text)[1].places == {"Norte": (4.5, -74)}


def test_stations_are_not_mistaken_for_the_words_in_their_names():
    names = ["Long Beach", "Plaza del Estado", "Rain Hill", "Times Square"]
    assert [row[0] for row in by_hour(f"time,{','.join(names)}\n{A},11,12,13,14\n")] == names


def test_thousands_of_columns_that_name_station_and_variable_are_split():
    names = [f"s_{n}_{variable}" for n in range(1500) for variable in ("pm25", "fan")]
    rows, _ = read_back(f"time,{','.join(names)}\n{A}{',1' * len(names)}\n")
    assert sorted(f"{row[0]}_{row[2]}" for row in rows) == sorted(names)


def test_a_counter_called_no_is_not_the_gas():
    rows, _ = read_back(f"No,time,NO,pm25\n1,{A},5,7\n")
    assert [row[2:] for row in rows] == [("NO", 5), ("pm25", 7)]


def test_each_row_may_have_its_own_units():
    text = f"time,site,parameter,value,unit,sensors_id\n{A},N,no2,1,ppb,9\n{B},N,no2,2,µg/m³,9\n"
    assert [(s.variable, s.units) for s in read_back(text)[1].series] == [
        ("no2", "ppb"),
        ("no2", "µg/m³"),
    ]


def test_the_later_of_two_rows_wins_with_a_warning():
    rows, contents = read_back(f"time,pm25\n{A},1\n{B},2\n{A},5\n")
    assert [row[3] for row in rows] == [5, 2]
    assert "line 4" in contents.warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "time,k,pm25\n" + "".join(f"{t},{k},{k}\n" for t in (A, B) for k in range(4)),
            "`station`",
        ),
        (f"time,site,pm25\n{A},N,1,5\n{B},N,2,5\n", "line 2: 4 fields under 3 names"),
        (f'time,site,pm25\n{A},"N,1\n{B},N,2\n{B},S,2\n', "line 2: a quote is opened"),
        (f"time,parameter,site,a,b\n{A},no2,N,1,2\n", "`value`"),
        ("station,lat,lon\nN,4,-74\n", "no column of times"),
        ("<!DOCTYPE html><html>Not found</html>", "web page"),
        ('{"results": []}', "JSON"),
        (bytes(range(256)) * 4, "not text"),
        (b"PK\3\4 and no more", "damaged"),
        (b"\x89HDF and no more", "damaged"),
        ("\n\n", "empty"),
    ],
)
def test_what_cannot_be_read_safely_is_refused_with_its_cause(text, message):
    with pytest.raises(InputError, match=f"x.csv.*{message}"):
        read_back(text)


def test_the_header_line_and_the_layout_can_be_set():
    text = f"time,Rain,Wind\n{A},1,2\n"
    assert [row[0] for row in by_hour(text)] == ["x", "x"]
    assert [row[0] for row in by_hour(text, layout="wide")] == ["Rain", "Wind"]
    assert by_hour(f"time,a,b\n{B},8,9\nwhen,Norte,Sur\n{A},1,3\n", header=3) == FOUR[::2]
