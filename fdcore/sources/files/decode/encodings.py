"""From text in any encoding to UTF-8."""

import codecs
import re

from fdcore.errors import InputError
from fdcore.notes import Note
from fdcore.sources.files.contents import NotReadings

_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# What Windows writes, by the city of the time zone, where that is not cp1252.
_CITIES = {
    "cp1250": "Warsaw Prague Bratislava Budapest Ljubljana Zagreb Bucharest Sarajevo Tirane",
    "cp1251": "Moscow Kyiv Kiev Minsk Sofia Skopje Yekaterinburg Novosibirsk Almaty",
    "cp1253": "Athens",
    "cp1254": "Istanbul",
    "cp1255": "Jerusalem",
    "cp1256": "Cairo Riyadh Dubai Baghdad Tehran Amman",
    "cp1257": "Riga Tallinn Vilnius",
    "cp874": "Bangkok",
    "cp932": "Tokyo",
    "cp949": "Seoul",
    "cp950": "Taipei Hong_Kong",
    "gbk": "Shanghai Urumqi",
}
_CODE_PAGES = {city: page for page, cities in _CITIES.items() for city in cities.split()}
# Western words have an accent here and there; other scripts fill whole words with high bytes.
_NOT_WESTERN = re.compile(
    rb"[\xc0-\xff][\x80-\xff]{2}|[\x80-\xff]{4}|[\x81-\x83\x88\x8d\x8f\x90\x9d]"
)
_CONTROLS = re.compile(rb"[\x01-\x08\x0e-\x19]")
_UNDECODED = re.compile("[\udc80-\udcff]")
_SAMPLE = 1 << 16


def as_utf8(data: bytes, name: str, encoding: str | None, zone: str) -> tuple[bytes, str]:
    """The text without a byte-order mark, and the encoding that it was in."""
    from_bom = next((page for bom, page in _BOMS.items() if data.startswith(bom)), None)
    if data.startswith(codecs.BOM_UTF8):
        encoding = None
    sample = data[:_SAMPLE]
    encoding = from_bom or encoding or _utf16_without_bom(sample)
    if encoding:
        text = _decode(data, name, encoding)
    elif len(_CONTROLS.findall(sample)) > max(2, len(sample) // 100):
        raise NotReadings(Note("file_binary", file=name))
    elif data.isascii():
        return data, "utf-8"
    else:
        text, encoding = _guess_encoding(data, name, zone)
    return text.replace("\ufeff", "").encode("utf-8", "replace"), encoding


def _utf16_without_bom(sample: bytes) -> str | None:
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode(data: bytes, name: str, encoding: str, errors: str = "strict") -> str:
    try:  # not as final, since a file that is being written may stop inside a character
        return codecs.getincrementaldecoder(encoding)(errors).decode(data)
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"{name}, line {line}: not {encoding} text; set `encoding` to the file's code page"
        ) from None


def _guess_encoding(data: bytes, name: str, zone: str) -> tuple[str, str]:
    text = _decode(data, name, "utf-8", "surrogateescape")
    undecoded = _UNDECODED.search(text)
    if undecoded is None:
        return text, "utf-8"
    sample = text[max(0, undecoded.start() - _SAMPLE) : undecoded.start() + _SAMPLE]
    invalid = len(_UNDECODED.findall(sample))
    valid = len(sample) - len(sample.encode("ascii", "ignore")) - invalid
    adjacent = re.search("[\udc80-\udcff][^\0-\x7f]|[^\0-\x7f][\udc80-\udcff]", sample)
    if valid >= invalid and not adjacent:  # UTF-8 with a letter pasted in from Windows
        western = dict(enumerate(bytes(range(128, 256)).decode("cp1252", "replace"), 0xDC80))
        return text.translate(western), "utf-8"
    if local := _CODE_PAGES.get(zone.rpartition("/")[2]):
        return _decode(data, name, local), local
    if foreign := _NOT_WESTERN.search(data):
        line = data.count(b"\n", 0, foreign.start()) + 1
        raise InputError(
            f"{name}, line {line}: the text is neither UTF-8 nor Western, and does not say what "
            'it is; set `encoding` to its code page, such as "cp1251", "gbk", "cp932" or "cp949"'
        )
    return data.decode("cp1252"), "cp1252"
