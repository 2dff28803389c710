"""Where a wide table's parts are: its leading columns of labels, its header rows, and its figures."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import takewhile

import numpy as np

from ....config.calendar import read_period
from .dates import read_month_of_year, read_months, read_year
from .figures import DASHES, FLAGGED, MISSING
from .header import Rows, is_figure
from .text import clean, plain

_MOST_LEADING = 12  # columns
_LOOKED_AT = 60  # rows of figures


@dataclass(frozen=True)
class Layout:
    leading: int
    """How many columns label the rows."""
    header: range
    first_figures: int
    period_row: int | None = None
    """Set if the periods run across the columns; else they run down `period_columns`."""
    period_columns: tuple[int, ...] = ()


@lru_cache(10_000)
def is_value(cell: str) -> bool:
    """A figure, or a mark that stands for one."""
    text = re.sub(FLAGGED, r"\1", plain(cell))
    return text in (*MISSING, *DASHES) or is_figure(text)


@lru_cache(10_000)
def is_period(cell: str) -> bool:
    return bool(read_period(clean(cell))) or any(
        isinstance(read_months([clean(cell)], order)[0], int) for order in (None, "dmy", "mdy")
    )


def is_part_of_year(cell: str) -> bool:
    """A month's name or a quarter, with no year. "Feb-02" has one."""
    text = plain(cell)
    if not text or _is_bare(text) or is_period(text):
        return False
    return isinstance(read_month_of_year(text), int) or bool(read_period(f"2020-{text}"))


def is_year(cell: str) -> bool:
    return len(clean(cell)) == 4 and isinstance(read_year(clean(cell)), int)


def is_dated(cell: str) -> bool:
    """It is a period, and could not be a figure."""
    return bool(cell) and not _is_bare(cell) and is_period(cell)


def _is_bare(cell: str) -> bool:
    return re.fullmatch(r"[\d.,\s]+", cell) is not None


def periods_across(rows: Rows, fewest: int = 2) -> Layout | None:
    """`fewest` is the least number of periods that will do."""
    for at, row in enumerate(rows):
        if (leading := first_period_in(row, fewest)) is None:
            continue
        above = list(takewhile(partial(_reaches, leading), reversed(rows[:at])))
        below = list(takewhile(_is_heading, (other[leading:] for other in rows[at + 1 :])))
        body = [other for other in rows[at + 1 + len(below) :] if _filled(other[leading:])][:_LOOKED_AT]
        is_data_row = (
            bool(above) and all(map(_is_bare, _filled(row[leading:]))) and all(above[0][leading : len(row)])
        )
        runs_down = any(map(is_dated, row[leading:])) and any(
            _share(is_dated, [other[column] for other in body]) > 0.5 for column in range(len(row))
        )
        if body and not is_data_row and not runs_down:
            header = range(at - len(above), at + 1 + len(below))
            return Layout(leading, header, header.stop, period_row=at)
    return None


def first_period_in(row: Sequence[str], fewest: int) -> int | None:
    """Its place, if the row is a header of periods after at least one column of labels."""
    filled = [at for at, cell in enumerate(row) if clean(cell)]
    for test in (lambda cell: is_dated(cell) or is_part_of_year(cell), is_period):
        first = next((at for at in filled[: _MOST_LEADING + 1] if at and test(row[at])), None)
        labels = [clean(row[at]) for at in filled if first and at >= first]
        if not labels or _share(test, labels[:_LOOKED_AT]) < 0.4:
            continue
        if test is is_period and not _counts_on(list(filter(_is_bare, labels))):
            continue
        if len(set(filter(test, labels))) >= max(fewest, 1 + (test is is_period)):
            while first and first > 1 and is_year(row[first - 1]):  # a year's total before its months
                first -= 1
            return first
    return None


def _counts_on(labels: list[str]) -> bool:
    """Whether bare numbers are years, months or a spreadsheet's days in order, and so no figures."""
    if not labels or not all(label.isdecimal() and label.isascii() and len(label) < 9 for label in labels):
        return False
    steps = np.diff(list(map(int, dict.fromkeys(labels))))
    usual = {4: {1}, 5: {7, *range(28, 32), *range(90, 93), 365, 366}, 6: {1, 3, 89, 91}}.get(
        len(labels[0]), set()
    )
    return (
        bool(len(steps))
        and abs(np.sign(steps).sum()) == len(steps)
        and np.isin(np.abs(steps), list(usual)).mean() > 0.7
    )


def periods_down(rows: Rows, leading: int | None = None) -> Layout | None:
    """`leading` is the number of columns of labels, where that is known."""
    for column in range(min(len(rows[0]) - 1, _MOST_LEADING)):
        body = [at for at, row in enumerate(rows) if any(map(is_value, _filled(row[column + 1 :])))]
        if not (period_columns := _period_columns([rows[at] for at in body], column)):
            continue
        last = period_columns[-1]
        if last + 1 >= len(rows[0]):
            continue
        first = next(
            (at for at in body if re.search(r"\d{4}", rows[at][column]) or _is_any_period(rows[at][last])), 0
        )
        sample = [rows[at] for at in body if at >= first][:_LOOKED_AT]
        count = leading or last + 1
        while not leading and count < len(rows[0]) - 1 and _is_heading([row[count] for row in sample]):
            count += 1
        end = first
        while end and not _filled(rows[end - 1][count:]):
            end -= 1
        height = len(list(takewhile(partial(_reaches, count), reversed(rows[:end]))))
        if height:
            return Layout(count, range(end - height, end), first, period_columns=period_columns)
    return None


def _period_columns(body: Rows, column: int) -> tuple[int, ...]:
    """That column if it holds periods, with the next if they are years and it holds their months."""
    own, beside = (_filled([row[at] for row in body[-_LOOKED_AT:]]) for at in (column, column + 1))
    if _share(is_year, own) > 0.6:
        numbered = (
            all(cell.isdecimal() and len(cell) < 3 for cell in beside[1:]) and len(set(own)) < len(beside) - 1
        )
        if numbered or _share(is_part_of_year, beside) > 0.6:
            return column, column + 1
    in_order = _counts_on([cell for cell in own if _is_bare(cell)])
    named = [is_dated(cell) or is_part_of_year(cell) for cell in own]
    ends_in_periods = named[-2:] == [True, True]  # as under many rows of metadata
    return (column,) if in_order or ends_in_periods or sum(named) >= min(max(len(own) / 2, 1), 3) else ()


def _is_any_period(cell: str) -> bool:
    return bool(cell) and (is_period(cell) or is_part_of_year(cell))


def _reaches(column: int, row: Sequence[str]) -> bool:
    return bool(_filled(row[column:]))


def _is_heading(cells: Sequence[str]) -> bool:
    return bool(_filled(cells)) and _share(is_value, _filled(cells)[:_LOOKED_AT]) < 0.2


def _filled(cells: Sequence[str]) -> list[str]:
    return [text for cell in cells if cell and (text := clean(cell))]


def _share(test: Callable[[str], bool], cells: Sequence[str]) -> float:
    return sum(map(test, cells)) / max(len(cells), 1)
