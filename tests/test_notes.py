import ast
import copy
import pickle
import string
import tomllib
from pathlib import Path
from typing import get_args

import pandas as pd
import pytest

import fdcore
import fdflows
from fdcore.errors import TooLittleData
from fdcore.notes import Note, expendable
from fdcore.text.formatter import Formatter
from fdcore.text.i18n import Language, note_templates

SILENT = Note("silent", "o3", ["Suba", "{x}"], span=pd.Timedelta("3h"))
SPANISH = Formatter("es", "America/Bogota", labels={"o3": "Ozone"}, folder=Path("/srv/my town"))


def slots(template):
    return {field for _, field, _, _ in string.Formatter().parse(template) if field}


def made_in_the_source():
    """The place, code and keywords of every ``Note(...)`` whose code is written out."""
    for package in (fdcore, fdflows):
        for path in Path(package.__file__).parent.rglob("*.py"):
            for call in ast.walk(ast.parse(path.read_text("utf-8"))):
                if isinstance(call, ast.Call) and getattr(call.func, "id", None) == "Note":
                    first = call.args[0]
                    codes = (first.body, first.orelse) if isinstance(first, ast.IfExp) else [first]
                    given = {keyword.arg for keyword in call.keywords}
                    given |= set(["variable", "stations"][: len(call.args) - 1])
                    for code in codes:
                        if isinstance(code, ast.Constant):
                            yield f"{path.name}:{call.lineno}", code.value, given


def test_every_note_has_a_template_and_the_values_for_it():
    made = list(made_in_the_source())
    for place, code, given in made:
        assert code in note_templates(), place
        assert None in given or slots(note_templates()[code]["en"]) <= given, place
    assert set(note_templates()) - {code for _, code, _ in made} <= {"silent"}


def test_every_template_is_in_every_language_with_the_same_slots():
    for code, templates in note_templates().items():
        assert set(templates) == set(get_args(Language)), code
        assert all(slots(text) == slots(templates["en"]) for text in templates.values()), code


def test_no_code_is_in_two_files():
    paths = (Path(fdcore.__file__).parent / "text/notes").iterdir()
    assert sum(len(tomllib.loads(p.read_text("utf-8"))) for p in paths) == len(note_templates())


def test_a_note_survives_copying_a_dask_worker_and_the_disk(tmp_path):
    note = SILENT.because(ValueError("no"))
    note.save(tmp_path / "note.npz")
    twins = copy.deepcopy(note), pickle.loads(pickle.dumps(note)), Note.load(tmp_path / "note.npz")
    assert {twin.worded(SPANISH) for twin in twins} == {
        "Ozono: sin lecturas desde hace 3h o más en Suba y {x}: ValueError: no"
    }


def test_a_cause_that_is_a_note_is_translated_too():
    notes = []
    with expendable(Note("text", text="A"), notes):
        raise TooLittleData(SILENT)
    assert notes[0].worded(SPANISH).startswith("A: Ozono: sin lecturas")


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("/srv/my town/drop/a.csv, line 3: bad", "drop/a.csv, line 3: bad"),
        ("No such file: '/home/ana/data/a.csv'", "No such file: 'a.csv'"),
        (r"C:\Users\ana\a.csv is empty", "a.csv is empty"),
        ("https://example.org/v3/a gave 3 m3/s on 01/02/2024", None),
    ],
)
def test_the_servers_folders_are_left_out(text, shown):
    assert Note("text", text=text).worded(SPANISH) == (shown or text)
    assert Note("text", text=text) == text
