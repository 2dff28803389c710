"""What each file format is read into, before any cell is interpreted."""

from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np
import pyarrow as pa

from ....config.text import plural
from ....engine.numerics.arrays import Ints
from .header import Rows
from .text import clean, quoted

SHEET_CELL = pa.struct([("text", pa.string()), ("number", pa.float64())])
"""A workbook's column may mix text and true numbers. `number` is null for text."""


@dataclass
class Grid:
    place: str
    columns: dict[str, pa.ChunkedArray]
    rows: Ints
    """(row,); the number by which the user knows each row."""
    unread: list[list[str]] = field(default_factory=list)
    """The first cells of each column that was not asked for, as evidence of how numbers are written."""
    delimiter: str | None = None
    """Set for text files only."""
    guessed_encoding: bool = False
    notes: list[str] = field(default_factory=list)
    context: dict[str, str] = field(default_factory=dict)
    """The `title`, and the names of the `sheet` and the `file`: where a year may stand."""
    day_zero: date | None = None
    """Where days are not counted from 1900: some workbooks begin in 1904, and SAS and Stata in 1960."""
    source_columns: Ints | None = None
    """(row,); for a table that has been reshaped, the column that each row's figure came from."""

    @classmethod
    def at(cls, place: str) -> "Grid":
        return cls(place, {}, np.empty(0, np.int32))

    def emptied(self) -> "Grid":
        """All that is known of its file, with no cells."""
        return replace(
            self, columns={}, rows=self.rows[:0], notes=list(self.notes), context=dict(self.context)
        )

    def describe_head(self, head: Rows, header: int, read: dict[int, str]) -> None:
        """Take from a file's first rows its titles and a sample of the columns that are not read."""
        titles = [at for at in range(header) if any(map(clean, head[at]))]
        if titles:
            first = next(filter(None, map(clean, head[titles[0]])))
            self.context["title"] = " ".join(cell for at in titles for cell in head[at])
            self.notes.append(skipped(self.place, "above the header", np.array(titles) + 1, first))
        others = [at for at in range(len(head[header])) if at not in read]
        self.unread = [[row[at] for row in head[header + 1 :] if at < len(row)] for at in others]


def column_letters(at: int) -> str:
    """As a spreadsheet names a column."""
    return (column_letters(at // 26 - 1) if at >= 26 else "") + chr(65 + at % 26)


def skipped(place: str, why: str, rows: Ints, example: str = "") -> str:
    where = ", ".join(map(str, rows[:5])) + (", …" if len(rows) > 5 else "")
    shown = f": {quoted(example)}" if example else ""
    return f"{place}: skipped {plural(len(rows), 'row')} {why} (row{'s' * (len(rows) > 1)} {where}{shown})."
