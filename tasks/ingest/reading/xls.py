"""The same details for the old format of workbook, from xlrd."""

import io
import re
from pathlib import Path

import xlrd

from ....config.errors import InputError
from .xlsx import SheetDetails


class XlsDetails:
    def __init__(self, path: Path, place: str) -> None:
        try:
            self._book = xlrd.open_workbook(
                file_contents=path.read_bytes(), formatting_info=True, ragged_rows=True, logfile=io.StringIO()
            )
        except Exception:  # it has no class of its own for most kinds of damage
            raise InputError(
                f"{place}: cannot be read as a workbook. Save it again as xlsx, with no password."
            ) from None
        self.counts_from_1904 = bool(self._book.datemode)
        forms = (self._book.format_map.get(style.format_key) for style in self._book.xf_list)
        codes = [form.format_str or "" if form else "" for form in forms]
        self._padded = {at: len(code) for at, code in enumerate(codes) if re.fullmatch("00+", code)}

    def sheet(self, name: str) -> SheetDetails:
        sheet = self._book.sheet_by_name(name)
        details = SheetDetails(sheet.nrows, sheet.ncols)
        for row in range(sheet.nrows):
            for column, cell in enumerate(sheet.row(row)):
                if cell.ctype == xlrd.XL_CELL_ERROR:
                    details.errors[row, column] = xlrd.error_text_from_code.get(int(cell.value), "#ERROR")
                elif cell.xf_index in self._padded:
                    details.digits[row, column] = self._padded[cell.xf_index]
        return details
