import pytest

from fdcore.errors import InputError
from fdcore.settings.loading import load_network

OZONE = '{ name = "a", statistic = "max", over = "8h", above = 120 }'
MEAN = '{ name = "a", statistic = "mean", above = 1 }'
WINDOW = '[variables.rh]\nrole = "covariate"\n[[windows]]\nname = "w"\nlasting = "{}"\nwhen = {}'


def loaded(tmp_path, step="1h", horizon="2d", rest=""):
    path = tmp_path / "network.toml"
    head = f'name = "n"\npreset = "air-quality"\nstep = "{step}"\nhorizon = "{horizon}"\n'
    path.write_text(f"{head}[variables.o3]\n{rest}")
    return load_network(path)


@pytest.mark.parametrize(
    ("step", "horizon", "rest", "message"),
    [
        ("1d", "2d", f"daily = [{OZONE}]", r"o3.daily\[1\].*8h cannot be judged.*shorten `step`"),
        ("1d", "2d", 'thresholds = [{ name = "a", over = "8h", above = 1 }]', "cannot be judged"),
        ("1d", "2d", f"daily = [{MEAN.replace('mean', 'max')}]", "from one step a day"),
        ("3h", "2d", f"daily = [{OZONE}]", "make `over` a whole number of steps"),
        ("7h", "49h", f"daily = [{MEAN}]", "divides 24h"),
        ("1h", "6h", f"daily = [{MEAN}]", "set `horizon` to 18h or more"),
        ("1h", "2d", f"daily = [{MEAN}, {OZONE}]", "a name of its own"),
        ("1h", "2d", WINDOW.format("3d", "{ o3 = { below = 1 } }"), "longer than the horizon"),
        ("1h", "2d", WINDOW.format("90min", "{ o3 = { below = 1 } }"), "whole number of steps"),
        ("1h", "2d", WINDOW.format("3h", "{ o4 = { below = 1 } }"), "unknown variable 'o4'"),
        ("1h", "2d", WINDOW.format("3h", "{ rh = { below = 1 } }"), "'rh' is not forecast"),
        ("1h", "2d", WINDOW.format("3h", "{ o3 = {} }"), "needs `above`, `below` or both"),
    ],
)
def test_a_limit_that_cannot_be_judged_says_what_to_change(tmp_path, step, horizon, rest, message):
    with pytest.raises(InputError, match=message):
        loaded(tmp_path, step, horizon, rest)


def test_a_presets_limit_that_cannot_be_judged_is_left_out_and_named(tmp_path):
    network = loaded(tmp_path, step="1d")
    assert network.target("o3").thresholds == network.target("o3").daily == ()
    assert [note.values["name"] for note in network.notes] == ["who", "who_day"]
    assert "8h cannot be judged from steps of" in network.notes[0]
    assert not loaded(tmp_path, step="1d", rest="thresholds = []\ndaily = []").notes


def test_a_presets_daily_limit_follows_the_units(tmp_path):
    (limit,) = loaded(tmp_path, rest='units = "ppb"').target("o3").daily
    assert (limit.statistic, limit.steps, limit.level) == ("max", 8, pytest.approx(50.1, abs=1))
