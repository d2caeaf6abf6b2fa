"""Message catalogues. As in gettext, the English text is the key to ``languages/*.toml``."""

import tomllib
from functools import cache
from importlib.resources import files
from typing import Any, Literal

Language = Literal["en", "es"]


@cache
def catalogue(language: str) -> dict[str, Any]:
    path = files(__package__) / "languages" / f"{language}.toml"
    return tomllib.loads(path.read_text(encoding="utf-8"))


def translated(text: str, language: str, table: str = "texts") -> str:
    """``text`` itself if the catalogue lacks it, as it does a label of the user's own.

    >>> translated("Forecast", "es"), translated("Ozone", "es", "names")
    ('Pronóstico', 'Ozono')
    """
    return catalogue(language).get(table, {}).get(text, text)


def gettext(text: str, language: str, /, **values: Any) -> str:
    """``text`` translated, with its ``{slots}`` filled in."""
    return translated(text, language).format(**values)


@cache
def driver_phrases() -> dict[str, dict[str, Any]]:
    return tomllib.loads((files(__package__) / "drivers.toml").read_text("utf-8"))


@cache
def note_templates() -> dict[str, dict[str, str]]:
    """By a note's code, its template in each language."""
    tables = (files(__package__) / "notes").iterdir()
    return {
        code: t for path in tables for code, t in tomllib.loads(path.read_text("utf-8")).items()
    }
