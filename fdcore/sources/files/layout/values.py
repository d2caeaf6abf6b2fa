"""From text to numbers: decimal and thousands marks, and the codes that stand for a gap."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fdcore.errors import InputError
from fdcore.settings.preset import folded
from fdcore.sources.files.contents import BAD, NOT_JUDGED, SUSPECT
from fdcore.sources.files.decode.table import brief, coded, matching
from fdcore.units import is_unit

from . import vocabulary as words

_PLAIN = r"^-?(\d{1,30}(\.\d{0,30})?|\.\d{1,30})([eE][-+]?\d{1,3})?$"
_DOUBTFUL = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"  # 1,234: a thousand or so, or a little over one?
_PROOF = {
    mark: rf"^[-+]?((\d*\{mark}(\d\d?|\d{{4,}}))|((0?|\d{{4,}})\{mark}\d+)"
    rf"|(\d+([\{other} '\x{{a0}}\x{{202f}}]\d+)+\{mark}\d+)|(\d+(\{other}\d{{3}}){{2,}}))$"
    for mark, other in (".,", ",.")
}
_GROUPED = {
    mark: re.compile(
        rf"(\d*|[1-9]\d{{0,2}}(?:[{other} '’]\d{{2,3}})*[{other} '’]\d{{3}})"
        rf"(?:\{mark}(\d*))?([eEdD][-+]?\d{{1,3}})?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_NEVER_READINGS = [-999, -999.9, -999.99, -999.999, -6999, -7999, -9999, -9999.9, -9999.99]
_NEVER_READINGS += [-32767, -32768, -99999, -99999.9, -999999, -9999999]
# These can be readings. Each is a code only when so many times beyond all the other values.
_PERHAPS_READINGS = {-99: 2, -99.9: 2, -99.99: 2, 999: 10, 999.9: 3, 999.99: 3}
_PERHAPS_READINGS |= dict.fromkeys((9999, 9999.9, 9999.99, 99999, 99999.9, 999999, 9999999), 3)
_FILL_VALUES = 1e30
_LONGEST = 80


@dataclass(frozen=True)
class Numbers:
    values: np.ndarray  # NaN for a gap
    garbled: np.ndarray  # the cells that hold digits and yet no number
    decimal: str | None  # the mark, if the cells show one
    units: str | None  # written after each number


def number(text: str, decimal: str | None = None) -> float:
    """One number in any spelling, or NaN.

    >>> number("1.234,5"), number("−,8"), number("(12.5)"), number("1,234", decimal=".")
    (1234.5, -0.8, -12.5, 1234.0)
    """
    if len(text) > _LONGEST:
        return math.nan
    text = unicodedata.normalize("NFKC", text).strip().replace("−", "-").replace("–", "-")
    sign = "+"
    if text.startswith("(") and text.endswith(")"):
        sign, text = "-", text[1:-1]
    elif text.startswith(("-", "+")):
        sign, text = text[0], text[1:].lstrip()
    elif text.endswith("-"):
        sign, text = "-", text[:-1]
    for mark in decimal or (",." if text.rfind(",") > text.rfind(".") else ".,"):
        parts = _GROUPED[mark].fullmatch(text)
        if parts and (parts[1] or parts[2]):
            whole, power = re.sub(r"\D", "", parts[1]), (parts[3] or "e0")[1:]
            return float(f"{sign}{whole or 0}.{parts[2] or 0}e{power}")
    return math.nan


def is_number(text: str) -> bool:
    return not math.isnan(number(text))


def parse_numbers(
    cells: pa.Array,
    decimal: str | None,
    others: Iterable[pa.Array],
    separator: str,
    place: Callable[[int], str],
) -> Numbers:
    """Words are gaps. The table's ``others`` columns are asked if the decimal mark is in doubt."""
    codes, distinct = coded(cells)
    doubtful = matching(distinct, _DOUBTFUL)
    shown = decimal
    if decimal is None and doubtful.any():
        shown = _proven([distinct]) or (_proven(others) if separator else None)
        if shown is None:
            first = int(doubtful.argmax())
            shown = _customary(distinct, first, separator, place(int((codes == first).argmax())))
    quick = distinct
    if decimal != "." and matching(distinct, "^[^.]*,").any():
        quick, shown = pc.replace_substring(distinct, ",", "."), shown or ","
    plain = matching(quick, _PLAIN)
    if decimal == ",":
        plain &= ~matching(distinct, r"\.")
    elif shown in (".", ",") and doubtful.any():
        plain &= ~(doubtful & matching(distinct, r"\." if shown == "," else ","))
    values, garbled = np.full(len(distinct), np.nan), np.zeros(len(distinct), bool)
    values[plain] = quick.filter(plain).cast(pa.float64()).to_numpy()
    suffixes: dict[str, list[tuple[int, float]]] = {}
    for index, text in zip(
        np.flatnonzero(~plain).tolist(), distinct.filter(~plain).to_pylist(), strict=True
    ):
        mark = decimal or (shown if shown in (".", ",") and _in_doubt(text) else None)
        values[index] = number(text, mark)
        if math.isnan(values[index]) and re.search(r"\d", text) and not text.startswith("#"):
            garbled[index] = True
            parts = re.fullmatch(r"([-+]?[\d.,]+) ?([^\d.,].{0,20})", text)
            if parts and is_unit(parts[2]):
                suffixes.setdefault(parts[2], []).append((index, number(parts[1], mark)))
    units = next(iter(suffixes)) if len(suffixes) == 1 and np.isnan(values).all() else None
    for index, value in suffixes[units] if units else ():
        values[index], garbled[index] = value, False
    return Numbers(values[codes], garbled[codes], shown if shown in (".", ",") else None, units)


def without_codes(values: np.ndarray, given: Sequence[float] | None) -> tuple[np.ndarray, list]:
    """``values`` with NaN for each missing-value code, and the codes that took a guess."""
    extreme = np.flatnonzero((values <= -99) | (values >= 999))
    codes = [*_NEVER_READINGS, *(given or ())]
    guessed = []
    if given is None and len(extreme):
        seen = [code for code in _PERHAPS_READINGS if code in values[extreme]]
        rest = values[(np.abs(values) < _FILL_VALUES) & ~np.isin(values, codes + seen)]
        for code in seen:
            if len(rest) < (20 if code == 999 else 1):
                is_code = code < 0 or code >= 9999
            else:
                is_code = abs(code) > _PERHAPS_READINGS[code] * (np.sign(code) * rest).max()
            guessed += [code] * bool(is_code)
    if given is None and not len(extreme):
        return values, []
    gaps = np.isin(values, codes + guessed) | (np.abs(values) >= _FILL_VALUES)
    return np.where(gaps, np.nan, values), guessed


def _in_doubt(text: str) -> bool:
    return bool(re.fullmatch(r"\D?[1-9]\d{0,2}[.,]\d{3}\D?", text))


def _proven(columns: Iterable[pa.Array]) -> str | None:
    """The mark of the numbers that can be read one way only; both, if both are in use."""
    marks = set()
    for cells in columns:
        marks |= {mark for mark, proof in _PROOF.items() if matching(cells, proof).any()}
    return "".join(sorted(marks)) or None


def _customary(distinct: pa.Array, example: int, separator: str, place: str) -> str:
    """Decimals come in every number or with varying length, and thousands only in large ones."""
    text = distinct[example].as_py()
    some_are_small = matching(distinct, r"^[-+]?[1-9]\d{0,2}$").any()
    if "." in text and (separator != ";" or not some_are_small):
        return "."
    if "," in text and separator == "," and some_are_small:
        return "."
    if "," in text and separator == ";" and not some_are_small:
        return ","
    raise InputError(
        f"{place}: nothing tells whether {brief(text)} is {number(text):g} or "
        f'{re.sub("[.,]", "", text)}; set `decimal` to "." or ","'
    )


# MERGED A publisher's validity marks, as QARTOD flags.

_BAD = re.compile(
    r"invalid[oae]?|(not|no|non)valid[oae]?|ungultig|bad|fail(ed)?|err(or)?|fault|rejected|void|"
    r"missing|nodata|calib\w*|maint\w*|anulado"
)
_SUSPECT = re.compile(r"suspect|doubtful|questionable|dudoso|probablybad|uncertain")
_DENIALS = ("n", "no", "false", "f", "0", "-1", "-99", "i")


def flags_of(
    cells: pa.Array, label: str, invalid: Sequence[str | int] | None
) -> tuple[np.ndarray, list[str]]:
    """The flags, and the marks that were taken to mean a bad reading.

    A letter or number means nothing by itself: "N" denies only in a column about validity, and 4
    is bad only in a column of quality codes.
    """
    codes, distinct = coded(cells)
    marks = [mark.casefold().removesuffix(".0") for mark in distinct.to_pylist()]
    said = set(words.words_of(label))
    validity = bool(said & words.VALIDITY or re.fullmatch(r"V\d+", label)) or "v" in marks
    scaled = bool(said & {"qc", "qartod", "flag"}) and set(marks) <= {*"0123459", ""}

    def flag(mark: str) -> int:
        if invalid is not None:
            return BAD if mark in [str(each).casefold() for each in invalid] else NOT_JUDGED
        if (
            _BAD.fullmatch(folded(mark))
            or (validity and mark in _DENIALS)
            or (scaled and mark in ("4", "9"))
        ):
            return BAD
        return (
            SUSPECT if _SUSPECT.fullmatch(folded(mark)) or (scaled and mark == "3") else NOT_JUDGED
        )

    flags = np.array(list(map(flag, marks)), np.int8)
    return flags[codes], sorted(distinct.filter(flags == BAD).to_pylist())


def meaning_flag(meaning: str) -> int:
    """For one of CF's ``flag_meanings``."""
    if re.search(
        "suspect|probably_bad|potentially_correctable|questionable|doubtful", meaning.lower()
    ):
        return SUSPECT
    return BAD if re.search(r"(^|_)(bad|fail|invalid|missing)", meaning.lower()) else NOT_JUDGED
