"""The store's tables as DuckDB views over the runs' Parquet files."""

import glob
import tempfile
import uuid
from collections.abc import Iterable, Sequence
from datetime import UTC
from functools import partial
from pathlib import Path

import duckdb
import pyarrow as pa

from ...config.calendar import Calendar
from ...config.errors import SurveymendError
from ..tables.checks import CHECKS, MOVEMENTS, RULES
from ..tables.keys import KEYS
from ..tables.overrides import ACCEPT, OVERRIDES
from ..tables.register import REGISTER
from . import layout
from .inputs import Inputs
from .runs import Run, holders, retracted_files
from .store import Store

HELD_BY_PERIOD = ("cells", "totals", "checks", "movements", "rules")
"""The tables of which a run holds whole periods."""
_ADDED_SINCE_FORMAT_1 = {
    "cells": ", reason IN ('suspect', 'override_breaks_bound') AS flagged, NULL::TEXT AS rule",
    "totals": ", value AS size",
}
_SCHEMAS = {"checks": CHECKS, "movements": MOVEMENTS, "rules": RULES}
"""Of the tables that format 1 did not have."""


def connect(store: Store, as_of: int | None = None, since: int | None = None) -> duckdb.DuckDBPyConnection:
    """A private, in-memory connection with a view of each table; use it in a `with` statement.

    `revisions` and `total_revisions` compare with run `since`, by default the one before.
    """
    runs = store.runs(as_of)
    earlier = runs[:-1] if since is None else store.runs(since)
    connection = private_connection()
    for name, table in _records(runs).items():
        _load(connection, name, table)
    for name, query in _queries(store, runs, earlier, connection).items():
        try:
            connection.execute(f"CREATE VIEW {identifier(name)} AS {query}")
        except (duckdb.IOException, duckdb.InvalidInputException) as error:
            raise SurveymendError(f"The store's {name} cannot be read: {error}. Restore the file.") from None
    return connection


def private_connection() -> duckdb.DuckDBPyConnection:
    """One that downloads no extension, prints nothing, and does not spill into the working directory."""
    spill = Path(tempfile.gettempdir()) / f"surveymend-{uuid.uuid4().hex}"
    connection = duckdb.connect(config={"autoinstall_known_extensions": False, "temp_directory": str(spill)})
    connection.execute("SET enable_progress_bar = false")
    return connection


def literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def date_literal(calendar: Calendar, period: int) -> str:
    return f"DATE '{calendar.first_day(period)}'"


def period_number(calendar: Calendar) -> str:
    """An item for a SELECT list: the column `period` as a number of the calendar."""
    unit, length = ("month", calendar.months) if calendar.months else ("day", 7)
    return f"date_diff('{unit}', {date_literal(calendar, 0)}, period) // {length} AS period_number"


def _queries(
    store: Store, runs: Sequence[Run], earlier: Sequence[Run], connection: duckdb.DuckDBPyConnection
) -> dict[str, str]:
    def files(table: str, among: Iterable[Run]) -> list[Path]:
        return [file for run in among for file in store.files(run, table)]

    def latest(table: str) -> list[Path]:
        return next((found for run in reversed(runs) if (found := store.files(run, table))), [])

    def scan(found: Sequence[Path], schema: pa.Schema) -> str:
        if found:
            return f"FROM {_scan(found)}"
        nulls = connection.from_arrow(schema.empty_table())
        columns = (f"NULL::{t} AS {identifier(c)}" for c, t in zip(nulls.columns, nulls.types, strict=True))
        return f"SELECT {', '.join(columns)} LIMIT 0"

    # The empty table supplies the columns that older runs lack.
    decisions = f"({scan([], OVERRIDES)}) UNION ALL BY NAME ({scan(files('overrides', runs), OVERRIDES)})"
    return {
        **{table: _held_periods(store, runs, table) or scan([], _SCHEMAS[table]) for table in HELD_BY_PERIOD},
        "revisions": _revisions(store, runs, earlier, "cells", ("unit", "group"), ("status", "reason")),
        "total_revisions": _revisions(store, runs, earlier, "totals", ("level", "group", "domain"), ()),
        "returns": _returns(connection, files("returns", runs), files("restated", runs)),
        "overrides": _overrides(decisions, runs),
        "register": _register(store.as_of(len(runs))) or scan([], REGISTER),
        "models": scan(latest("models"), KEYS),
        "diagnostics": scan(latest("diagnostics"), KEYS),
        **{file.stem: f"FROM {_scan([file])}" for file in store.side_tables()},
    }


def _scan(files: Sequence[Path], same_columns: bool = False) -> str:
    paths = ", ".join(literal(glob.escape(str(file))) for file in files)
    return f"read_parquet([{paths}], hive_partitioning = false, union_by_name = {not same_columns})"


def _held_periods(store: Store, runs: Sequence[Run], table: str, only: Iterable[int] | None = None) -> str:
    """Each period's rows from the run that computed it last; `only` keeps a stretch of the periods."""
    held, date = holders(runs), partial(date_literal, store.calendar)
    periods = list(held if only is None else only)
    if not periods:
        return f"FROM {table} LIMIT 0"
    # A run's later periods may have been superseded, so each of its files counts up to a last period.
    last = {held[period]: period for period in periods}
    by_version: dict[tuple[str, int], list[tuple[Path, int]]] = {}
    for number, period in last.items():
        run = runs[number - 1]
        by_version.setdefault((run.version, run.format), []).extend(
            (file, period) for file in store.files(run, table)
        )
    # One version's files have the same columns, and one scan of them all is much quicker to plan than many.
    return " UNION ALL BY NAME ".join(
        f"SELECT *{_ADDED_SINCE_FORMAT_1.get(table, '') if its_format == 1 else ''} "
        f"FROM {_scan([file for file, _ in files], same_columns=True)} "
        f"WHERE period BETWEEN {date(periods[0])} AND {date(periods[-1])} "
        f"AND period <= [{', '.join(date(period) for _, period in files)}][file_index::BIGINT + 1]"
        for (_, its_format), files in by_version.items()
        if files
    )


def _revisions(
    store: Store,
    runs: Sequence[Run],
    earlier: Sequence[Run],
    table: str,
    keys: Sequence[str],
    labels: Sequence[str],
) -> str:
    """Rows of periods that both vintages have, whose value or status differs."""
    now, before = holders(runs), holders(earlier)
    periods = [period for period in now if before.get(period, now[period]) != now[period]]
    keys = [identifier(key) for key in (*keys, "period", "variable")]
    columns = [f"coalesce(a.{key}, b.{key}) AS {key}" for key in keys]
    columns += ["b.value AS value_before", "a.value AS value", "a.value - b.value AS change"]
    columns += [f"b.{label} AS {label}_before, a.{label} AS {label}" for label in labels]
    return (
        f"SELECT {', '.join(columns)} FROM ({_held_periods(store, runs, table, periods)}) a "
        f"FULL JOIN ({_held_periods(store, earlier, table, periods)}) b "
        f"ON {' AND '.join(f'a.{key} IS NOT DISTINCT FROM b.{key}' for key in keys)} "
        f"WHERE {' OR '.join(f'a.{c} IS DISTINCT FROM b.{c}' for c in ('value', *labels[:1]))}"
    )


def _register(store: Store) -> str:
    """The last register that was given for all periods, and any that were given since for later ones."""
    sources = Inputs.all_that_arrived(store).registers()
    if not any(source.holds_from is not None for source in sources):
        return "".join(f"FROM {_scan([source.path])}" for source in sources)
    return " UNION ALL BY NAME ".join(
        f"SELECT *, {'NULL::DATE' if s.holds_from is None else date_literal(store.calendar, s.holds_from)} "
        f"AS given_from FROM {_scan([s.path])}"
        for s in sources
    )


def _overrides(decisions: str, runs: Sequence[Run]) -> str:
    retracted = retracted_files(runs)
    files = [
        f"({r.number}, {literal(f.name)})" for r in runs for f in r.files if (r.number, f.sha256) in retracted
    ]
    if not files:
        return _decisions_with_state(decisions)
    gone = f"(run, file) IN ({', '.join(files)})"
    kept = _decisions_with_state(f"FROM ({decisions}) WHERE NOT {gone}")
    return f"{kept} UNION ALL SELECT *, 'retracted' FROM ({decisions}) WHERE {gone}"


def _decisions_with_state(decisions: str) -> str:
    """An acceptance stands beside an earlier decision on its cell, and any later one replaces it."""
    others = _with_state(f"FROM ({decisions}) WHERE action != '{ACCEPT}'")
    return f"{others} UNION ALL FROM ({_with_state(decisions)}) WHERE action = '{ACCEPT}'"


def _returns(connection: duckdb.DuckDBPyConnection, files: Sequence[Path], restated: Sequence[Path]) -> str:
    sent = _long_returns(connection, files, "run")
    if not restated:
        return _with_state(sent)
    same = 's.unit = r.unit AND s."group" IS NOT DISTINCT FROM r."group" AND s.period = r.period'
    standing = f"""FROM sent s ANTI JOIN restated r ON {same} AND s.run <= r.restated_by
        UNION ALL SELECT * EXCLUDE restated_by FROM restated WHERE run > 0"""
    return f"""
        WITH sent AS ({sent}), restated AS (
            FROM ({_long_returns(connection, restated, "run, restated_by")})
            QUALIFY restated_by = max(restated_by) OVER (PARTITION BY unit, "group", period)
        ), standing AS ({standing})
        {_with_state("FROM standing")}
        UNION ALL SELECT *, 'retracted' FROM sent s ANTI JOIN standing r ON {same} AND s.run = r.run"""


def _long_returns(connection: duckdb.DuckDBPyConnection, files: Sequence[Path], columns: str) -> str:
    source = _scan(files)
    names = [name for name in connection.sql(f"FROM {source}").columns if name.startswith(layout.REPORTED)]
    return " UNION ALL ".join(
        f'SELECT unit, "group", period, {literal(name.removeprefix(layout.REPORTED))} AS variable, '
        f"{identifier(name)} AS reported, {columns} FROM {source}"
        for name in names
    )


def _with_state(versions: str) -> str:
    """A period is computed from what had arrived by the run that holds it; what came later is waiting."""
    return f"""
        SELECT v.*, CASE
            WHEN v.run = max(v.run) FILTER (v.run <= m.inputs_run) OVER cell THEN 'used'
            WHEN v.run = max(v.run) OVER cell THEN 'waiting'
            ELSE 'replaced' END AS state
        FROM ({versions}) v LEFT JOIN months m ON m.period = v.period
        WINDOW cell AS (PARTITION BY v.unit, v."group", v.period, v.variable)"""


def _records(runs: Sequence[Run]) -> dict[str, pa.Table]:
    """The runs' records as tables."""
    text, whole, day, flag = pa.string(), pa.int32(), pa.date32(), pa.bool_()
    last, first_day = runs[-1], runs[-1].calendar.first_day
    used = holders(runs, inputs=True)
    periods = [
        (first_day(m), run, m < last.start, m < last.open_from, used[m]) for m, run in holders(runs).items()
    ]
    retracted = retracted_files(runs)
    files = [
        (run.number, f.role, f.name, f.sha256, f.size, (run.number, f.sha256) in retracted)
        for run in runs
        for f in run.files
    ]
    listed = [
        (
            run.number,
            run.finished.astimezone(UTC).replace(tzinfo=None),
            run.command,
            *(
                None if period is None else first_day(period)
                for period in (run.period, run.first, run.latest)
            ),
            sum(run.returns.values()),
            sum(run.overrides.values()),
            run.register_changed,
            run.survey_changed,
            run.forced,
            run.version,
            run.user,
            (run.finished - run.started).total_seconds(),
            list(run.notes),
            *((run.retraction.run, run.retraction.who, run.retraction.why) if run.retraction else [None] * 3),
            run.totals_accepted,
        )
        for run in runs
    ]
    columns = {"run": whole, "finished": pa.timestamp("us"), "command": text}
    columns |= {"period": day, "first": day, "latest": day, "returns": whole, "overrides": whole}
    columns |= {"register_changed": flag, "survey_changed": flag, "forced": flag}
    columns |= {"version": text, "user": text, "seconds": pa.float64(), "notes": pa.list_(text)}
    columns |= {"retracts": whole, "who": text, "why": text, "totals_accepted": text}
    return {
        "months": _table(
            periods, {"period": day, "run": whole, "start_up": flag, "frozen": flag, "inputs_run": whole}
        ),
        "files": _table(
            files,
            {"run": whole, "role": text, "name": text, "sha256": text, "size": pa.int64(), "retracted": flag},
        ),
        "runs": _table(listed, columns),
    }


def _table(rows: Sequence[tuple[object, ...]], columns: dict[str, pa.DataType]) -> pa.Table:
    return pa.Table.from_pylist([dict(zip(columns, row, strict=True)) for row in rows], pa.schema(columns))


def _load(connection: duckdb.DuckDBPyConnection, name: str, table: pa.Table) -> None:
    connection.from_arrow(table).create(name)
