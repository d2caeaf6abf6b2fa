"""Loading ``network.toml``, with validation errors worded for its author."""

from pathlib import Path

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from fdcore.errors import InputError

from .fields import key_path, read_toml
from .network import Network
from .sources import KINDS

_HINTS = {"delay": ': how long after its reference time a run reaches you, like delay = "7h"'}


def load_network(path: str | Path) -> Network:
    """Read and validate a network's settings; ``InputError`` lists what is wrong with them.

    Parameters
    ----------
    path
        A ``network.toml``. The paths in it are relative to its folder.
    """
    path = Path(path)
    table = read_toml(path, "; give the path of a network.toml")
    try:
        return Network.model_validate(table, context={"folder": path.resolve().parent})
    except ValidationError as error:
        problems = problems_in(error)
        raise InputError("\n".join(f"{path}: {problem}" for problem in problems)) from None


def problems_in(error: ValidationError) -> list[str]:
    return list(dict.fromkeys(map(_describe, error.errors())))


def _describe(error: ErrorDetails) -> str:
    # Pydantic adds the members of a union to the place, as "list[str]"; they are not keys.
    parts = [p for p in error["loc"] if "[" not in str(p) and p != "str"]
    if len(parts) > 2 and parts[2] in KINDS.get(str(parts[0]), ()):
        del parts[2]
    place = key_path(parts)
    if error["type"] == "missing":
        return f"{place} is missing; add it{_HINTS.get(str(parts[-1]), '')}"
    if place in KINDS and error["type"] == "tuple_type":
        return f"{place}: begin each source with the line [[{place}]], in double brackets"
    if error["type"] == "value_error":
        problem = str(error["ctx"]["error"])
    else:
        expected = error["msg"].replace("Input should", "should").replace("valid tuple", "list")
        problem = f"{expected}, not {error['input']!r}"
    return f"{place}: {problem}" if place else problem
