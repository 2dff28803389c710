"""Rows under the header that are not data. Each is skipped on positive evidence, and reported."""

from collections.abc import Callable, Sequence

import numpy as np

from ....config.calendar import read_period
from ....engine.numerics.arrays import Ints, Mask
from .dates import NOT_A_MONTH, is_span_of_months, read_month_of_year, read_months
from .header import is_figure
from .layout import is_part_of_year
from .remarks import is_footnote, mentions_total
from .table import Table
from .text import fold

_FOOT_ROWS = 200
_MOST_UNDATED = 100_000


def skip_stray_rows(table: Table) -> None:
    """Empty rows, repeats of the header, and the footnotes under any table."""
    first, names = table.labels(table.names[0]), [fold(name) for name in table.names]
    blank = np.flatnonzero(first.where(lambda text: not text))
    for name in table.names[1:]:
        blank = blank[table.blank(name, blank)]
    empty = _mask(table, blank)
    named = np.flatnonzero(first.where(lambda text: fold(text) in names))
    _refuse_other_header(table, named)
    headers = _rows_where(table, named, lambda cells: [fold(cell) for cell in cells] == names)
    notes, example = _footnotes(table, empty)
    table.skip(notes, "of footnotes", example)
    table.skip(headers[~notes], "repeating the header")
    table.skip(empty[~notes & ~headers], "with nothing to read")


def _refuse_other_header(table: Table, rows: Ints) -> None:
    """Files that were joined end to end may have their columns in different orders."""
    names = [fold(name) for name in table.names]
    for row, cells in zip(rows.tolist(), _cells(table, rows), strict=True):
        found = {at: fold(cell) for at, cell in enumerate(cells) if fold(cell) in names}
        moved = [at for at, name in found.items() if name != names[at]]
        if moved and len(set(found.values())) >= min(len(names), 3):
            complaint = (
                "begins a second table, with its columns in other places. Save each as a file of its own."
            )
            raise table.error(row, table.names[moved[0]], complaint)


def _footnotes(table: Table, empty: Mask) -> tuple[Mask, str]:
    """The last rows, from one that opens like a footnote, or is a sentence set off by an empty row."""
    rows = np.arange(max(len(table) - _FOOT_ROWS, 0), len(table))
    start, example = len(table), ""
    for row, cells in zip(rows[::-1].tolist(), _cells(table, rows)[::-1], strict=True):
        filled = [cell for cell in cells if cell]
        if len(filled) > 1 and (any(map(is_figure, filled)) or not filled[0].split()[0].endswith(":")):
            break
        sentence = row > 0 and empty[row - 1] and len(filled) == 1 and len(filled[0].split()) > 4
        if filled and (is_footnote(filled[0]) or (sentence and len(cells) > 1)):
            start, example = row, filled[0]
    return (np.arange(len(table)) >= start) & ~empty, example


def skip_undated(table: Table, period: Sequence[str], keys: Sequence[str], measures: Sequence[str]) -> None:
    """In a file of returns, rows with no month that are totals or remarks. Any other stays, to be refused."""
    labels = table.labels(period[-1])
    if len(period) == 1:
        readings = read_months(labels.texts, None)
        undated = {text for text, found in zip(labels.texts, readings, strict=True) if found == NOT_A_MONTH}
        undated = {text for text in undated if not is_part_of_year(text)}
        other_periods = set(filter(read_period, undated))
        undated -= other_periods if 2 * len(other_periods) > len(labels.texts) else set()
    else:
        undated = {
            text
            for text in labels.texts
            if isinstance(read_month_of_year(text), str) and not read_period(f"2020-{text}")
        }
    rows = np.flatnonzero(labels.where(undated.__contains__))
    if len(rows) > _MOST_UNDATED:  # the column is not the period, as the getter will say
        return
    _refuse_other_header(table, rows)
    dates, names, figures = (_cells(table, rows, columns) for columns in (period, keys, measures))
    totals, remarks, example = [], [], ""
    for row, when, who, values in zip(rows, dates, names, figures, strict=True):
        if (
            any(map(mentions_total, when))
            or is_span_of_months(when[-1])
            or (not when[-1] and any(map(mentions_total, who)))
        ):
            totals.append(row)
        elif _is_remark(when, who, values):
            remarks.append(row)
            example = example or next(filter(None, [*who, *when, *values]), "")
    is_total_row, is_remark = _mask(table, totals), _mask(table, remarks)
    table.skip(is_total_row, "of totals")
    table.skip(is_remark[~is_total_row], "with no month and no figure", example)


def _is_remark(when: Sequence[str], who: Sequence[str], values: Sequence[str]) -> bool:
    if any(map(is_figure, values)):
        return False
    is_mistyped_return = any(who) and any(map(str.isdigit, when[-1]))
    return not is_mistyped_return or any(map(is_footnote, who))


def _cells(table: Table, rows: Ints, columns: Sequence[str] | None = None) -> list[tuple[str, ...]]:
    return list(zip(*(table.cells(name, rows) for name in columns or table.names), strict=True))


def _rows_where(table: Table, rows: Ints, test: Callable[[tuple[str, ...]], bool]) -> Mask:
    return _mask(table, [row for row, cells in zip(rows, _cells(table, rows), strict=True) if test(cells)])


def _mask(table: Table, rows: Sequence[int] | Ints) -> Mask:
    mask = np.zeros(len(table), bool)
    mask[np.asarray(rows, int)] = True
    return mask
