"""From a unit as someone wrote it to the UDUNITS spelling that CF files carry."""

import re
import unicodedata
from contextlib import suppress
from functools import lru_cache

from fdcore.errors import InputError

from .words import EXACT, PHRASES, PURE_NUMBERS, SHORTHANDS, WORDS

Term = tuple[str, int]  # a symbol and its power

_MAX_LENGTH = 80
_LENGTHS = {"m", "km", "cm", "mm", "um", "nm", "hm", "dm", "ft", "inch", "mile"}
_EXTENSIVE = {"g", "kg", "mg", "ug", "ng", "W", "kW", "J", "kJ", "MJ"}  # over an area or a volume
_SIEMENS = {"s": "S", "ms": "mS"}
_TERM = re.compile(
    r" *([/_.*·]?) *(m[hH]2[oO]|nautical_mile|[A-Za-z]+|[%#])(?:\^|\*\*)?(-[1-4]|[2-4])?(?!\d)"
)


def is_unit(text: str) -> bool:
    """Whether ``text`` names a unit. No number does, other than CF's "1" and "1e-3".

    >>> is_unit("µg/m³"), is_unit("Grados"), is_unit("PM10"), is_unit("")
    (True, True, False, False)
    """
    return _try_parse(text) is not None


def standard_spelling(text: str) -> str:
    """The UDUNITS spelling of a unit.

    >>> [standard_spelling(text) for text in ("UG/M3", "litros por segundo", "ºC")]
    ['ug m-3', 'L s-1', 'degC']
    """
    exponent, terms = parse(text)
    words = [symbol if power == 1 else f"{symbol}{power}" for symbol, power in terms]
    return " ".join([f"1e{exponent}"] * bool(exponent) + words) or "1"


def parse(text: str) -> tuple[int, tuple[Term, ...]]:
    """A power of ten, and the terms that it multiplies."""
    if (parsed := _try_parse(text)) is None:
        raise InputError(
            f'unknown unit {text!r}; write one like "ug m-3", "L/s" or "degC", or leave the '
            "units out to take the numbers as they are"
        )
    return parsed


@lru_cache(maxsize=4096)
def _try_parse(text: str) -> tuple[int, tuple[Term, ...]] | None:
    if len(text) > _MAX_LENGTH:
        return None
    plain = _normalise(text)
    if plain.casefold() in PURE_NUMBERS:
        return 0, ()
    for pattern, replacement in PHRASES:
        plain = re.sub(pattern, replacement, plain, flags=re.IGNORECASE)
    plain = re.sub(r"\b\w+\b", lambda word: SHORTHANDS.get(word[0].casefold(), word[0]), plain)
    if scaled := re.fullmatch(r"1e(-?\d{1,2})(?: (.+))?", plain):
        terms = _terms(scaled[2]) if scaled[2] else ()
        return None if terms is None else (int(scaled[1]), terms)
    terms = _terms(re.sub(r"^1 ?(?=/)", "", plain))
    return (0, terms) if terms else None


def _normalise(text: str) -> str:
    """ASCII but for °, without markup, outer brackets or a closing remark such as "(Ref.eq)"."""
    with suppress(UnicodeError):
        text = text.encode("cp1252").decode()  # UTF-8 that was once read as Windows text
    text = re.sub(r"</?\w+>|[{}$]", "", re.sub("[º˚]", "°", text))
    text = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    text = re.sub("[μΜ]|^[?\ufffd](?=g)", "u", re.sub("[−–]", "-", text))
    text = " ".join(text.replace("\u2215", "/").split())
    text = re.sub(r"^[(\[](.*)[)\]]$", r"\1", text)
    text = re.sub(r"/ ?\(([^()]*)\)", lambda group: "/" + re.sub("[ .*·]+", "/", group[1]), text)
    return re.sub(r" ?\([^()]*\)$", "", text).strip()


def _terms(text: str) -> tuple[Term, ...] | None:
    terms: list[Term] = []
    position, divisor = 0, False
    while position < len(text):
        if not (match := _TERM.match(text, position)):
            return None
        position, power = match.end(), int(match[3] or 1)
        divisor = divisor or match[1] in ("/", "_")
        if not (symbols := _symbols(match[2], power)):
            return None
        if power > 1 and not divisor and symbols[-1] not in _LENGTHS:
            return None  # "S2" and "A3" are stations
        terms += [(symbol, 1) for symbol in symbols[:-1]]
        terms.append((symbols[-1], -abs(power) if divisor else power))
    if len(terms) > 1 and all(power == 1 for _, power in terms) and terms[-1][0] != "h":
        return None  # words side by side, as in "in m"
    if len(terms) == 2 and terms[1][0] in _LENGTHS:
        (first, power), (length, dimensions) = terms
        if first in _EXTENSIVE and dimensions > 1:  # "ugm3" and "W m2" have lost their minus
            return (first, power), (length, -dimensions)
        if dimensions == -1 and power == 1:
            return (_SIEMENS.get(first, first), 1), terms[1]
    return tuple(terms)


def _symbols(word: str, power: int) -> list[str]:
    """One symbol, or two that were run together, as in "Wm-2" and "ms-1"."""
    whole = _symbol(word)
    if power == 1 or (whole and whole != "ms"):
        return [whole] if whole else []
    for cut in range(len(word) - 1, 0, -1):
        first, second = _symbol(word[:cut]), _symbol(word[cut:])
        if first and second and (power < 0 or first in _EXTENSIVE):
            return [first, second]
    return []


def _symbol(word: str) -> str | None:
    folded = word.casefold()
    plural = len(folded) > 3 or folded in ("kts", "hrs", "mts", "lts", "lbs")
    singular = folded.removesuffix("s") if plural else folded
    return EXACT.get(word) or WORDS.get(folded) or WORDS.get(singular)
