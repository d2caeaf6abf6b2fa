import pytest

from fdcore.errors import InputError
from fdcore.settings import Network, load_network
from fdcore.settings.preset import PRESETS
from fdcore.target import Threshold

HEAD = 'name = "town"\npreset = "air-quality"\n'


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "network.toml").write_text(text, encoding=encoding)
    return load_network(tmp_path / "network.toml")


def test_each_preset_makes_a_network():
    assert PRESETS == ["air-quality", "generic", "river", "solar", "water-flow", "waves", "weather"]
    networks = [
        Network.model_validate({"name": "n", "preset": preset, "variables": {"v": {}}})
        for preset in PRESETS
    ]
    horizons = [network.target("v").horizon for network in networks]
    assert horizons == [24, 24, 48, 24, 24, 16, 48]


def test_settings_become_a_target_with_the_presets_defaults_under_them(tmp_path):
    variables = """
        [variables.fine]
        column = "PM2.5"
        thresholds = [{ name = "daily", above = 35, over = "24h" }]
        [variables.wind]
        role = "covariate"
        [variables.rain]
        role = "known_ahead"
    """
    (target,) = load(tmp_path, HEAD + 'step = "30min"\n' + variables).targets
    assert (target.horizon, target.transform, target.lower) == (48, "log", 0)
    assert (target.covariates, target.known_ahead) == (("wind",), ("rain",))
    assert target.thresholds == (Threshold("daily", 35, steps=48),)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_config_saved_by_notepad_is_read_and_its_paths_are_beside_it(tmp_path, encoding):
    network = load(tmp_path, HEAD + '[stations]\npath = "Usaquén.csv"', encoding)
    assert network.stations.path == tmp_path / "Usaquén.csv"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('timezon = "UTC"', "did you mean 'timezone'"),
        ('timezone = "Shanghai"', "did you mean 'Asia/Shanghai'"),
        ('step = "hourly"', "step: 'hourly' is not a duration"),
        ('horizon = "90min"', "whole number of steps"),
        ('country = "Spanien"', "ISO code"),
        ('[variables.pm25]\nunits = "bananas"', "bananas"),
        ('[variables.pm25]\nthresholds = [{ name = "high" }]', "either `above` or `below`"),
        ('[variables.pm25]\nrole = "covariate"', "nothing to forecast"),
        ("[grid\n", "line 3"),
        ('timezone = "Asia/Beijing"', "did you mean 'Asia/Shanghai'"),
        ('timezone = "America/Madrid"', "did you mean 'Europe/Madrid'"),
    ],
)
def test_a_fault_is_named_with_its_file(tmp_path, text, cause):
    with pytest.raises(InputError, match=r"network\.toml") as refusal:
        load(tmp_path, HEAD + text)
    assert cause in str(refusal.value)


def test_the_presets_amounts_follow_the_variable_into_other_units(tmp_path):
    text = '[variables.no2]\nunits = "ppb"\n[variables.co]\nunits = "mg/m3"\n'
    no2, co, o3 = load(tmp_path, HEAD + text + '[variables.o3]\nunits = "V"').variables.values()
    per_ppb = 1.88  # µg/m³ of NO2 at 25 °C, as the WHO gives it
    amounts = [no2.max, no2.tolerance, no2.thresholds[0].above]
    assert amounts == pytest.approx([4000 / per_ppb, 10 / per_ppb, 25 / per_ppb], rel=1e-3)
    assert (no2.thresholds[0].name, no2.standard_name) == ("who", None)
    assert (co.max, co.tolerance, co.thresholds[0].above) == (100, 0.5, 4)
    assert co.standard_name == "mass_concentration_of_carbon_monoxide_in_air"
    assert (o3.min, o3.max, o3.thresholds) == (0, None, ())


MODEL = '[variables.o3]\n[[guidance]]\nkind = "files"\npath = "runs"\n'


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('name = "m"', r"guidance\[1\].delay is missing; add it: how long"),
        ('name = "Blend"\ndelay = "0h"', "already names a model"),
        ('name = "../m"\ndelay = "1h"', "names a folder"),
        ('name = "m"\ndelay = "1h"\nforecasts = { ozone = "o3" }', "unknown variable 'ozone'"),
        ('name = "open-meteo"\ndelay = "1h"\n[[guidance]]\nkind = "open-meteo"', "other guidance"),
    ],
)
def test_guidance_needs_a_delay_a_name_of_its_own_and_our_variables(keys, message, tmp_path):
    with pytest.raises(InputError, match=message):
        load(tmp_path, HEAD + MODEL + keys)
