"""Units as people spell them, and conversions between them."""

from .conversion import amount_of, convert
from .spelling import is_unit, standard_spelling

__all__ = ["amount_of", "convert", "is_unit", "standard_spelling"]
