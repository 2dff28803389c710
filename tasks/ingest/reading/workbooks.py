"""Excel workbooks: their sheets, with true numbers kept apart from text."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path

import numpy as np
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from ....config.errors import InputError, did_you_mean
from ....config.input import Input
from .grid import Grid
from .header import Wanted, find_header, is_figure, matches
from .layout import periods_across, periods_down
from .limits import HEAD_ROWS, MOST_WORKBOOK_BYTES, check_cells, check_size
from .reshaping import layout_of
from .sheet import Sheet
from .text import cell_text, listed, quoted
from .xls import XlsDetails
from .xlsx import SheetDetails, XlsxDetails


class Workbook:
    def __init__(self, path: Path, place: str, zipped: bool) -> None:
        size = path.stat().st_size
        check_size(place, size, size, MOST_WORKBOOK_BYTES)
        self._place, self._details = place, (XlsxDetails if zipped else XlsDetails)(path, place)
        self._inspected: dict[str, SheetDetails] = {}
        # From an open file, the format is told by the content and not by the suffix.
        with self._refusing_damage(), path.open("rb") as file:
            self._book = CalamineWorkbook.from_filelike(file)
        self._sheets = [sheet for sheet in self._book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]

    def names(self, named: str | tuple[str, ...] | None) -> list[str]:
        """The sheets that are named, or else the visible ones."""
        names = [sheet.name for sheet in self._sheets if named or sheet.visible == SheetVisibleEnum.Visible]
        if not names:
            raise InputError(
                f"{self._place}: has no visible sheet of cells. Unhide the one that holds the table."
            )
        wanted = [named] if isinstance(named, str) else named or ()
        if absent := [name for name in wanted if not matches(name, names)]:
            raise InputError(
                f"{self._place}: there is no sheet {quoted(absent[0])}.{did_you_mean(absent[0], names)}"
            )
        return [names[matches(name, names)[0]] for name in wanted] or names

    def chosen(self, wanted: Wanted, options: Input) -> list[str]:
        """Those that are named, or else the one that holds the table."""
        if len(names := self.names(options.sheet)) == 1 or options.sheet:
            return names
        merits = {name: _merit(self.sheet(name, HEAD_ROWS), wanted, options) for name in names}
        best = [name for name in names if merits[name] == max(merits.values())]
        names_found, has_rows, _ = merits[best[0]]
        if len(best) > 1 and has_rows and names_found >= max(len(wanted.required), 1):
            raise InputError(
                f"{self._place}: the sheets {listed(best)} could each be the table. Save each as a file "
                "of its own "
                f"or, for returns, set sheet = {quoted(best[0])}, or a list of them, under [input] in the "
                "survey file."
            )
        return best[:1]

    def sheet(self, name: str, rows: int | None = None) -> Sheet:
        place = f"{self._place}, sheet {quoted(name)}" if len(self._book.sheet_names) > 1 else self._place
        with self._refusing_damage():
            details = self._inspected[name] = self._inspected.get(name) or self._details.sheet(name)
            check_cells(
                place,
                details.rows,
                details.columns,
                "Delete stray cells far from the table, or save it as CSV.",
            )
            found = self._book.get_sheet_by_name(name)
            cells = found.to_python(skip_empty_area=False, nrows=rows) if found.end else []
        shape = (
            max(len(cells), min(details.rows, rows or details.rows), 1),
            max(*map(len, cells), details.columns, 1),
        )
        text, numbers = np.full(shape, "", object), np.full(shape, np.nan)
        for at, row in enumerate(cells):
            text[at, : len(row)] = [cell_text(cell) for cell in row]
            numbers[at, : len(row)] = [cell if type(cell) in (int, float) else np.nan for cell in row]
        origin = Grid.at(place)
        origin.context["sheet"] = name
        origin.day_zero = date(1904, 1, 1) if self._details.counts_from_1904 else None
        sheet = Sheet(origin, text, numbers)
        for at, digits in details.digits.items():
            if at[0] < len(text) and numbers[at] >= 0 and numbers[at] % 1 == 0:
                text[at] = f"{numbers[at]:0{digits}.0f}"
        for at, error in details.errors.items():
            if at[0] < len(text):
                text[at], numbers[at] = error, np.nan
        for (top, left), (bottom, _) in found.merged_cell_ranges or []:
            for row in range(top + 1, min(bottom + 1, len(text)) if left < shape[1] else 0):
                text[row, left], numbers[row, left] = text[top, left], np.nan
                sheet.repeated.add((row, left))
        return sheet

    @contextmanager
    def _refusing_damage(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            if not isinstance(error, CalamineError) and type(error).__name__ not in (
                "PanicException",
                "XLRDError",
            ):
                raise
            raise InputError(
                f"{self._place}: cannot be read as a workbook ({error}). Save it again as xlsx, with no "
                "password."
            ) from None


def _merit(sheet: Sheet, wanted: Wanted, options: Input) -> tuple[int, bool, bool]:
    """The names found or, with none to find, whether it looks like a table; whether any row follows them;
    and whether it has periods."""
    if options.across:
        is_wide = layout_of(sheet, options, wanted.period) is not None
        return is_wide * (len(wanted.required) + 1), is_wide, is_wide
    head = sheet.head
    header, names = find_header(head, wanted)
    body = [row for row in head[header + 1 :] if any(row)]
    if wanted.required or wanted.optional:
        return wanted.found_in(names), bool(body), False
    is_table = 2 * sum(sum(map(bool, row)) > 1 and any(map(is_figure, row)) for row in body) > len(body)
    return is_table, bool(body), bool(periods_down(head) or periods_across(head))
