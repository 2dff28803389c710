"""What a column's header and texts give away about it."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ....engine.numerics.arrays import Ints
from ..reading.labels import Labels
from ..reading.text import plain

LOOKED_AT = 2_000


def header_words(name: str) -> set[str]:
    return set(re.findall("[a-z]+", plain(re.sub("([a-z])([A-Z])", r"\1 \2", name))))


def share_of_rows(labels: Labels, passed: Sequence[bool]) -> float:
    """Of the filled rows, among those with the first few distinct texts."""
    rows = np.bincount(labels.codes)[: len(passed)] * np.array([bool(t) for t in labels.texts[: len(passed)]])
    return float(rows @ np.array(passed) / max(rows.sum(), 1))


def count_distinct(columns: Sequence[Ints]) -> int:
    codes = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        codes = pd.factorize(codes * (int(column.max()) + 1) + column)[0]
    return int(codes.max()) + 1
