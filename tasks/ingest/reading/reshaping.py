"""The one step from a wide table to a long one: a row for each figure, with all its labels."""

import re
from collections import Counter

import numpy as np
import pandas as pd
import pyarrow as pa

from ....config.errors import InputError
from ....config.input import Input
from ....config.text import plural
from ....engine.numerics.arrays import Ints
from .figures import flags_note
from .grid import Grid, column_letters, skipped
from .header import Rows, Wanted, filled_across, matches, unnamed
from .layout import Layout, first_period_in, is_dated, is_value, periods_across, periods_down
from .remarks import mentions_total
from .sheet import Sheet
from .text import clean, listed, plain, quoted

_FOOTNOTE_MARKS = re.compile(r"( \d\d?/)+$")
_JOINED_KEYS = re.compile(r"(\w+(?:,\w+)*)\\\w+")
"""Eurostat's bulk files begin like `freq,unit,geo\\TIME_PERIOD`."""


def layout_of(sheet: Sheet, options: Input, period: tuple[str, ...]) -> Layout | None:
    """`period` names the period's columns, where they are known."""
    head, leading = sheet.head, len(options.columns) or None
    if not period:
        return periods_across(head) or periods_down(head, leading)
    if not matches(period[-1], options.across):
        return periods_down(head, leading)
    return periods_across(head) or periods_across(head, fewest=1)  # a lone date may be that of the export


def reshape(sheet: Sheet, options: Input, wanted: Wanted) -> Grid:
    place, layout = sheet.origin.place, layout_of(sheet, options, wanted.period)
    if layout is None or len(layout.header) < len(options.across):
        found = (
            "no header of periods, nor a column of them"
            if layout is None
            else plural(len(layout.header), "header row")
        )
        raise InputError(
            f"{place}: has {found}, and across under [input] names {listed(options.across)}. "
            "Check that it is the right file, or draft the settings again with `surveymend init`."
        )
    grid, filled = sheet.origin.emptied(), _filled(sheet.text)
    names = leading_names(sheet.head, layout, options.columns)
    blocks = blocks_of(sheet, layout)
    grid.describe_head(sheet.head, layout.header.start, {})
    grid.unread = []
    if len(passed_over := np.arange(layout.header.start + len(options.across), layout.first_figures)):
        _note(grid, sheet, "between the names and the figures", passed_over[filled[passed_over].any(axis=1)])
    parts = [_cells_of(grid, sheet, filled, block, options.across) for block in blocks]
    rows, columns = (np.concatenate([part[end] for part in parts]) for end in (0, 1))
    labels = [np.concatenate([part[2][level] for part in parts]) for level in range(len(options.across))]
    for at, name in enumerate(names):
        grid.columns |= _leading_column(sheet, name, at, rows)
    texts = dict(zip(options.across, labels, strict=True))
    if options.sections:
        texts[options.sections] = np.repeat(section_titles(sheet, blocks), [len(part[0]) for part in parts])
    grid.columns |= {
        name: pa.chunked_array([pa.array(text, pa.string())]) for name, text in texts.items() if name
    }
    grid.columns[options.value_column or next(iter(wanted.numeric), "value")] = sheet.cells(rows, columns)
    grid.rows, grid.source_columns = (rows + sheet.first_row).astype(np.int32), columns
    if wanted.required:
        wanted.locate(place, list(grid.columns))
    return grid


def leading_names(head: Rows, layout: Layout, given: tuple[str, ...] = ()) -> list[str]:
    """The lowest that the header has; or, under a cell such as TIME, those of the row that follows it."""
    rows = [
        head[at][: layout.leading]
        for at in layout.header
        if layout.period_row is not None or at < layout.header.start + 2
    ]
    below = head[layout.header.stop] if layout.header.stop < len(head) else [""]
    if not any(below[layout.leading :]) and all(
        plain(cell) in ("", "time", "period") for row in rows for cell in row
    ):
        rows.append(below[: layout.leading])
    names = [next(filter(None, map(_label, reversed(cells))), "") for cells in zip(*rows, strict=False)]
    return [*given, *(name or unnamed(at) for at, name in list(enumerate(names))[len(given) :])][
        : layout.leading
    ]


def blocks_of(sheet: Sheet, layout: Layout) -> list[tuple[Layout, int]]:
    """Tables that stand one under another, each under its own header of periods, with the row
    where each ends."""
    starts = [layout]
    if layout.period_row is not None:
        text, leading = sheet.text, layout.leading
        own = text[layout.period_row, leading]
        codes, first_cells = pd.factorize(text[:, leading])
        could_be = np.array([cell == own or is_dated(cell) for cell in first_cells])[codes]
        for row in np.flatnonzero(could_be).tolist():
            if row >= starts[-1].first_figures and first_period_in(text[row].tolist(), 1) == leading:
                by = row - layout.period_row
                header = range(layout.header.start + by, min(layout.header.stop + by, len(text)))
                starts.append(Layout(leading, header, header.stop, row))
    ends = [*(each.header.start for each in starts[1:]), len(sheet.text)]
    return list(zip(starts, ends, strict=True))


def section_titles(sheet: Sheet, blocks: list[tuple[Layout, int]]) -> list[str]:
    """The lone cell above each table's header. A table that has none goes on with the one before."""
    titles = [""]
    for layout, _ in blocks:
        above = (
            [cell for cell in map(_label, row) if cell] for row in sheet.text[: layout.header.start][::-1]
        )
        cells = next(filter(None, above), [])
        titles.append(cells[0] if len(cells) == 1 else titles[-1])
    return titles[1:]


def column_labels(sheet: Sheet, layout: Layout, count: int) -> list[list[str]]:
    """For each of the header's first rows, what it says of each column of figures."""
    rows = [[_label(cell) for cell in sheet.text[at, layout.leading :]] for at in layout.header[:count]]
    return filled_across(rows)


def _cells_of(
    grid: Grid, sheet: Sheet, filled: np.ndarray, block: tuple[Layout, int], across: tuple[str, ...]
) -> tuple[Ints, Ints, list[np.ndarray]]:
    """One table's filled cells: their rows, their columns, and each header row's label."""
    (layout, end), leading = block, block[0].leading
    labels = np.array(column_labels(sheet, layout, len(across)), object)
    rows = _rows_of_figures(grid, sheet, filled, layout, end)
    in_use, named = filled[rows, leading:].any(axis=0), (labels != "").any(axis=0)
    _note_flags(grid, sheet, rows, leading + np.flatnonzero(in_use & ~named))
    used, first = np.flatnonzero(in_use & named), dict[tuple[str, ...], int]()
    for column in used.tolist():
        key = tuple(label for label, name in zip(labels[:, column], across, strict=False) if name)
        if first.setdefault(key, column) != column:
            letters = " and ".join(column_letters(leading + at) for at in (first[key], column))
            raise InputError(
                f"{grid.place}: columns {letters} are both headed {listed(key)}. Correct one, or name the "
                "row that tells them apart in across under [input]."
            )
    row, column = np.nonzero(filled[np.ix_(rows, leading + used)])
    return rows[row], leading + used[column], [each[used[column]] for each in labels]


def _rows_of_figures(grid: Grid, sheet: Sheet, filled: np.ndarray, layout: Layout, end: int) -> Ints:
    rows, leading = np.arange(layout.first_figures, end), layout.leading
    has_label, has_cells = (np.count_nonzero(part, axis=1) > 0 for part in np.hsplit(filled[rows], [leading]))
    # A legend, such as ": not available", has words where the figures should be.
    for at in np.flatnonzero(has_cells)[::-1].tolist():
        if (
            any(map(is_value, sheet.text[rows[at], leading:][filled[rows[at], leading:]]))
            or filled[rows[at]].sum() > 2
        ):
            break
        has_cells[at] = False
    is_total = np.zeros(len(rows), bool)
    for at in np.flatnonzero(has_cells & has_label & ~filled[rows, 0]).tolist():
        is_total[at] = mentions_total(next(filter(None, map(clean, sheet.text[rows[at], :leading]))))
    _note(grid, sheet, "with no figures", rows[has_label & ~has_cells])
    _note(grid, sheet, "of figures with no label", rows[~has_label & has_cells])
    _note(grid, sheet, "of totals", rows[is_total])
    return rows[has_label & has_cells & ~is_total]


def _note_flags(grid: Grid, sheet: Sheet, rows: Ints, columns: Ints) -> None:
    """A column with no heading may hold the flags of the one before it, and nothing else."""
    flags = Counter[str]()
    for column in columns.tolist():
        for row, cell in zip(rows.tolist(), map(clean, sheet.text[rows, column]), strict=True):
            if cell and not re.fullmatch(r"[(\[]?([^\W\d]{1,4}|\*+)[)\]]?", cell):
                raise InputError(
                    f"{grid.place}, row {row + sheet.first_row}, column {column_letters(column)}: "
                    f"{quoted(cell)} stands in a column with no heading. Give the column one, or remove it."
                )
            flags[cell] += bool(cell)
    if flags := +flags:
        grid.notes.append(flags_note(grid.place, flags))


def _leading_column(sheet: Sheet, name: str, at: int, rows: Ints) -> dict[str, pa.ChunkedArray]:
    joined = _JOINED_KEYS.fullmatch(name)
    if not joined:
        return {name: sheet.cells(rows, np.full(len(rows), at))}
    names, (codes, keys) = joined[1].split(","), pd.factorize(sheet.text[rows, at])
    parts = [key.split(",") for key in keys]
    if wrong := [code for code, each in enumerate(parts) if len(each) != len(names)]:
        row = rows[np.argmax(codes == wrong[0])] + sheet.first_row
        raise InputError(
            f"{sheet.origin.place}, row {row}: {quoted(keys[wrong[0]])} does not have the {len(names)} "
            f"parts of {quoted(name)}. Download the file again."
        )
    return {
        key: pa.chunked_array([pa.array([each[place] for each in parts], pa.string()).take(codes)])
        for place, key in enumerate(names)
    }


def _note(grid: Grid, sheet: Sheet, why: str, rows: Ints) -> None:
    if len(rows):
        example = next(filter(None, map(clean, sheet.text[rows[0]])), "")
        grid.notes.append(skipped(grid.place, why, rows + sheet.first_row, example))


def _filled(text: np.ndarray) -> np.ndarray:
    codes, distinct = pd.factorize(text.ravel())
    return np.array([bool(clean(cell)) for cell in distinct], bool)[codes].reshape(text.shape)


def _label(cell: str) -> str:
    return _FOOTNOTE_MARKS.sub("", " ".join(clean(cell).split()))
