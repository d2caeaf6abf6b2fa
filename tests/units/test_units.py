from datetime import timedelta

import numpy as np
import pytest
from cf_units import Unit
from hypothesis import given, settings
from hypothesis import strategies as st

from fdcore.errors import InputError
from fdcore.units import convert, is_unit, standard_spelling
from fdcore.units.words import EXACT, SHORTHANDS, WORDS
from tests.flows.towns import python

HOUR = timedelta(hours=1)
SPELLINGS = {
    "ug m-3": "µg/m³|μg/m3|UG/M3|ΜG/M³|ugm-3|ugm-3 (Ref.eq)|ug.m-3|µg·m⁻³|ug m^-3|ug/m**3"  # noqa: RUF001
    "|ugm3|ug_m3|Âµg/mÂ³|\ufffdg/m3|㎍/㎥|[µg/m3]|ug/m<sup>3</sup>|µg/Nm3|µg-m3|мкг/м³"
    "|micrograms per cubic meter"
    "|microgramos por metro cúbico|microgramas por metro cúbico| ug / m3 ",
    "mg m-3": "mg/m³|MG/M3|Mg/m3|mgm-3|mg-m3|мг/м3|毫克/立方米",
    "W m-2": "W/M²|W/mt2|w/m2|Wm-2|W/m^2|watts per square metre|vatios por metro cuadrado",
    "kJ m-2": "Kj/m²|KJ/m2|kJ/m*m",
    "MJ m-2": "MJ/m2|mj/m2",
    "kW h m-2 d-1": "kWh/m²/day",
    "m s-1": "m/s|M/S|ms-1|m.s-1|m/sec|metros por segundo|mps",
    "km h-1": "km/h|Km/Hr|kph",
    "L s-1": "L/s|l/s|LPS|ls-1|litros por segundo|lt/seg",
    "m3 h-1": "m3/h|m³/hora|CMH|metros cúbicos por hora|m3h-1",
    "ML d-1": "Ml/d|ML/day|MLD",
    "degC": "°C|ºC|℃|C|degC|deg C|degree_C|degrees_Celsius|Celsius|grados centígrados|Â°C|° C",
    "degF": "°F|deg_F",
    "degree": "°|deg|Deg|degT|degrees_true|degrees true|Grados|graus|° (gr)|gr|degrees_east",
    "%": "%|percent|%RH|por ciento",
    "mbar": "mB|millibars",
    "mmHg": "mmHg|mm Hg",
    "knot": "knots|kts|nudos|nós",
    "m": "m|meters|metres|metros|M",
    "s": "sec|seconds",
    "nautical_mile": "nmi",
    "ppb": "PPB|ppbv|parts per billion",
    "1e-5 V": "Vx10^-5",
    "uS cm-1": "µS/cm|us/cm",
    "mS cm-1": "mS/cm|ms/cm",
    "kg m-2 s-1": "kg/(m2 s)|kg/m2/s",
    "count h-1": "vehicles/h|veh/hr",
    "1": "1|NTU|dB(A)|pH",
}


@pytest.mark.parametrize("standard", SPELLINGS)
def test_every_spelling_of_a_unit_gives_one_that_udunits_knows(standard):
    texts = [standard, *SPELLINGS[standard].split("|")]
    assert {text: standard_spelling(text) for text in texts} == dict.fromkeys(texts, standard)
    assert not Unit(standard).is_unknown()


def test_names_and_numbers_are_not_units():
    texts = (
        "|12|0.5|PM10|PM2.5|NO|NO2|CO|O3|SO2|NOx|S2|A1|H01|station|time|UTC|Total|DMA 1|in m|/|-"
    )
    assert [text for text in texts.split("|") if is_unit(text)] == []


def test_conversions_agree_with_udunits_for_every_pair_of_symbols():
    symbols = {*WORDS.values(), *EXACT.values(), *map(standard_spelling, SHORTHANDS)}
    units = {symbol: Unit(symbol) for symbol in sorted(symbols)}
    values, compared = np.array([-3.0, 40.0]), 0
    for given_as, unit in units.items():
        assert standard_spelling(given_as) == given_as
        for wanted, other in units.items():
            # UDUNITS also takes reciprocals, and angles and counts for pure numbers.
            same_kind = unit.is_convertible(other) and (unit / other).is_dimensionless()
            if same_kind and not {given_as, wanted} & {"degree", "rad", "rpm"}:
                expected = unit.convert(values, other)
                assert convert(values, given_as, wanted) == pytest.approx(expected, rel=1e-5)
                compared += 1
    assert compared > 500


@pytest.mark.parametrize(
    ("molar_mass", "factor"), [(46.0055, 1.88), (47.997, 1.96), (64.066, 2.62), (28.010, 1.145)]
)
def test_a_ppb_weighs_what_the_published_tables_say(molar_mass, factor):
    one = np.ones(1)
    assert convert(one, "ppb", "µg/m³", molar_mass) == pytest.approx(factor, rel=2e-3)
    assert convert(one, "ppm", "mg/m3", molar_mass) == pytest.approx(factor, rel=2e-3)
    assert convert(one, "ug m-3", "ppb", molar_mass) == pytest.approx(1 / factor, rel=2e-3)


def test_a_mass_mixing_ratio_is_a_share_of_the_airs_mass():
    share = np.array([1e-9])
    assert convert(share, "kg kg-1", "ppb", 48.0) == pytest.approx(28.96 / 48, rel=1e-3)
    assert convert(share, "kg kg**-1", "ug m-3") == pytest.approx(101.325 / 0.28705 / 298.15, 1e-3)
    assert convert(share, "kg/kg", "g kg-1") == pytest.approx(1e-6)


@pytest.mark.parametrize(
    ("value", "given_as", "wanted", "interval", "expected"),
    [
        (3600, "kJ/m²", "W m-2", HOUR, 1000),
        (600, "kJ/m²", "W m-2", HOUR / 6, 1000),
        (500, "Wh/m2", "W m-2", HOUR, 500),
        (1000, "W/m2", "MJ/m2", HOUR, 3.6),
        (9, "m3", "L/s", HOUR / 4, 10),
        (2, "mm", "mm/h", HOUR / 2, 4),
    ],
)
def test_an_amount_per_interval_is_a_rate(value, given_as, wanted, interval, expected):
    result = convert(np.array([value]), given_as, wanted, interval=interval)
    assert result == pytest.approx(expected, rel=1e-12)


def test_round_factors_are_exact():
    assert convert(np.array([1.5]), "mg/m3", "ug/m3")[0] == 1500
    assert convert(np.array([1013.0]), "mB", "hPa")[0] == 1013


@pytest.mark.parametrize(
    ("given_as", "wanted", "interval", "cause"),
    [
        ("ppb", "ug m-3", HOUR, "molar_mass"),
        ("kJ/m2", "W m-2", None, "time that one reading covers"),
        ("m", "m/s", HOUR, "column"),
        ("°", "%", HOUR, "column"),
        ("°C", "ug m-3", HOUR, "column"),
        ("blorps", "m", HOUR, "unknown unit 'blorps'"),
    ],
)
def test_a_conversion_that_cannot_be_made_says_why(given_as, wanted, interval, cause):
    with pytest.raises(InputError, match=cause):
        convert(np.ones(1), given_as, wanted, interval=interval)


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from([*"mgsLWhCK/ .^-123()°%µ²", "per", "deg", "1e"]), max_size=7))
def test_whatever_is_taken_for_a_unit_has_a_stable_spelling_that_udunits_knows(pieces):
    if is_unit(text := "".join(pieces)):
        standard = standard_spelling(text)
        assert standard_spelling(standard) == standard
        assert not Unit(standard).is_unknown()


def test_two_spellings_of_one_unit_do_not_start_pint():
    code = (
        "import sys; from fdcore.units import convert\n"
        "print(convert(2, 'µg/m³', 'ug m-3'), 'pint' in sys.modules)"
    )
    assert python("-c", code).stdout.split() == ["2", "False"]
