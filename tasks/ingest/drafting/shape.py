"""The `[input]` settings that make a long table of an unknown file."""

from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path

import numpy as np

from ....config.input import Input
from ..reading.delimited import NoDelimiterError
from ..reading.figures import DASHES, MISSING
from ..reading.frequencies import calendar_named
from ..reading.header import unnamed
from ..reading.layout import Layout, is_part_of_year, is_period, is_year, periods_across, periods_down
from ..reading.remarks import mentions_total
from ..reading.reshaping import blocks_of, column_labels, leading_names, section_titles
from ..reading.sheet import Sheet
from ..reading.sources import first_rows
from ..reading.table import Table
from ..reading.text import clean, fold, listed
from ..reading.years import where_the_year_stands, year_in
from .roles import Roles

Settings = dict[str, object]
_MOST_VARIABLES_ACROSS = 12


def find_shape(path: Path, given: Roles, options: Input) -> tuple[Settings, list[str]]:
    """Those that `options` leave open; and notes."""
    settings: Settings = {}
    try:
        sheets = list(first_rows(path, options))
    except NoDelimiterError as error:
        settings["widths"] = tuple(error.widths)
        sheets = list(first_rows(path, options.model_copy(update=settings)))
    tables = [
        (sheet, layout)
        for sheet in sheets
        if (layout := periods_across(sheet.head) or periods_down(sheet.head))
    ]
    if not tables:
        return settings, []
    counts = [_count_periods(*table) for table in tables]  # an index has a few dates too
    sheet, layout = next(
        table for table, count in zip(tables, counts, strict=True) if 2 * count > max(counts)
    )
    if not options.across and _is_wide(sheet, layout, given):
        settings |= _wide_settings(sheet, layout, options)
    if len(sheets) == 1 or options.sheet or "sheet" not in sheet.origin.context:
        return settings, []
    names = [each.origin.context["sheet"] for each, _ in tables]
    if len(names) > 1 and all(map(year_in, names)) and len(set(map(year_in, names))) == len(names):
        return settings | {"sheet": tuple(names)}, []
    if "across" not in settings:
        return settings, []
    chosen = [name for name, table in zip(names, tables, strict=True) if _continues(table, (sheet, layout))]
    others = [name for name in names[names.index(chosen[0]) :] if name not in chosen]
    note = f"The draft reads {listed(chosen)}, not {listed(others, 3)}. For another, add --input sheet=NAME."
    return settings | {"sheet": tuple(chosen)}, [note] * bool(others)


def _continues(table: tuple[Sheet, Layout], first: tuple[Sheet, Layout]) -> bool:
    """It is the first table, or has further columns of it: Data2 after Data1, with the same header's stub."""
    if table[0] is first[0]:
        return True
    stems = {sheet.origin.context["sheet"].rstrip("0123456789") for sheet, _ in (table, first)}
    (stub, columns), (first_stub, first_columns) = _header_of(*table), _header_of(*first)
    return (
        len(stems) == 1 and stub == first_stub and not columns & first_columns and first[1].period_row is None
    )


def _header_of(sheet: Sheet, layout: Layout) -> tuple[list[list[str]], set[tuple[str, ...]]]:
    """What it has above the labels, and above each column of figures."""
    stub, columns = np.hsplit(sheet.text[layout.header], [layout.leading])
    return stub.tolist(), set(filter(any, map(tuple, columns.T)))


def _count_periods(sheet: Sheet, layout: Layout) -> int:
    if layout.period_row is not None:
        return len(set(filter(is_period, sheet.text[layout.period_row, layout.leading :]))) or 1
    return len(set(map(tuple, sheet.text[layout.first_figures :, layout.period_columns])))


def _is_wide(sheet: Sheet, layout: Layout, given: Roles) -> bool:
    if layout.period_row is not None:
        return True
    if given.unit or given.variables:
        return False
    body = [row for row in sheet.head[layout.first_figures :] if any(row[layout.leading :])]
    if layout.leading == len(layout.period_columns):  # nothing names a unit
        return 1 < len({tuple(row[: layout.leading]) for row in body}) >= 0.9 * len(body) or not all(
            row[0] for row in body
        )
    has_no_names = leading_names(sheet.head, layout) == list(map(unnamed, range(layout.leading)))
    return has_no_names and len(layout.header) > 1


def _wide_settings(sheet: Sheet, layout: Layout, options: Input) -> Settings:
    in_use = (sheet.text[layout.first_figures :, layout.leading :] != "").any(axis=0)
    count = _rows_that_tell_apart(sheet, layout, in_use.tolist())
    columns = [
        key
        for key, used in zip(zip(*column_labels(sheet, layout, count), strict=True), in_use, strict=True)
        if used and any(key)
    ]
    across, headings = [], []
    for level in range(count):
        labels = [key[level] for key in columns]
        if layout.period_row is not None and (name := _name_of_periods(labels)) and name not in across:
            across.append(name)
        elif len({key[: level + 1] for key in columns}) > len({key[:level] for key in columns}) or count == 1:
            headings.append(level)
            across.append(f"heading {len(headings)}")
        else:
            across.append("")
    settings: Settings = {}
    titles = set(section_titles(sheet, blocks_of(sheet, layout)))
    if len(titles) > 1:
        settings["sections"] = "section" if options.variable_column else "variable"
    elif headings and not options.variable_column and _names_variables(columns, headings[-1], across):
        across[headings[-1]] = "variable"
    if "variable" in (*across, settings.get("sections")):
        settings |= {"variable_column": "variable", "value_column": "value"}
    if across.count("heading 1") and "heading 2" not in across:
        across[across.index("heading 1")] = "series"
    settings = {"across": tuple(across)} | _leading_columns(sheet, layout) | settings
    if "period" in across:
        labels = dict.fromkeys(key[across.index("period")] for key in columns)
        if others := [
            each for each in labels if not (is_period(each) or is_part_of_year(each) or mentions_total(each))
        ]:
            settings["drop"] = {"period": tuple(others)}
    return settings


def _rows_that_tell_apart(sheet: Sheet, layout: Layout, in_use: Sequence[bool]) -> int:
    """The fewest of the header's rows; those under them are units of measure and the like."""

    def distinct(count: int) -> int:
        keys = zip(*column_labels(sheet, layout, count), strict=True)
        return len({key for key, used in zip(keys, in_use, strict=True) if used and any(key)})

    least = 1 if layout.period_row is None else layout.period_row - layout.header.start + 1
    return max(range(least, len(layout.header) + 1), key=distinct)


def _name_of_periods(labels: Sequence[str]) -> str | None:
    """Of a header row or a column, if it holds periods or their parts."""
    for name, test in (("year", is_year), ("period", lambda cell: is_period(cell) or is_part_of_year(cell))):
        if sum(bool(label) and test(label) for label in labels) > (0.9 if name == "year" else 0.4) * len(
            labels
        ):
            return name
    return None


def _names_variables(columns: Sequence[tuple[str, ...]], level: int, across: Sequence[str]) -> bool:
    """Whether the same few labels come under, or over, each label of the other rows."""
    own = {key[level] for key in columns}
    others = {tuple(key[at] for at, name in enumerate(across) if name and at != level) for key in columns}
    return len(others) > 1 and len(own) <= _MOST_VARIABLES_ACROSS and len(own) * len(others) == len(columns)


def _leading_columns(sheet: Sheet, layout: Layout) -> Settings:
    """Names, where the table has none, or none that say that they hold the periods."""
    own = leading_names(sheet.head, layout)
    names = [f"label {at + 1}" if name == unnamed(at) else name for at, name in enumerate(own)]
    for at, name in zip(layout.period_columns[::-1], ("period", "year"), strict=False):
        names[at] = own[at] if calendar_named(own[at]) and len(layout.period_columns) > 1 else name
    return {} if list(map(fold, names)) == list(map(fold, own)) else {"columns": tuple(names)}


def find_conventions(table: Table, options: Input) -> tuple[Settings, list[str]]:
    """How labels, years and dashes are written, where the table shows it; and notes."""
    settings: Settings = {}
    notes = []
    labels = list(takewhile(table.is_on_first_rows_only, table.names[:-2]))
    if labels and options.fill_down is None:
        settings["fill_down"] = tuple(labels)
        notes.append(f"The labels in {listed(labels)} stand on their first rows only, and are filled down.")
    marks = {clean(text).lower() for name in table.names for text in table.labels(name).texts}
    if options.dash is None and marks & set(DASHES) and marks & set(MISSING):
        settings["dash"] = "zero"
        notes.append(
            "A dash is drafted to mean zero, since the table has other marks for missing values. Check that."
        )
    return settings, notes


def find_year(table: Table, period: Sequence[str], options: Input) -> Settings:
    lacks_year = len(period) == 1 and any(map(is_part_of_year, table.labels(period[0]).texts))
    place = where_the_year_stands(table.context)
    return {"year": place} if lacks_year and place and options.year is None else {}
