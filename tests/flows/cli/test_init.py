import tomllib

import pandas as pd
import pytest
import xarray as xr

from fdcore.settings import load_network
from fdflows.cli import main
from tests.synthetic import city


def init(folder, *arguments):
    config = folder / "network.toml"
    assert main(["init", *map(str, arguments), "-o", str(config)]) == 0
    return tomllib.loads(config.read_text(encoding="utf-8"))


def test_two_commands_lead_from_a_portals_files_to_a_map(tmp_path, capsys):
    table = city(days=20, stations=3).to_dataframe().reset_index()
    table[["station", "lat", "lon"]].drop_duplicates().to_csv(tmp_path / "sitios.csv", index=False)
    names = {"time": "Fecha", "station": "Estación", "pm25": "PM2,5 (µg/m³)"}
    for week, rows in table.groupby(table["time"].dt.isocalendar().week):
        rows[list(names)].rename(columns=names).to_csv(
            tmp_path / f"aire_{week:02}.csv", sep=";", decimal=",", index=False,
            encoding="cp1252", date_format="%d/%m/%Y %H:%M",
        )  # fmt: skip
    settings = init(
        tmp_path, *tmp_path.glob("*.csv"), "--preset", "air-quality", "--timezone", "America/Bogota"
    )
    said = capsys.readouterr().out
    assert "3, 3 with a place" in said and "PM2,5 (µg/m³)" in said and 'date_order = "dmy"' in said
    assert [source["path"] for source in settings["sources"]] == ["aire_*.csv"]
    assert (settings["country"], settings["stations"]) == ("CO", {"path": "sitios.csv"})
    assert "Open-Meteo (free for non-commercial use only)" in said and "guidance" not in settings

    config = tmp_path / "network.toml"
    config.write_text(
        'models = ["persistence", "climatology"]\n' + config.read_text("utf-8"), "utf-8"
    )
    assert main(["run", str(config), "--direct"]) == 0
    with xr.open_dataset(tmp_path / settings["name"] / "latest/grid.nc") as grid:
        assert grid["pm25"].notnull().any()


def test_every_commented_line_is_a_setting_that_can_be_switched_on(tmp_path):
    (tmp_path / "a.csv").write_text("time;site;no2;Wind (m/s);time\n13.05.2024 01:00;N;1,5;2;\n")
    init(tmp_path, tmp_path / "a.csv", "--preset", "air-quality")
    config = tmp_path / "network.toml"
    lines = config.read_text("utf-8").splitlines()
    config.write_text(
        "\n".join(x[2:] if x[:2] == "# " and (" = " in x or x[2] == "[") else x for x in lines),
        "utf-8",
    )
    network = load_network(config)
    assert network.sources[0].decimal == "," and network.variables["wind"].column == "Wind (m/s)"
    assert network.guidance[0].forecasts == {"no2": "nitrogen_dioxide"}


@pytest.mark.parametrize(
    ("header", "preset", "variables"),
    [
        ("time,A,B", "waves", ["wave_height"]),
        ("time,A,B", "generic", ["value"]),
        ("time,site,altura", "waves", ["wave_height"]),
        ("time,site,水位", "generic", ["v"]),
        ('time,"=1+1 ""x"" (m)",x (dB)', "generic", ["v1_1_x", "x_value"]),
        ("time,O3 (ppb),PM10", "air-quality", ["pm10", "o3"]),
        ("time,site,NO2 (V)", "air-quality", ["no2"]),
    ],
)
def test_whatever_the_columns_are_called_the_config_pulls_them(
    tmp_path, capsys, header, preset, variables
):
    days = pd.date_range("2024-05-01", periods=3)
    (tmp_path / "a.csv").write_text(
        header + "".join(f"\n{day},1,2" for day in days) + "\n", "utf-8"
    )
    settings = init(tmp_path, tmp_path / "a.csv", "--preset", preset)
    assert list(settings["variables"]) == variables
    assert (settings["step"], settings["horizon"]) == ("24h", "7d")
    assert main(["pull", str(tmp_path / "network.toml")]) == 0
    assert f"{3 if 'site' in header else 6} new readings" in capsys.readouterr().out


def test_of_many_unknown_columns_the_one_with_most_readings_is_forecast(tmp_path):
    text = "time,site,a1,b1,c1,d1,e1\n2024-05-01 01:00,N,1,2,3,4,5\n2024-05-01 02:00,N,,,3,,\n"
    (tmp_path / "a.csv").write_text(text)
    assert list(init(tmp_path, tmp_path / "a.csv", "--preset", "generic")["variables"]) == ["c1"]


def test_nothing_is_written_or_replaced_on_bad_input(tmp_path, capsys):
    path, config = tmp_path / "a.csv", tmp_path / "network.toml"
    command = ["init", str(path), "--preset", "air-quality", "-o", str(config)]
    assert main(command) == 2
    path.write_text("time,site,no2\n03/04/2024 01:00,N,1\n")
    assert main(command) == 2
    assert "`date_order`" in capsys.readouterr().err and not config.exists()
    assert main([*command, "--set", "date_order=mdy"]) == 0
    written = config.read_text("utf-8")
    assert 'date_order = "mdy"' in written
    assert main([*command, "--set", "date_order=dmy"]) == 2
    assert config.read_text("utf-8") == written


@pytest.mark.parametrize(
    ("pattern", "preset", "stations", "forecast", "places"),
    [
        ("madrid/[ef]*_mo20.csv", "air-quality", "madrid/info*", ["no2", "pm25"], "24, 24"),
        ("bogota/native_2022/*5514.xlsx", "air-quality", "bogota/stations.csv", ["pm25"], "1, 1"),
        ("mumbai/15Min*", "air-quality", "mumbai/sites_master.csv", ["pm25"], "1, 1"),
        ("solar/inmet/*A00[12]*2024.CSV", "solar", None, ["ghi"], "2, 2"),
        ("waves/ndbc-440*/*2018.txt", "waves", "waves/stations.csv", ["wave_height"], "2, 2"),
        ("water/battledim/2019*.csv", "water-flow", None, ["flow"], "3, 0"),
    ],
)  # fmt: skip
def test_a_real_network_gets_a_config_that_pulls(
    shared, tmp_path, capsys, pattern, preset, stations, forecast, places
):
    listed = ["--stations", *(shared / "data").glob(stations)] if stations else []
    settings = init(tmp_path, *(shared / "data").glob(pattern), "--preset", preset, *listed)
    assert ("use" in settings.get("stations", {})) == pattern.startswith("mumbai")
    assert f"{places} with a place" in capsys.readouterr().out
    assert [t.variable for t in load_network(tmp_path / "network.toml").targets] == forecast
    assert main(["pull", str(tmp_path / "network.toml")]) == 0


def test_listed_stations_without_readings_are_named_and_a_network_of_folders_is_named_for_all(
    tmp_path, capsys
):
    for site in "AB":
        (folder := tmp_path / "buoys" / site).mkdir(parents=True)
        (folder / "2024.csv").write_text(f"time,site,Hs\n2024-05-01 01:00,{site},1\n")
    (listed := tmp_path / "list.csv").write_text("station,lat,lon\nA,1,1\nB,1,2\nHarbour,2,2\n")
    (home := tmp_path / "home").mkdir()
    settings = init(home, tmp_path / "buoys/*/*.csv", "--preset", "waves", "--stations", listed)
    assert "no readings at Harbour, which will be forecast from" in capsys.readouterr().out
    assert settings["name"] == "buoys"
