"""Numbers written as text. The decimal mark is decided once for a column, on evidence."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from ....config.input import Input
from ....engine.numerics.arrays import Floats, Mask
from .kernels import as_mask, pc
from .text import fold, quoted

MISSING = (
    *("na", "n/a", "n.a.", "n.a", "nd", "n/d", "n.d.", "n.d", "s/d", "s.d.", "k.a.", "nan", "null", "none"),
    *("#n/a", "#n/d", "#nv", "<na>", "\\n", ":", ".", "..", "...", "…", "x"),
)
DASHES = ("-", "--", "–", "—", "−")
FLAGGED = r"^(.*[\d:])(?:\s+([bcdefprsuz]{1,2})|\s*[(\[]([a-z]{1,3})[)\]]|\s*([*†]+))$"
"""A figure or a colon, and then a mark of its status. The letters leave out k, m, t and the
like, which are units."""
OTHER_MARK = {".": ",", ",": "."}
_SPACES = " \xa0\u2009\u202f"
_EITHER = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
_SAMPLE = 10_000


def _pattern(mark: str) -> str:
    separators = (re.escape(OTHER_MARK[mark]), f"[{_SPACES}]", "['’]")
    grouped = "|".join(rf"[1-9]\d{{0,2}}(?:{separator}\d{{3}})+" for separator in separators)
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if mark == "." else ""
    return (
        rf"^[-+]?(?:(?:{grouped}{lakhs})(?:[{mark}]\d*)?|(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[-+]?\d+)?)$"
    )


def sample(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Cells from all over a long column."""
    if len(cells) <= _SAMPLE:
        return cells
    starts = np.linspace(0, len(cells) - 100, _SAMPLE // 100).astype(int)
    return pa.chunked_array([cells.slice(start, 100).combine_chunks() for start in starts])


def _without_flags(text: pa.ChunkedArray, options: Input) -> tuple[pa.ChunkedArray, Counter[str]]:
    own = "|".join(re.escape(fold(flag)).replace("\\ ", " ") for flag in options.flags)
    flags, coded = Counter[str](), pa.array(map(fold, options.missing), pa.string())
    for pattern in [rf"^(.*?[\d:])\s*({own})()()$"] * bool(own) + [FLAGGED]:
        flagged = pc.and_not(pc.match_substring_regex(text, pattern), pc.is_in(text, coded))
        if pc.any(flagged).as_py():
            found = pc.replace_substring_regex(text.filter(flagged), pattern, r"\2\3\4").value_counts()
            flags.update({each["values"]: each["counts"] for each in found.to_pylist()})
            text = pc.if_else(flagged, pc.replace_substring_regex(text, pattern, r"\1"), text)
    return text, flags


def flags_note(place: str, flags: Counter[str]) -> str:
    counts = ", ".join(f"{quoted(flag)} on {count:,}" for flag, count in flags.most_common(12))
    return f"{place}: figures have flags beside them, and were kept as they are: {counts}."


class NumberTexts:
    """A column of text, sorted into numbers, missing markers and the rest."""

    def __init__(self, cells: pa.ChunkedArray, options: Input) -> None:
        text = pc.utf8_lower(pc.utf8_trim(cells.fill_null(""), _SPACES + "\t\r\n\0\x1a\u200b\ufeff"))
        if pc.any(pc.match_substring_regex(text, "^[−–'=]|-$")).as_py():
            text = pc.replace_substring_regex(text, r"""^(?:'([-+].+)|="(.*)")$""", r"\1\2")
            text = pc.replace_substring_regex(text, r"^(?:[−–](\d.*)|(\d[^-]*\d|\d)-)$", r"-\1\2")
        self._text, self.flags = _without_flags(text, options)
        text = self._text
        self.blank = as_mask(pc.equal(text, ""))
        self.marked_missing = self._among([*MISSING, *map(fold, options.missing)]) & ~self.blank
        self.dashes = self._among(DASHES) & ~self.marked_missing
        self._written = ~(self.blank | self.marked_missing | self.dashes)
        self._readable = {mark: self._matching(_pattern(mark)) for mark in OTHER_MARK}

    def _among(self, texts: Iterable[str]) -> Mask:
        return as_mask(pc.is_in(self._text, pa.array(texts)))

    def _matching(self, pattern: str) -> Mask:
        return as_mask(pc.match_substring_regex(self._text, pattern)) & self._written

    @cached_property
    def either(self) -> Mask:
        """Cells such as 1.234, whose value depends on the mark."""
        return self._matching(_EITHER)

    @property
    def separator(self) -> str:
        """The one in the first of those cells."""
        return self._text[int(self.either.argmax())].as_py()[-4]

    @cached_property
    def proven(self) -> str | None:
        """The mark that most of the cells that can be read only one way have."""
        dot, comma = self._readable["."], self._readable[","]
        dots, commas = np.count_nonzero(dot & ~comma), np.count_nonzero(comma & ~dot)
        return None if not dots + commas else "." if dots >= commas else ","

    @property
    def all_numbers(self) -> bool:
        return not self.unreadable(self.proven or ".").any()

    def unreadable(self, mark: str) -> Mask:
        return self._written & ~self._readable[mark]

    def values(self, mark: str) -> Floats:
        """NaN where a cell is not a number."""
        digits = pc.if_else(self._readable[mark], self._text, None)
        for separator in OTHER_MARK[mark] + _SPACES + "'’":
            if holds(digits, separator):
                digits = pc.replace_substring(digits, separator, "")
        return to_floats(pc.replace_substring(digits, ",", ".") if mark == "," else digits)

    def hints(self, decimals: int | None, delimiter: str | None) -> list[tuple[str, str]]:
        """Marks that the column points to, short of proof, each with its reason."""
        doubtful = pc.unique(self._text.filter(self.either))[:_SAMPLE].to_pylist()
        seen, hints = self.separator, []
        if decimals is not None and decimals >= 3:
            hints.append((seen, f"the variable has {decimals} decimals"))
        elif decimals is not None and any(int(text[max(decimals, 0) - 3 :]) for text in doubtful):
            hints.append((OTHER_MARK[seen], f"the variable has {max(decimals, 0)} decimals"))
        if delimiter == "," and seen == ".":
            hints.append((".", "commas separate the fields"))
        if self._matching(r"^[-+]?[1-9]\d{4,}$").any():
            hints.append((seen, "other numbers in the column have no thousands separator"))
        elif len(doubtful) >= 20 and any(text[-1] == "0" for text in doubtful) and self._has_small_integers():
            # A program that writes 985 for 985.000 would write 1.23 for 1.230.
            hints.append((OTHER_MARK[seen], "numbers under 1000 in the column have no decimals"))
        return hints

    def _has_small_integers(self) -> bool:
        return bool(self._matching(r"^[-+]?[1-9]\d{0,2}$").any())


@dataclass(frozen=True)
class DecimalMark:
    mark: str | None
    """None when the evidence does not settle it."""
    reason: str = ""


def decide_mark(own: str | None, hints: list[tuple[str, str]]) -> DecimalMark:
    """Proof in the column counts as two hints, and a mark needs twice the support of the other."""
    votes = [(own, "other numbers in the column can be read only that way")] * 2 + hints if own else hints
    for mark in [own] if own else OTHER_MARK:
        reasons = [reason for vote, reason in votes if vote == mark]
        if reasons and len(reasons) >= 2 * (len(votes) - len(reasons)):
            undisputed_proof = own and len(reasons) == len(votes)
            return DecimalMark(mark, "" if undisputed_proof else reasons[0])
    return DecimalMark(None)


def holds(cells: pa.ChunkedArray, character: str) -> bool:
    """A quick look through a column's bytes, which may also see cells that were filtered out."""
    sought = character.encode()
    return any(
        data is not None and sought in data.to_pybytes() for data in (c.buffers()[2] for c in cells.chunks)
    )


def to_floats(cells: pa.ChunkedArray) -> Floats:
    """Raises ArrowInvalid unless all are numbers or null. The result is writable."""
    values, start = np.empty(len(cells)), 0
    for chunk in cells.chunks:
        values[start : start + len(chunk)] = chunk.cast(pa.float64(), safe=False).to_numpy(
            zero_copy_only=False
        )
        start += len(chunk)
    return values
