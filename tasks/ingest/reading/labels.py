"""A column as its distinct texts and a code for each row, so that each text is examined once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from ....engine.numerics.arrays import Ints, Mask
from .grid import SHEET_CELL
from .kernels import pc
from .text import cell_text


@dataclass(frozen=True)
class Labels:
    codes: Ints
    """(row,); a place in `texts`."""
    texts: list[str]
    """Distinct, and each used by some row."""

    @classmethod
    def of(cls, cells: pa.ChunkedArray, tidy: Callable[[str], str]) -> "Labels":
        if cells.type == SHEET_CELL:
            cells = pc.struct_field(cells, "text")
        if not len(cells) or pa.types.is_null(cells.type):
            return cls(np.zeros(len(cells), np.int32), [""][: len(cells)])
        coded = (
            cells.unify_dictionaries() if pa.types.is_dictionary(cells.type) else cells.dictionary_encode()
        )
        texts = [tidy(cell_text(value)) for value in _values(coded.chunks[-1].dictionary)]
        codes = [chunk.indices.cast(pa.int32()).fill_null(len(texts)).to_numpy() for chunk in coded.chunks]
        return cls.compact(np.concatenate(codes), [*texts, ""])

    @classmethod
    def compact(cls, codes: Ints, texts: Sequence[str]) -> "Labels":
        """Merge equal texts and forget unused ones."""
        used = np.zeros(len(texts), bool)
        used[codes] = True
        kept: dict[str, int] = {}
        places = [
            kept.setdefault(t, len(kept)) if is_used else 0 for t, is_used in zip(texts, used, strict=True)
        ]
        unchanged = places[: len(kept)] == list(range(len(kept))) and not used[len(kept) :].any()
        return cls(codes if unchanged else np.array(places, np.int32)[codes], list(kept))

    def where(self, test: Callable[[str], object]) -> Mask:
        """(row,)"""
        passed = np.array([bool(test(text)) for text in self.texts], bool)
        return passed[self.codes] if passed.any() else np.zeros(len(self.codes), bool)

    def array(self) -> np.ndarray:
        return np.array(self.texts, object)[self.codes]


def combinations(columns: Sequence[Labels]) -> tuple[Ints, list[tuple[str, ...]]]:
    """A code for each row, and the distinct combinations of texts that the codes stand for."""
    codes, found = columns[0].codes, [(text,) for text in columns[0].texts]
    for column in columns[1:]:
        width = len(column.texts)
        codes, pairs = pd.factorize(codes.astype(np.int64) * width + column.codes)
        found = [(*found[pair // width], column.texts[pair % width]) for pair in pairs.tolist()]
    return codes, found


def _values(distinct: pa.Array) -> list[object]:
    try:
        return distinct.to_pylist()
    except (OverflowError, ValueError):  # a date past the year 9999
        return distinct.cast(pa.string()).to_pylist()
