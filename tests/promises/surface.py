"""What programs and configs can rely on. To list it: python -m tests.promises.surface"""

import inspect
import re
import sys
import typing
from pathlib import Path
from pkgutil import resolve_name

from pydantic import BaseModel

import fdcore
from fdcore.curves.detectors import DETECTORS
from fdcore.impute import FILLERS
from fdcore.models import MODELS
from fdcore.settings import Network
from fdcore.settings.preset import PRESETS
from fdcore.sources import SOURCES
from fdflows.cli import build_parser

DOCS = Path(__file__).parents[2] / "docs"
METHODS = {
    "fdcore:Forecaster": ("fit", "issue", "grid", "paths", "daily", "warn_at", "save", "load"),
    "fdcore.models:Model": ("fit", "predict", "predict_quantiles", "forecast", "save", "load"),
}


def config_keys(kind=Network, prefix=""):
    keys = {key for inner in typing.get_args(kind) for key in config_keys(inner, prefix)}
    if inspect.isclass(kind) and issubclass(kind, BaseModel):
        for name, field in kind.model_fields.items():
            keys |= {prefix + name, *config_keys(field.annotation, f"{prefix}{name}.")}
    return keys


def commands():
    (subparsers,) = build_parser()._subparsers._group_actions
    return {
        f"{name} {flag}"
        for name, parser in subparsers.choices.items()
        for flag in parser._option_string_actions
        if flag != "-h"
    }


def library():
    """Each public name, and each of its parameters."""
    text = "".join(page.read_text("utf-8") for page in DOCS.rglob("*.md"))
    imports = re.findall(r"^(?:>>> )?from (fdcore\S*) import (.*)", text, re.M)
    names = {f"{module}:{name}" for module, listed in imports for name in listed.split(", ")}
    names |= {f"fdcore:{name}" for name in fdcore.__all__}
    names |= {f"{name}.{method}" for name, methods in METHODS.items() for method in methods}
    return names | {
        f"{name}({parameter})"
        for name in names
        if inspect.isroutine(found := resolve_name(name))
        for parameter in inspect.signature(found).parameters
        if parameter != "self"
    }


def surface():
    groups = {
        "command": commands(),
        "key": config_keys(),
        "name": library(),
        "model": MODELS,
        "filler": FILLERS,
        "detector": DETECTORS,
        "source": SOURCES,
        "preset": PRESETS,
    }
    return {f"{group} {name}" for group, names in groups.items() for name in names}


if __name__ == "__main__":
    sys.stdout.writelines(f"{line}\n" for line in sorted(surface()))
