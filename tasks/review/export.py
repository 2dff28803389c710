"""Any of a store's tables as a file: as of any run, long or wide, with SDMX observation statuses."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa

from ...config.errors import InputError, did_you_mean
from ...engine.panel.reasons import NOT_DUE
from ..store import Store, layout
from ..store.views import date_literal, identifier, literal
from ..tables.files import TABLE_SUFFIXES, check_target
from ..tables.writing import write_table
from .review_list import review_period, review_table, write_review
from .vintage import Vintage, open_vintage

# SDMX's CL_OBS_STATUS: A normal, E estimated by the sender, M cannot exist, O missing. Its I is for a
# value that a receiving agency imputed, so it is never ours.
_OBS_STATUS = {
    "cells": f"""CASE
        WHEN value IS NULL THEN if(split_part(reason, ':', 1) IN {NOT_DUE}, 'M', 'O')
        WHEN status = 'reported' OR (status = 'overridden' AND value = reported) THEN 'A' ELSE 'E' END""",
    "totals": """CASE
        WHEN value IS NULL THEN if(due = 0, 'M', 'O')
        WHEN imputed + corrected + due - series + unresolved = 0 THEN 'A' ELSE 'E' END""",
}
_REVISIONS = {"cells": "revisions", "totals": "total_revisions"}
_SERIES_KEYS, _TOTAL_KEYS = ("unit", "group", "period"), ("level", "group", "domain", "period")
_WIDE = {
    "cells": (_SERIES_KEYS, ("value", "OBS_STATUS")),
    "totals": (_TOTAL_KEYS, ("value", "lower", "upper", "OBS_STATUS")),
    "revisions": (_SERIES_KEYS, ("value_before", "value", "change")),
    "total_revisions": (_TOTAL_KEYS, ("value_before", "value", "change")),
}
"""The tables that have a wide form: their keys, and the columns that each variable gets."""
_ORDER = ("level", "unit", "group", "domain", "period", "variable", "run")


@dataclass(frozen=True)
class Selection:
    table: str = "cells"
    as_of: int | None = None
    since: int | None = None
    """Give the revisions since this run."""
    first: int | None = None
    last: int | None = None
    wide: bool = False


def check_result_target(store: Store, path: Path, suffixes: tuple[str, ...] = TABLE_SUFFIXES) -> None:
    """Refuse a file that cannot be written, or that would take the place of one of the store's own."""
    check_target(path, suffixes)
    own = (
        store.path.resolve() / folder for folder in (layout.RUNS, layout.TABLES, layout.CACHE, layout.WORK)
    )
    if any(path.resolve().is_relative_to(folder) for folder in own):
        raise InputError(f"{path} is among the store's own files. Choose another place.")


def export(store: Store, selection: Selection, path: Path) -> int:
    """Write the selection to `path`, and give its number of rows."""
    check_result_target(store, path)
    rows = 0

    def counted(parts: Iterator[pa.Table]) -> Iterator[pa.Table]:
        nonlocal rows
        for part in parts:
            rows += part.num_rows
            yield part

    with open_vintage(store, selection.as_of, selection.since) as vintage:
        name = _table_name(vintage, selection)
        if name == "review":
            periods = _periods(vintage, selection) or vintage.periods[-1:]
            lists = (
                review_table(review_period(vintage, period), vintage.calendar, period) for period in periods
            )
            write_review(counted(lists), vintage.calendar, path)
        else:
            write_table(counted(_parts(vintage, _query(vintage, name, selection))), path)
    return rows


def _table_name(vintage: Vintage, selection: Selection) -> str:
    name = selection.table
    names = [
        "cells",
        "totals",
        "review",
        *(row[0] for row in vintage.connection.sql("SHOW TABLES").fetchall()),
    ]
    if name not in names:
        raise InputError(f'--table: there is no table "{name}".{did_you_mean(name, names)}')
    if selection.since is not None:
        name = _REVISIONS.get(name, name)
        if name not in _REVISIONS.values():
            raise InputError(f"--since gives the revisions of cells or totals, not of {name}. Remove it.")
        if selection.since > vintage.run.number:
            raise InputError(f"--since {selection.since} is after --as-of {vintage.run.number}. Swap them.")
    if selection.wide and name not in _WIDE:
        raise InputError(f"{name} has no wide form: only {', '.join(_WIDE)} do. Remove --wide.")
    return name


def _periods(vintage: Vintage, selection: Selection, published: bool = True) -> range | None:
    """The periods asked for; None for no limit. Returns and overrides also have periods not yet published."""
    if selection.first is None and selection.last is None:
        return None
    calendar = vintage.calendar
    held = vintage.periods if published else calendar.all_periods
    first = held[0] if selection.first is None else selection.first
    last = held[-1] if selection.last is None else selection.last
    if selection.first is not None and selection.last is not None and first > last:
        raise InputError(f"--from {calendar.label(first)} is after --to {calendar.label(last)}. Swap them.")
    periods = range(max(first, held[0]), min(last, held[-1]) + 1)
    if not periods:
        vintage.period(first if first > held[-1] else last)  # says which periods there are
    return periods


def _query(vintage: Vintage, name: str, selection: Selection) -> str:
    columns = vintage.connection.sql(f"FROM {identifier(name)}").columns
    query = f"SELECT *, {_OBS_STATUS[name]} AS OBS_STATUS" if name in _OBS_STATUS else "SELECT *"
    query += f" FROM {identifier(name)}"
    if periods := _periods(vintage, selection, published=name in _WIDE):
        if "period" not in columns:
            raise InputError(f"{name} has no periods to choose from. Remove --period, --from and --to.")
        first, last = (date_literal(vintage.calendar, period) for period in (periods[0], periods[-1]))
        query += f" WHERE period BETWEEN {first} AND {last}"
    # Frozen periods may have variables that the survey file has since dropped.
    published = vintage.connection.sql("SELECT DISTINCT variable FROM totals ORDER BY variable").fetchall()
    variables = list(dict.fromkeys([*vintage.survey.variables, *(row[0] for row in published)]))
    if selection.wide:
        keys, figures = _WIDE[name]
        return _widened(query, keys, figures, variables)
    in_chain = f"list_position([{', '.join(map(literal, variables))}], variable)"
    sorted_by = ["run"] if name == "runs" else [key for key in _ORDER if key in columns]
    order = [in_chain if key == "variable" else _sort_key(key) for key in sorted_by]
    if name not in _WIDE:  # these keys need not be unique
        order += map(identifier, columns)
    # CSV and xlsx have no lists.
    chosen = "* REPLACE (array_to_string(notes, chr(10)) AS notes)" if name == "runs" else "*"
    return f"SELECT {chosen} FROM ({query}) ORDER BY {', '.join(order)}"


def _sort_key(key: str) -> str:
    if key == "level":
        return "list_position(['survey', 'group', 'domain', 'group_domain'], level)"
    return identifier(key)


def _widened(query: str, keys: tuple[str, ...], figures: tuple[str, ...], variables: list[str]) -> str:
    columns, taken = [], set(keys)
    for variable in variables:
        for figure in figures:
            name = variable if figure == "value" else f"{variable}_{figure.removeprefix('value_')}"
            if name.casefold() in taken:
                raise InputError(f'A wide table would have two columns called "{name}". Remove --wide.')
            taken.add(name.casefold())
            columns.append(
                f"any_value({figure}) FILTER (variable = {literal(variable)}) AS {identifier(name)}"
            )
    named = ", ".join(map(identifier, keys))
    wide = f"SELECT {named}, {', '.join(columns)} FROM ({query}) GROUP BY {named}"
    return f"FROM ({wide}) ORDER BY {', '.join(map(_sort_key, keys))}"


def _parts(vintage: Vintage, query: str) -> Iterator[pa.Table]:
    reader = pa.RecordBatchReader.from_stream(vintage.connection.sql(query))
    yield reader.schema.empty_table()  # so that a table with no rows still has its header
    for batch in reader:
        yield pa.Table.from_batches([batch])
