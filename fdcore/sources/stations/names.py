"""When two spellings name one station."""

import re
import unicodedata
from collections import defaultdict
from functools import lru_cache

import pandas as pd


@lru_cache(maxsize=1 << 16)
def name_key(name: str) -> str:
    """A name without its case, accents and spacing. Digits are kept as they are, and apart.

    >>> name_key("San Cristóbal") == name_key("SAN_CRISTOBAL"), name_key("1-11") == name_key("11-1")
    (True, False)
    """
    letters = unicodedata.normalize("NFKD", name.casefold())
    # Only Latin accents go: in other scripts the marks are vowels.
    plain = re.sub("[\u0300-\u036f\u200b\ufeff'’]", "", letters).strip()
    return re.sub(r"(?<=[^\d\s_.–-])[\s_.–-]+|(?<=\d)[\s_.–-]+(?![\d\s_.–-])", "", plain)


def namesakes(rows: pd.DataFrame) -> list[str]:
    """Stations with names alike that are not one station: mostly they read differently."""
    groups, found = defaultdict(list), []
    for name in rows["station"].unique():
        groups[name_key(name)].append(name)
    for group in filter(lambda group: len(group) > 1, groups.values()):
        at_once = rows[rows["station"].isin(group)].groupby("time")["value"]
        low, high = at_once.min(), at_once.max()
        if (high - low > 0.02 * high.abs()).mean() > 0.5:
            found += group
    return found
