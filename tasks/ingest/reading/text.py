"""Text as it is kept, compared and quoted."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import date, datetime, time

_INVISIBLE = "".join(map(chr, range(33))) + "\x7f\x85\xa0\u2007\u2009\u200b\u202f\u2060\u3000\ufeff"
_GUARDED = re.compile(r"'('*[=+\-@\t\r].*)|=\"([^\"]*)\"", re.DOTALL)
# What Windows-1252 makes of other code pages: undefined bytes, signs inside words, whole words of accents.
_GARBLED = re.compile(r"\ufffd|[^\W\d][‚ƒ†‡ˆ‰¤¢£¥¡¨ŽŸ³¹¿][^\W\d]|[a-z][‚‡¤¢£¡ŽŸ]|Ã[¡-¿]|[¡-ÿ]{4}")


def clean(text: str) -> str:
    """Without padding, and with accents in one form, so that a code is the same from any system."""
    text = text.strip(_INVISIBLE)
    return text if text.isascii() else unicodedata.normalize("NFC", text).replace("\xa0", " ")


def fold(name: str) -> str:
    """The form in which names are compared: letter case and spacing do not count."""
    return " ".join(clean(name).split()).casefold()


def plain(name: str) -> str:
    """A looser form than `fold`, without accents either."""
    if name.isascii():
        return fold(name)
    return "".join(c for c in unicodedata.normalize("NFKD", fold(name)) if not unicodedata.combining(c))


def unguard(text: str) -> str:
    """Undo what keeps a spreadsheet from taking CSV text for a formula or a number: '=1+1 and ="007"."""
    found = _GUARDED.fullmatch(text) if text[:1] in "'=" else None
    return (found[1] or found[2]) if found else text


def is_garbled(text: str) -> bool:
    return not text.isascii() and _GARBLED.search(text) is not None


def cell_text(value: object) -> str:
    """A typed cell as text: the code 7.0 is "7", and a date is in ISO form."""
    if isinstance(value, str):
        return value
    if isinstance(value, float):
        return "" if value != value else repr(value).removesuffix(".0")
    if isinstance(value, datetime) and value.time() == time():
        value = value.date()
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return "" if value is None else str(value)


def quoted(text: str) -> str:
    """Short, on one line, and harmless to a terminal."""
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text[:80])
    return f'"{shown}{"…" if len(text) > 80 else ""}"'


def listed(texts: Sequence[str], most: int = 5) -> str:
    return ", ".join(map(quoted, texts[:most])) + (", …" if len(texts) > most else "")
