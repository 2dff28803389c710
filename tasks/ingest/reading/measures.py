"""One column as numbers, whatever its type, with what was wrong in it and what was decided."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa

from ....config.input import Input
from ....config.text import plural
from ....engine.numerics.arrays import Floats, Mask
from .figures import OTHER_MARK, DecimalMark, NumberTexts, decide_mark, flags_note, holds, sample, to_floats
from .grid import SHEET_CELL, Grid
from .kernels import as_mask, pc
from .text import cell_text, listed, quoted
from .xlsx import UNCALCULATED

_MOST_WITNESSES = 50
_USUAL_MARKERS = ("NA", "NULL", ".", "\\N")
"""What R, SAS, Stata and databases write, in files that are otherwise plain."""
_SETTING = "under [input] in the survey file"
_TEXT = (
    "is not a number. Correct it or, if it means missing in a return, list it in missing = [...] "
    f"{_SETTING}. A mark beside a figure goes in flags = [...]."
)
_DASH = (
    "means zero at some agencies and missing at others. Replace it with 0 or a blank or, for returns, "
    f'set dash = "zero" or "missing" {_SETTING}.'
)
_AMBIGUOUS = (
    "is ambiguous: its separator may mark decimals or thousands. Write it in a way that is not (1234 or "
    f'1.2340) or, for returns, set decimal = "." or "," {_SETTING}.'
)
_MIXED = 'is not a number with the decimal mark "{}" of its column. Write the whole column the same way.'
_HALF_CONVERTED = (
    "may be thousands that a spreadsheet took for a fraction, since larger numbers in the column are text. "
    "Give the file that the workbook was made from, or make the whole column numbers."
)
_FORMULA = "is a formula saved without its result. Open the workbook in a spreadsheet and save it."


class Measures:
    def __init__(
        self, grid: Grid, options: Input, name: str, numeric: Sequence[str], decimals: int | None
    ) -> None:
        self._grid, self._options, self.name, self._numeric = grid, options, name, numeric
        self._place = f"{grid.place}, column {quoted(name)}"
        self.faults: list[tuple[str, Mask, str]] = []
        """The kind, rows and complaint of each fault."""
        self.notes: list[str] = []
        self.values = self._read(decimals)
        """(row,); NaN where a cell is missing or is not a number."""

    def _read(self, decimals: int | None) -> Floats:
        cells = self._grid.columns[self.name]
        text = _typed_text(cells)
        if text is None:
            # By way of its shortest text, a single-precision or decimal 0.1 is the double 0.1.
            exact = pa.types.is_float32(cells.type) or pa.types.is_decimal(cells.type)
            values = to_floats(cells.cast(pa.string()) if exact else cells)
        else:
            values = self._plain(text, decimals)
            if values is None and (marked := as_mask(pc.is_in(text, pa.array(_USUAL_MARKERS)))).any():
                values = self._plain(pc.if_else(marked, None, text), decimals)
                if values is not None:
                    self._note_missing(marked, text)
            values = self._dialect(text, decimals) if values is None else values
        if cells.type == SHEET_CELL:
            numbers = pc.struct_field(cells, "number")
            self._refuse_half_converted(
                pc.struct_field(cells, "text").filter(numbers.is_null()), to_floats(numbers)
            )
            values = np.where(as_mask(numbers.is_valid()), to_floats(numbers), values)
        self._fault(
            "Text in numbers", np.isinf(values), "is not a finite number. Correct it, or leave it blank."
        )
        for code in self._options.missing:
            with suppress(ValueError):
                coded = values == float(code)
                self._note_missing(coded, pa.chunked_array([values]))
                values[coded] = np.nan
        return values

    def _plain(self, text: pa.ChunkedArray, decimals: int | None) -> Floats | None:
        """The quick way, for a column that has only numbers as programs write them."""
        marks = [mark for mark in OTHER_MARK if holds(text, mark)]
        if len(marks) > 1:
            return None
        if marks and marks[0] != self._options.decimal:
            figures = NumberTexts(sample(text), self._options)
            if not (figures.proven or figures.either.any()):
                return None
            verdict = self._decide(figures, decimals)
            needs_note = verdict.reason and (verdict.mark, self._grid.delimiter) != (".", ",")
            if verdict.mark != marks[0] or needs_note:
                return None
        try:
            return to_floats(pc.replace_substring(text, ",", ".") if marks == [","] else text)
        except pa.ArrowInvalid:
            return None

    def _dialect(self, text: pa.ChunkedArray, decimals: int | None) -> Floats:
        figures = NumberTexts(text, self._options)
        verdict = self._decide(figures, decimals)
        mark = verdict.mark or figures.proven or "."
        values, unreadable = figures.values(mark), figures.unreadable(mark)
        if verdict.mark is None:
            self._fault("Ambiguous numbers", np.arange(len(text)) == figures.either.argmax(), _AMBIGUOUS)
        elif verdict.reason:
            row = int(figures.either.argmax())
            self.notes.append(
                f"{self._place}: {quoted(text[row].as_py())} was read as {values[row]:g}, "
                f"and the rest likewise, because {verdict.reason}. If that is wrong, set decimal {_SETTING}."
            )
        if unreadable.any():
            mixed = unreadable & ~figures.unreadable(OTHER_MARK[mark])
            formulas = as_mask(pc.equal(text, UNCALCULATED))
            self._fault("Mixed decimal marks", mixed, _MIXED.format(mark))
            self._fault("Text in numbers", formulas, _FORMULA)
            self._fault("Text in numbers", unreadable & ~mixed & ~formulas, _TEXT)
        if self._options.dash is None:
            self._fault("Dashes", figures.dashes, _DASH)
        elif self._options.dash == "zero":
            values[figures.dashes] = 0
        self._note_missing(figures.marked_missing, text)
        if figures.flags:
            self.notes.append(flags_note(self._place, figures.flags))
        return values

    def _note_missing(self, rows: Mask, cells: pa.ChunkedArray) -> None:
        if rows.any():
            markers = listed([cell_text(cell) for cell in pc.unique(cells.filter(rows)).to_pylist()])
            self.notes.append(
                f"{self._place}: {plural(int(rows.sum()), 'cell')} marked {markers} read as missing."
            )

    def _refuse_half_converted(self, text: pa.ChunkedArray, numbers: Floats) -> None:
        """A spreadsheet set for another country makes 54.584 a fraction, and leaves 1.234.567 as text."""
        millions, thousands = (
            pc.any(pc.match_substring_regex(text, rf"^\d{{1,3}}([.,]\d{{3}}){groups}$")).as_py()
            for groups in ("{2,}", "")
        )
        if millions and not thousands:
            self._fault(
                "Ambiguous numbers", (np.abs(numbers) < 1000) & (numbers != numbers.round()), _HALF_CONVERTED
            )

    def _decide(self, figures: NumberTexts, decimals: int | None) -> DecimalMark:
        if self._options.decimal or not figures.either.any():
            return DecimalMark(self._options.decimal or figures.proven or ".")
        hints = figures.hints(decimals, self._grid.delimiter)
        if len(marks := self._marks_elsewhere(figures.separator)) == 1:
            hints.insert(0, (marks.pop(), "another column can be read only that way"))
        return decide_mark(figures.proven, hints)

    def _marks_elsewhere(self, separator: str) -> set[str]:
        """The decimal marks that the file's other columns of numbers prove."""
        marks = set()
        for name in self._numeric or list(self._grid.columns)[:_MOST_WITNESSES]:
            text = _typed_text(sample(self._grid.columns[name])) if name != self.name else None
            if text is not None and (self._numeric or _varies_in_width(text)):
                marks.add(self._mark_of(text))
        for cells in self._grid.unread[:_MOST_WITNESSES]:
            # A column that was not asked for is never trusted to turn 1.234 into a fraction.
            if _varies_in_width(text := pa.chunked_array([[cell or None for cell in cells]], pa.string())):
                marks |= {self._mark_of(text)} - ({"."} & {separator})
        return {mark for mark in marks if mark}

    def _mark_of(self, text: pa.ChunkedArray) -> str | None:
        dated = pc.match_substring_regex(text, r"^\s*(\d\d?\.(19|20)\d\d|(19|20)\d\d\.\d\d?)\s*$")
        figures = NumberTexts(text, self._options)
        return figures.proven if figures.all_numbers and not pc.all(dated).as_py() else None

    def _fault(self, kind: str, rows: Mask, complaint: str) -> None:
        if rows.any():
            self.faults.append((kind, rows, complaint))


def _varies_in_width(text: pa.ChunkedArray) -> bool:
    """Codes such as 10.11 look like numbers, but have one width."""
    return pc.count_distinct(pc.utf8_length(text)).as_py() > 1


def _typed_text(cells: pa.ChunkedArray) -> pa.ChunkedArray | None:
    """The cells that are text, with null for true numbers; None for a column of true numbers."""
    if cells.type == SHEET_CELL:
        text = pc.struct_field(cells, "text")
        return pc.if_else(
            pc.and_(pc.struct_field(cells, "number").is_null(), pc.not_equal(text, "")), text, None
        )
    kind = cells.type.value_type if pa.types.is_dictionary(cells.type) else cells.type
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return None
    if pa.types.is_duration(kind):  # as text it would be a bare count
        return pa.chunked_array([[None if v is None else str(v) for v in cells.to_pylist()]], pa.string())
    return cells.cast(pa.string())
