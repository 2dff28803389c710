"""Excel workbooks: the sheet that holds the table, with true numbers kept apart from text."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from ....config.errors import InputError, did_you_mean
from ....config.input import Input
from .grid import SHEET_CELL, Grid
from .header import Wanted, find_header, is_figure, matches
from .limits import HEAD_ROWS, MOST_WORKBOOK_BYTES, check_size
from .text import cell_text, listed, quoted
from .xlsx import SheetDetails, inspect_xlsx


def read_workbook(path: Path, wanted: Wanted, options: Input, zipped: bool) -> Grid:
    size = path.stat().st_size
    check_size(str(path), size, size, MOST_WORKBOOK_BYTES)
    details = inspect_xlsx(path) if zipped else {}
    try:
        # From an open file, the format is told by the content and not by the suffix.
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            name = _choose_sheet(str(path), book, details, wanted, options.sheet)
            place = f"{path}, sheet {quoted(name)}" if len(book.sheet_names) > 1 else str(path)
            sheet = book.get_sheet_by_name(name)
            cells, merged = sheet.to_python(skip_empty_area=False), sheet.merged_cell_ranges or []
    except BaseException as error:
        if not isinstance(error, CalamineError) and type(error).__name__ != "PanicException":
            raise
        raise InputError(
            f"{path}: cannot be read as a workbook ({error}). Save it again as xlsx, with no password."
        ) from None
    return _grid(place, cells, merged, details.get(name, SheetDetails()), wanted)


def _choose_sheet(
    place: str, book: CalamineWorkbook, details: dict[str, SheetDetails], wanted: Wanted, named: str | None
) -> str:
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets if named or sheet.visible == SheetVisibleEnum.Visible]
    if named:
        if not (found := matches(named, names)):
            raise InputError(f"{place}: there is no sheet {quoted(named)}.{did_you_mean(named, names)}")
        names = [names[found[0]]]
    if not names:
        raise InputError(f"{place}: has no visible sheet of cells. Unhide the one that holds the table.")
    for name in names:
        details.get(name, SheetDetails()).check_extent(f"{place}, sheet {quoted(name)}")
    if len(names) == 1:
        return names[0]
    heads = {name: book.get_sheet_by_name(name).to_python(nrows=HEAD_ROWS) for name in names}
    merits = {name: _merit(_texts(head), wanted) for name, head in heads.items()}
    best = [name for name in names if merits[name] == max(merits.values())]
    names_found, has_rows = merits[best[0]]
    if len(best) > 1 and has_rows and names_found >= max(len(wanted.required), 1):
        raise InputError(
            f"{place}: the sheets {listed(best)} could each be the table. Save each as a file of its own or, "
            f"for returns, set sheet = {quoted(best[0])} under [input] in the survey file."
        )
    return best[0]


def _merit(head: list[list[str]], wanted: Wanted) -> tuple[int, bool]:
    """Names found (with none to find, whether it looks like a table), and whether any row follows."""
    if not head:
        return 0, False
    header, names = find_header(head, wanted)
    body = [row for row in head[header + 1 :] if any(row)]
    if wanted.required or wanted.optional:
        return wanted.found_in(names), bool(body)
    return 2 * sum(sum(map(bool, row)) > 1 and any(map(is_figure, row)) for row in body) > len(body), bool(
        body
    )


def _texts(cells: list[list[Any]]) -> list[list[str]]:
    return [[cell_text(cell) for cell in row] for row in cells[:HEAD_ROWS]]


def _grid(
    place: str, cells: list[list[Any]], merged: list[Any], details: SheetDetails, wanted: Wanted
) -> Grid:
    if not cells:
        raise InputError(f"{place}: the sheet is empty. Export it again, with a header row.")
    shown = details.shown(cells)
    for (top, left), (bottom, _) in merged:
        for row in range(top + 1, min(bottom + 1, len(cells)) if left < len(cells[0]) else 0):
            # A label merged down several rows names them all, but a figure is counted once.
            above = shown.get((top, left), (cell_text(cells[top][left]), None))[0]
            shown[row, left] = (above, math.nan)
    head = _texts(cells)
    header, names = find_header(head, wanted)
    read = wanted.locate(place, names)
    grid = Grid(place, {}, np.arange(header + 2, len(cells) + 1, dtype=np.int32))
    grid.describe_head(head, header, read)
    grid.unread = []  # the text of a true number says nothing of how people type them
    for at, name in read.items():
        pairs = [shown.get((row, at)) or _pair(cells[row][at]) for row in range(header + 1, len(cells))]
        grid.columns[name] = pa.chunked_array([pa.array(pairs, SHEET_CELL)])
    return grid


def _pair(cell: Any) -> tuple[str, float | None]:
    return cell_text(cell), float(cell) if type(cell) in (int, float) else None
