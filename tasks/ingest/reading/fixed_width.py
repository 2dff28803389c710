"""Text whose fields are told apart by their places in the line."""

import io
from collections.abc import Sequence
from itertools import accumulate, islice, pairwise

import numpy as np

from ....config.errors import InputError
from ....config.input import Input
from .encoding import Utf8
from .grid import Grid
from .header import matches
from .limits import MOST_WORKBOOK_CELLS, check_cells
from .sheet import Sheet
from .text import quoted


def fixed_width_sheet(origin: Grid, text: Utf8, options: Input, most_rows: int | None = None) -> Sheet:
    ends, rows = [0, *accumulate(options.widths)], []
    with io.TextIOWrapper(text.open(), "utf-8") as lines:
        for line in islice(lines, most_rows or MOST_WORKBOOK_CELLS):
            cells = [line[start:end].strip() for start, end in pairwise(ends)]
            if (rest := line[ends[-1] :].strip()) and any(
                character.isdigit() for character in cells[-1][-1:] + rest
            ):
                raise InputError(
                    f"{origin.place}, row {len(rows) + 1}: {quoted(rest)} lies past the last field, which "
                    f"ends at character {ends[-1]}. Correct widths under [input] in the survey file."
                )
            rows.append(cells)
            check_cells(origin.place, len(rows), len(cells))
    if (
        options.across
        or not options.columns
        or any(matches(options.columns[0], row[:1]) for row in rows[:20])
    ):
        return Sheet.of_rows(origin, rows)
    sheet = Sheet.of_rows(origin, [options.columns, *rows])
    sheet.first_row = 0
    return sheet


def likely_widths(lines: Sequence[str]) -> list[int]:
    """Those that the blanks common to all the lines suggest; none unless there are several fields."""
    lines = [line.rstrip() for line in lines if line.strip()]
    if len(lines) < 2 or not any("  " in line for line in lines):
        return []
    used = np.zeros(max(map(len, lines)) + 1, bool)
    for line in lines:
        used[: len(line)] |= [character != " " for character in line]
    ends = np.flatnonzero(used[:-1] & ~used[1:]) + 1
    return np.diff(ends, prepend=0).tolist() if len(ends) > 1 else []
