"""Every analysis writes its page in the network's language, and labels simulated data."""

import re

import pytest

from fdflows.cli import main
from tests.flows.towns import write_town
from tests.products.report.pages import Page, labels
from tests.synthetic import city

NAMES = ["<script>", "Usaquén"]
ENGLISH = r"\b(the|of|and|at|to|from|station|days?|Time|Jan|Apr|Mon|nan|None)\b"
PAGES = {
    "backtest --start 2024-03-20 --end 2024-04-15 --every 49h": "prueba retrospectiva",
    "impute --method linear": "El hueco más largo",
    "outliers --method boxplot": "días laborables",
    "profile": "el día medio de mayo de 2024",
    "impact --start 2024-04-01 --end 2024-04-12": "por encima de lo esperado",
    "watch --start 2024-03-25 --end 2024-04-15": "Subida (PM2.5) en Usaquén desde el",
}


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    """From January to April. The second station reads twenty times more from 2 April."""
    readings = city(days=110, stations=2).assign_coords(station=NAMES)
    readings["pm25"][92 * 24 : 97 * 24, 1] *= 20
    more = 'checks = []\n[report]\nlanguage = "es"'
    models = 'models = ["persistence"]\nsimulated = true'
    return write_town(tmp_path_factory.mktemp("pages"), readings, more, models)


@pytest.mark.parametrize(("command", "words"), PAGES.items())
def test_the_page_is_in_spanish_throughout(config, tmp_path, command, words):
    name, *options = command.split()
    assert main([name, str(config), *options, "-o", str(tmp_path / "result.out")]) == 0
    page = Page(tmp_path / "result.html")
    assert words in page.text and "Datos simulados." in page.text and "<script" not in page.html
    charts = [labels(image["src"]) for image in page.all("img") if "svg" in image["src"][:20]]
    assert charts and all("simulado" in chart for chart in charts)
    assert not re.findall(ENGLISH, " ".join([page.text, *set().union(*charts)]))
