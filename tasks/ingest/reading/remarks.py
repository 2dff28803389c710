"""How footnotes and totals are worded."""

import re

from .text import plain

_FOOTNOTE = re.compile(
    r"(sources?|notes?|fuentes?|notas?|fontes?|quellen?|anmerkung(en)?|hinweise?|stand"
    r"|remarques?|champ) ?:|[*†#]+ ?[a-z]+ |[*†#]+ |©|\(?[a-z\d]\) |```|_{4}|-{4}|\(\d+ (rows?|filas?)\b"
)
_TOTAL = re.compile(
    r"((grand|gran|sub) ?)?"
    r"(total(s|es|e)?|totais|totaux|sum|suma|soma|summe|insgesamt|gesamt(ergebnis)?|ensemble)"
    r"( (general|geral|nacional|national|anual|annual|\d{4}))?:?"
)


def is_footnote(cell: str) -> bool:
    return _FOOTNOTE.match(plain(cell)) is not None


def mentions_total(cell: str) -> bool:
    """As in "Total scripts" or a pivot table's "North Total"."""
    words = plain(cell).split()
    return any(_TOTAL.fullmatch(word) for word in words[:1] + words[-1:])


def is_total(cell: str) -> bool:
    return _TOTAL.fullmatch(plain(cell)) is not None
