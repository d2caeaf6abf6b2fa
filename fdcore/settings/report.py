"""``[report]``: the language of the pages."""

from fdcore.text.i18n import Language

from .fields import Section


class Report(Section):
    language: Language = "en"
