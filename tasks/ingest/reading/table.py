"""A table as read, with getters that turn a column into text, numbers or periods."""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
import pyarrow as pa

from ....config.calendar import MONTHLY, Calendar
from ....config.errors import InputError
from ....config.input import Input
from ....config.text import plural
from ....engine.numerics.arrays import Floats, Ints, Mask
from .dates import Reading, counted_from_1900, has_open_order, read_spans, read_year
from .frequencies import calendar_named, of_another_calendar, read_periods, read_place_in_year
from .grid import SHEET_CELL, Grid, column_letters, skipped
from .header import matches, no_column
from .kernels import pc
from .labels import Labels, combinations
from .measures import Measures
from .problems import EXAMPLES, Problems
from .text import cell_text, clean, is_garbled, listed, quoted, unguard
from .years import with_year

_BLANK_PART = "_"
_ROUNDED_CODE = re.compile(r"\d[.,]\d+E\+\d\d")
_BLANK = "is blank. Fill it in, or remove the row."
_BLANK_KEY = f"{_BLANK} If a label stands on its first row only, list the column in fill_down under [input]."


class Table:
    """Get one from `read_table`."""

    def __init__(self, grid: Grid, options: Input, numeric: Sequence[str] = ()) -> None:
        """`numeric` names the columns that are known to hold numbers."""
        self._grid, self._options = grid, options
        self._labels: dict[str, Labels] = {}
        self._numeric = [self.name_of(column) for column in numeric if self.has(column)]
        self.place, self.notes = grid.place, grid.notes
        self.problems: Problems | None = None
        """Where set, getters record faults here and carry on, instead of raising."""
        self.faulty: Mask = np.zeros(len(self), bool)
        """(row,); rows whose key or month was recorded as a fault."""

    def __len__(self) -> int:
        return len(self._grid.rows)

    @property
    def names(self) -> list[str]:
        return list(self._grid.columns)

    @property
    def row_numbers(self) -> Ints:
        """(row,); as a spreadsheet shows them."""
        return self._grid.rows

    @property
    def is_reshaped(self) -> bool:
        """Its rows are a wide table's cells."""
        return self._grid.source_columns is not None

    @property
    def context(self) -> dict[str, str]:
        return self._grid.context

    def has(self, column: str) -> bool:
        return bool(matches(column, self.names))

    def text(self, column: str) -> np.ndarray:
        self._refuse_garbled(column)
        return self.labels(column).array()

    def key(
        self, columns: str | Sequence[str], separator: str = " - ", may_be_blank: bool = False
    ) -> np.ndarray:
        return self.key_labels(columns, separator, may_be_blank).array()

    def key_labels(
        self, columns: str | Sequence[str], separator: str = " - ", may_be_blank: bool = False
    ) -> Labels:
        """Blank parts are left off the end of a key, and written as _ elsewhere."""
        columns = [columns] if isinstance(columns, str) else columns
        for column in columns:
            self._refuse_garbled(column)
            rounded = (
                "is a code that a spreadsheet has rounded. Format the column as text and export it again."
            )
            self.refuse("Damaged codes", column, self.labels(column).where(_ROUNDED_CODE.fullmatch), rounded)
        if len(columns) == 1:
            keys = self.labels(columns[0])
        else:
            codes, parts = combinations([self.labels(column) for column in columns])
            texts = [_join(part, separator) for part in parts]
            self._refuse_collisions(columns, parts, texts)
            keys = Labels(codes, texts)
            self._check_blank_parts(columns, keys)
        if not may_be_blank:
            self.refuse("Blank keys", columns[0], keys.where(lambda text: not text), _BLANK_KEY)
        return keys

    def numbers(self, column: str, decimals: int | None = None) -> Floats:
        """`decimals`, the reporting precision where it is known, helps to tell 1.234 from 1234."""
        return self.accept(self.measure(column, decimals))

    def measure(self, column: str, decimals: int | None) -> Measures:
        """The long half of `numbers`. It leaves the table as it is, so another thread may run it."""
        return Measures(self._grid, self._options, self.name_of(column), self._numeric, decimals)

    def accept(self, measures: Measures) -> Floats:
        for kind, rows, complaint in measures.faults:
            self._record(kind, measures.name, rows, lambda _, complaint=complaint: complaint)
        self.notes += [note for note in measures.notes if note not in self.notes]
        return measures.values

    def months(self, column: str | Sequence[str], blank: int | None = None) -> Ints:
        return self.periods(column, MONTHLY, blank)

    def periods(self, column: str | Sequence[str], calendar: Calendar, blank: int | None = None) -> Ints:
        if not isinstance(column, str):
            return self._years_and_places(column[0], column[1], calendar, blank)
        texts = self.labels(column).texts
        readings = read_periods(self.dates(column), self._options.date_order, calendar)
        readings = with_year(texts, readings, calendar, self._options.year, self._grid.context)
        for text, period in zip(texts, readings, strict=True):
            if isinstance(period, int) and not self._options.date_order and has_open_order(text):
                self.notes.append(
                    f"{self.place}, column {quoted(column)}: {quoted(text)} was read as "
                    f"{calendar.label(period)}, as the other dates suggest. "
                    "If that is wrong, set date_order under [input]."
                )
                break
        return self._interpret(column, readings, blank)

    def dates(self, column: str) -> list[str]:
        """The distinct texts of a column of periods, with any counts of days as from 1900."""
        texts, day_zero = self.labels(column).texts, self._grid.day_zero
        return [counted_from_1900(text, day_zero) for text in texts] if day_zero else texts

    def _years_and_places(self, year: str, place: str, calendar: Calendar, blank: int | None) -> Ints:
        if blank is not None:
            no_year, no_place = (self.labels(part).where(lambda text: not text) for part in (year, place))
            self.refuse("Periods", year, no_year & ~no_place, _BLANK)
            self.refuse("Periods", place, no_place & ~no_year, _BLANK)
        if len(self) and (named := calendar_named(place)) and named != calendar:
            raise self.error(0, place, of_another_calendar(named, calendar))
        januaries = [read_year(text) for text in self.labels(year).texts]
        starts = [
            j if isinstance(j, str) else calendar.number(MONTHLY.year_and_nth(j)[0], 1) for j in januaries
        ]
        readings = [read_place_in_year(text, calendar) for text in self.labels(place).texts]
        places = self._interpret(place, readings, None if blank is None else 0)
        periods = self._interpret(year, starts, blank) + places
        late = (places >= calendar.per_year) & (calendar.place_in_year(periods.astype(np.int64)) == 0)
        self.refuse("Periods", place, late, f"is not a {calendar.noun} of that year. Correct it.")
        return periods

    def spans(self, column: str) -> tuple[Ints, Ints]:
        spans = read_spans(self.dates(column), self._options.date_order)
        first, last = (self._interpret(column, [span[end] for span in spans], None) for end in (0, 1))
        return first, last

    def error(self, row: int, column: str, complaint: str) -> InputError:
        return InputError(self._describe(row, self.name_of(column), complaint))

    def labels(self, column: str) -> Labels:
        name = self.name_of(column)
        if name not in self._labels:
            self._labels[name] = Labels.of(self._grid.columns[name], self._tidy)
        return self._labels[name]

    def cells(self, column: str, rows: Ints) -> list[str]:
        """The text of a few rows, without going through the whole column."""
        cells = self._grid.columns[self.name_of(column)]
        cells = pc.struct_field(cells, "text") if cells.type == SHEET_CELL else cells
        if len(rows) > 100:
            return Labels.of(cells.take(rows), self._tidy).array().tolist()
        return [self._tidy(_scalar_text(cells[row])) for row in rows.tolist()]

    def blank(self, column: str, rows: Ints) -> Mask:
        """Which of `rows`, given in order, are blank."""
        if not len(rows):
            return np.zeros(0, bool)
        cells = self._grid.columns[self.name_of(column)].slice(rows[0], rows[-1] - rows[0] + 1)
        return Labels.of(cells.take(rows - rows[0]), self._tidy).where(lambda text: not text)

    def skip(self, rows: Mask, why: str, example: str = "") -> None:
        """Leave rows out, and say so in the notes."""
        if not rows.any():
            return
        grid, kept = self._grid, ~rows
        if grid.source_columns is None:
            self.notes.append(skipped(self.place, why, grid.rows[rows], example))
        else:
            first = f"{column_letters(grid.source_columns[rows][0])}{grid.rows[rows][0]}"
            self.notes.append(
                f"{self.place}: skipped {plural(int(rows.sum()), 'cell')} {why}, such as {first}."
            )
            grid.source_columns = grid.source_columns[kept]
        grid.rows, self.faulty = grid.rows[kept], self.faulty[kept]
        for name, cells in grid.columns.items():
            grid.columns[name] = cells.filter(kept)
        self._labels = {
            name: Labels.compact(old.codes[kept], old.texts) for name, old in self._labels.items()
        }

    def fill_down(self, columns: Sequence[str]) -> None:
        """Give each blank the label above it, unless one of these columns to its left has a new label."""
        begins = np.zeros(len(self), bool)
        for name in sorted(map(self.name_of, columns), key=self.names.index):
            labels = self.labels(name)
            begins |= self._starts_of_rows() & labels.where(bool)
            source = np.maximum.accumulate(np.arange(len(self)) * begins)
            self._grid.columns[name] = self._grid.columns[name].take(source)
            del self._labels[name]

    def is_on_first_rows_only(self, column: str) -> bool:
        """As a pivot table writes a label: once, above some blanks."""
        labels = self.labels(column)
        starts = self._starts_of_rows()
        codes, filled = labels.codes[starts], labels.where(bool)[starts]
        repeats = filled[1:] & (codes[1:] == codes[:-1])
        return bool(len(codes) and filled[0] and not repeats.any() and 3 * np.sum(~filled) >= len(codes))

    def _starts_of_rows(self) -> Mask:
        return np.diff(self._grid.rows, prepend=-1) != 0

    def _check_blank_parts(self, columns: Sequence[str], keys: Labels) -> None:
        for column, later in pairwise(columns):
            blank = ~self.labels(column).where(bool) & self.labels(later).where(bool)
            if not blank.any() or self._options.fill_down is not None:
                continue
            if self.is_on_first_rows_only(column):
                complaint = (
                    "is blank, as if its label stood on its first row only. That would make new units. "
                    "Set fill_down "
                    f"= [{quoted(column)}] under [input] in the survey file, or fill_down = [] if the "
                    "blanks are meant."
                )
                self.refuse("Blank keys", column, blank, complaint)
            else:
                example = quoted(keys.texts[keys.codes[blank.argmax()]])
                self.notes.append(
                    f"{self.place}, column {quoted(column)}: blanks make units such as {example}."
                )

    def refuse(self, kind: str, column: str, rows: Mask, complaint: str | Callable[[int], str]) -> None:
        """Report a fault in the key or month of `rows`, if there are any."""
        if rows.any():
            self.faulty |= rows
            self._record(kind, column, rows, complaint if callable(complaint) else lambda _: complaint)

    def _record(self, kind: str, column: str, rows: Mask, complaint: Callable[[int], str]) -> None:
        name, places = self.name_of(column), np.flatnonzero(rows)
        # Examples of different values say more than the same value five times.
        first = {
            text: row
            for row, text in zip(places[:1000][::-1], self.cells(name, places[:1000])[::-1], strict=True)
        }
        examples = sorted(first.values())[:EXAMPLES]
        problems = self.problems or Problems()
        problems.add(kind, (self._describe(row, name, complaint(row)) for row in examples), len(places))
        if self.problems is None:
            problems.raise_any()

    def _describe(self, row: int, name: str, complaint: str) -> str:
        text = self.cells(name, np.array([row]))[0]
        value = quoted(text) if text else "the cell"
        source = self._grid.source_columns
        where = (
            f"column {quoted(name)}"
            if source is None
            else f"column {column_letters(source[row])}, {quoted(name)}"
        )
        return f"{self.place}, row {self._grid.rows[row]}, {where}: {value} {complaint}"

    def name_of(self, column: str) -> str:
        """As the file spells it."""
        if column in self._grid.columns:
            return column
        if not (found := matches(column, self.names)):
            raise InputError(no_column(self.place, column, self.names))
        return self.names[found[0]]

    def _tidy(self, text: str) -> str:
        text = clean(text)
        return clean(unguard(text)) if self._grid.delimiter and text[:1] in "'=" else text

    def _interpret(self, column: str, readings: Sequence[Reading], blank: int | None) -> Ints:
        labels = self.labels(column)
        empty = _BLANK if blank is None else blank
        by_text = {text: r if text else empty for text, r in zip(labels.texts, readings, strict=True)}
        bad = labels.where(lambda text: isinstance(by_text[text], str))
        self.refuse("Periods", column, bad, lambda row: str(by_text[labels.texts[labels.codes[row]]]))
        months = np.array([0 if isinstance(r, str) else r for r in by_text.values()], np.int64)
        return months[labels.codes]

    def _refuse_garbled(self, column: str) -> None:
        if self._grid.guessed_encoding:
            complaint = (
                "is in an encoding other than UTF-8 and Windows-1252. Save the file as UTF-8, or set "
                'its encoding (such as "cp850" or "cp1251") under [input] in the survey file.'
            )
            self.refuse("Damaged codes", column, self.labels(column).where(is_garbled), complaint)

    def _refuse_collisions(
        self, columns: Sequence[str], parts: list[tuple[str, ...]], keys: list[str]
    ) -> None:
        first: dict[str, tuple[str, ...]] = {}
        for part, key in zip(parts, keys, strict=True):
            if first.setdefault(key, part) != part:
                raise InputError(
                    f"{self.place}, columns {listed(columns)}: ({listed(first[key])}) and ({listed(part)}) "
                    f"both give the unit {quoted(key)}. "
                    "Set another key_separator under [input] in the survey file."
                )


def _join(parts: tuple[str, ...], separator: str) -> str:
    last = max((at for at, part in enumerate(parts) if part), default=-1)
    return separator.join(part or _BLANK_PART for part in parts[: last + 1])


def _scalar_text(cell: pa.Scalar) -> str:
    try:
        return cell_text(cell.as_py())
    except (OverflowError, ValueError):
        return cell.cast(pa.string()).as_py()
