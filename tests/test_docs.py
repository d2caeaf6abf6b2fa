"""The docs against the product: examples run, commands parse, keys exist and links hold."""

import doctest
import re
import shlex
import tomllib
from pathlib import Path

import pytest

from fdcore.settings import Network
from fdflows.cli import build_parser, main
from tests.flows.towns import write_town
from tests.promises.surface import config_keys
from tests.synthetic import city, hourly_target

ROOT = Path(__file__).parents[1]
PAGES = [*ROOT.glob("*.md"), *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def pages_with(language):
    pages = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@pages_with("(?:python|pycon)")
def test_python_examples_run(page, tmp_path, monkeypatch):
    if page.name == "outputs.md":
        town = write_town(tmp_path, city(20, 2).assign_coords(station=["Dongsi", "Wanliu"]))
        assert main(["run", str(town), "--direct", "--workdir", str(tmp_path)]) == 0
    monkeypatch.chdir(tmp_path)
    names = {"readings": city(days=130 if "profile" in page.name else 45, stations=5)}
    names |= {"target": hourly_target(), "__name__": __name__}
    for code in blocks(page, "(?:python|pycon)"):
        if code.startswith(">>>"):
            example = doctest.DocTestParser().get_doctest(code, names, page.name, None, 0)
            assert not doctest.DocTestRunner().run(example, clear_globs=False).failed
            names = example.globs
        else:
            exec(compile(code, page.name, "exec"), names)


@pages_with("(?:sh|console)")
def test_commands_are_ones_that_fdcast_takes(page):
    text = "".join(blocks(page, "(?:sh|console)")).replace("\\\n", " ")
    for command in re.findall(r"(?:^|\$ |bin/)fdcast ([^|>&\n]+)", text, re.M):
        if "[" not in command:  # a synopsis
            assert build_parser().parse_args(shlex.split(command, comments=True)).run


@pages_with("toml")
def test_settings_use_keys_that_exist(page):
    known = config_keys()
    for table in map(tomllib.loads, blocks(page, "toml")):
        if {"name", "sources"} <= table.keys():
            assert Network.model_validate(table).targets
        for section in table.keys() & {key.partition(".")[0] for key in known if "." in key}:
            if isinstance(table[section], dict) and section != "variables":
                assert {f"{section}.{key}" for key in table[section]} <= known


def test_every_key_is_documented():
    text = " ".join(re.findall(r"`[^`\n]+`", "".join(page.read_text("utf-8") for page in PAGES)))
    words = set(re.findall(r"\w+", text))
    assert {key for key in config_keys() if key.rpartition(".")[2] not in words} == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / path if path else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.M)
            assert anchor in {re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings}
