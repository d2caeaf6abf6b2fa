import io

import pandas as pd

from fdflows.cli import main


def test_each_awkward_input_gives_its_expected_readings(shared, capsys):
    expected = pd.read_csv(shared / "inputs/expected.csv", dtype=str, keep_default_na=False)
    for (name, zone), rows in expected.groupby(["file", "timezone"]):
        assert main(["read", str(shared / "inputs" / name), "--timezone", zone]) == 0
        printed = capsys.readouterr()
        table = pd.read_csv(io.StringIO(printed.out), dtype=str, keep_default_na=False)
        assert list(table) == ["station", "time", "variable", "value"]
        columns = ["station", "time", "value"]
        assert table[columns].to_numpy().tolist() == rows[columns].to_numpy().tolist(), name
        assert "warning" not in printed.err


def test_an_ambiguous_file_names_the_setting_that_decides_and_takes_it(shared, capsys):
    command = ["read", str(shared / "inputs/day-or-month.csv")]
    assert main(command) == 2
    printed = capsys.readouterr()
    assert not printed.out and "`date_order`" in printed.err and "--set" in printed.err
    assert main([*command, "--set", "date_order=mdy"]) == 0
    assert "A,2024-03-04T01:00:00Z,o3,40\n" in capsys.readouterr().out


def test_a_missing_file_an_unknown_zone_and_an_unknown_key_are_bad_input(tmp_path, capsys):
    path = tmp_path / "a.csv"
    assert main(["read", str(path)]) == 2
    path.write_text("time,station,pm25\n2024-05-21,=1+1,3\n")
    assert main(["read", str(path), "--timezone", "Madrid"]) == 2
    assert main(["read", str(path), "--set", "decimals=,"]) == 2
    said = capsys.readouterr().err
    assert "does not exist" in said and "'Europe/Madrid'" in said and "'decimal'" in said
    assert main(["read", str(path)]) == 0
    assert "\n'=1+1,2024" in capsys.readouterr().out
