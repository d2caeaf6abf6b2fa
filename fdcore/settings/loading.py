"""Reading ``network.toml``, and saying in plain words what is wrong with it."""

import tomllib
from pathlib import Path

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from fdcore.errors import InputError

from .network import Network
from .sources import KINDS


def load_network(path: str | Path) -> Network:
    """The settings in the file at ``path``, whose own paths are relative to it."""
    path = Path(path)
    try:
        raw = path.read_bytes()
        wide = raw.startswith((b"\xff\xfe", b"\xfe\xff"))
        table = tomllib.loads(raw.decode("utf-16" if wide else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; give the path of a network.toml") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not UTF-8 text; save the file as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    try:
        return Network.model_validate(table, context={"folder": path.resolve().parent})
    except ValidationError as error:
        problems = problems_in(error)
        raise InputError("\n".join(f"{path}: {problem}" for problem in problems)) from None


def problems_in(error: ValidationError) -> list[str]:
    return list(dict.fromkeys(map(_in_words, error.errors())))


def _in_words(error: ErrorDetails) -> str:
    # Pydantic adds the members of a union to the place, as "list[str]"; they are not keys.
    parts = [p for p in error["loc"] if "[" not in str(p) and p != "str"]
    if parts[:1] == ["sources"] and len(parts) > 2 and parts[2] in KINDS:
        del parts[2]
    place = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in parts).lstrip(".")
    if error["type"] == "missing":
        return f"{place} is missing; add it"
    if parts == ["sources"] and error["type"] == "tuple_type":
        return "sources: begin each source with the line [[sources]], in double brackets"
    if error["type"] == "value_error":
        problem = str(error["ctx"]["error"])
    else:
        expected = error["msg"].replace("Input should", "should").replace("valid tuple", "list")
        problem = f"{expected}, not {error['input']!r}"
    return f"{place}: {problem}" if place else problem
