"""A table as read, with getters that turn a column into text, numbers or months."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from ...config.errors import InputError, did_you_mean
from ...engine.arrays import Floats, Ints
from .text import fold


class Table:
    def __init__(self, place: str, data: pa.Table) -> None:
        self.place, self._data = place, data
        self.names: list[str] = data.column_names
        self.notes: list[str] = []

    def __len__(self) -> int:
        return len(self._data)

    def has(self, column: str) -> bool:
        return fold(column) in map(fold, self.names)

    def text(self, column: str) -> np.ndarray:
        if not self.has(column):
            raise InputError(f'{self.place}: no column "{column}".{did_you_mean(column, self.names)}')
        cells = self._data[list(map(fold, self.names)).index(fold(column))]
        return cells.cast(pa.string()).fill_null("").to_numpy()

    def key(self, columns: str | Sequence[str], separator: str = " - ") -> np.ndarray:
        if isinstance(columns, str):
            return self.text(columns)
        return np.array([separator.join(row) for row in zip(*map(self.text, columns), strict=True)], object)

    def numbers(self, column: str, decimals: int | None = None) -> Floats:
        text = self.text(column)
        return np.where(text == "", "nan", text).astype(float)

    def months(self, column: str | tuple[str, str], blank: int | None = None) -> Ints:
        codes, texts = pd.factorize(self.key(column, "-"))
        return np.array([pd.Period(text, "M").ordinal if text else blank for text in texts], int)[codes]

    def periods(self, column: str) -> tuple[Ints, Ints]:
        spans = [text.split("/") for text in self.text(column)]
        first = [pd.Period(span[0]).asfreq("M", "start").ordinal for span in spans]
        return np.array(first), np.array([pd.Period(span[-1]).asfreq("M", "end").ordinal for span in spans])

    def error(self, row: int, column: str, complaint: str) -> InputError:
        value = self.text(column)[row]
        return InputError(f'{self.place}, row {row + 2}, column "{column}": "{value}" {complaint}')
