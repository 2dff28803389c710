"""A rectangle of cells, before it is known which are names and which are figures."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import zip_longest

import numpy as np
import pyarrow as pa

from ....config.errors import InputError
from ....engine.numerics.arrays import Floats, Ints
from .grid import SHEET_CELL, Grid
from .header import Wanted, find_header
from .kernels import pc
from .labels import Labels
from .limits import HEAD_ROWS, check_cells, check_shape


@dataclass
class Sheet:
    origin: Grid
    """With no columns: its place, and what else is known of the file."""
    text: np.ndarray
    """(row, column), of str."""
    numbers: Floats | None = None
    """(row, column); the true numbers, and NaN for text."""
    repeated: set[tuple[int, int]] = field(default_factory=set)
    """Cells that are merged with the one above. A label names all their rows, but a figure is
    counted once."""
    first_row: int = 1

    @classmethod
    def of_rows(cls, origin: Grid, rows: Sequence[Sequence[str]]) -> "Sheet":
        width = max(map(len, rows), default=0)
        check_shape(origin.place, columns=width)
        check_cells(origin.place, len(rows), width)
        if not width:
            raise InputError(f"{origin.place}: is empty. Export it again, with a header row.")
        return cls(origin, np.array(list(zip_longest(*rows, fillvalue="")), object).T)

    @classmethod
    def of_grid(cls, grid: Grid) -> "Sheet":
        """From typed columns, whose names are its first row."""
        check_cells(grid.place, len(grid.rows), len(grid.columns))
        text = np.array(
            [[name, *Labels.of(cells, str).array()] for name, cells in grid.columns.items()], object
        ).T
        numbers = np.full(text.shape, np.nan)
        for at, cells in enumerate(grid.columns.values()):
            if cells.type == SHEET_CELL:
                numbers[1:, at] = pc.struct_field(cells, "number").to_numpy()
            elif pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type):
                numbers[1:, at] = np.where(text[1:, at] == "", "nan", text[1:, at]).astype(float)
        first_row = int(grid.rows[0]) - 1 if len(grid.rows) else 0
        return cls(grid.emptied(), text, numbers, first_row=first_row)

    @property
    def head(self) -> list[list[str]]:
        return self.text[:HEAD_ROWS].tolist()

    def cells(self, rows: Ints, columns: Ints) -> pa.ChunkedArray:
        text = pa.array(self.text[rows, columns], pa.string())
        if self.numbers is None:
            return pa.chunked_array([pc.if_else(pc.equal(text, ""), None, text)])
        numbers, repeated = self.numbers[rows, columns], np.zeros(self.text.shape, bool)
        if self.repeated:
            repeated[tuple(np.array(list(self.repeated)).T)] = True
        true_numbers = pa.array(numbers, mask=np.isnan(numbers) & ~repeated[rows, columns])
        return pa.chunked_array([pa.StructArray.from_arrays([text, true_numbers], fields=list(SHEET_CELL))])

    def as_grid(self, wanted: Wanted) -> Grid:
        """For a table that has a row for each return."""
        head, grid = self.head, self.origin.emptied()
        header, names = find_header(head, wanted)
        read, rows = wanted.locate(grid.place, names), np.arange(header + 1, len(self.text), dtype=np.int32)
        grid.describe_head(head, header, read)
        if self.numbers is not None:
            grid.unread = []  # the text of a true number says nothing of how people type them
        grid.rows = rows + self.first_row
        grid.columns = {name: self.cells(rows, np.full(len(rows), at)) for at, name in read.items()}
        return grid
