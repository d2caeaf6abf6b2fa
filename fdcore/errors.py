"""The errors that a user can act on, and the wording that they share with warnings."""

from collections.abc import Callable, Iterable
from difflib import get_close_matches
from string import Formatter


class InputError(ValueError):
    """Bad input or settings. The message names the place, the cause and what to do."""


class TooLittleData(InputError):
    """The record is too short or too empty for a method. The message says how much is needed."""


class ArgumentError(InputError):
    """Bad input whose message names parameters, which each caller spells in its own way.

    A field of ``template`` that is given no value is a parameter. A user's text goes in as a value.

    >>> error = ArgumentError("{path} is a file; choose another {workdir}", path="a{b}")
    >>> print(error)
    a{b} is a file; choose another `workdir`
    >>> error.worded(lambda parameter: f"--{parameter}")
    'a{b} is a file; choose another --workdir'
    """

    def __init__(self, template: str, /, **values: object) -> None:
        super().__init__(template)
        self.values = values
        fields = (field for _, field, _, _ in Formatter().parse(template))
        self.parameters = [field for field in fields if field and field not in values]

    def worded(self, spell: Callable[[str], str]) -> str:
        return self.args[0].format(**self.values, **{name: spell(name) for name in self.parameters})

    def __str__(self) -> str:
        return self.worded("`{}`".format)


def unknown(what: str, name: str, known: Iterable[str]) -> str:
    """Word the complaint about a name that is not among the known ones.

    >>> unknown("model", "sahr", ["kernel", "sarh"])
    "unknown model 'sahr'; did you mean 'sarh'? Choose from: kernel, sarh"
    """
    names = list(known)
    by_folded = {candidate.casefold(): candidate for candidate in names}
    nearest = get_close_matches(name.casefold(), by_folded, n=1)
    hint = f"; did you mean {by_folded[nearest[0]]!r}?" if nearest else "."
    choices = f" Choose from: {', '.join(names)}" if 0 < len(names) <= 30 else ""
    return f"unknown {what} {name!r}{hint}{choices}"


def some_of(names: Iterable[object], most: int = 20) -> str:
    """A list of names that stays short.

    >>> some_of("ABCD", most=2), some_of("AB", most=2)
    ('A, B and 2 more', 'A, B')
    """
    texts = list(map(str, names))
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest
