"""The store's tables as DuckDB views over the runs' Parquet files."""

import glob
import tempfile
import uuid
from collections.abc import Iterable, Sequence
from datetime import UTC
from pathlib import Path

import duckdb
import pyarrow as pa

from ...config.errors import SurveymendError
from ...config.months import first_day
from . import layout
from .runs import Run, holders
from .store import Store

MONTHLY = ("cells", "totals")
"""The tables of which a run holds whole months."""


def connect(store: Store, as_of: int, since: int) -> duckdb.DuckDBPyConnection:
    connection = private_connection()
    runs = store.runs(as_of)
    for name, table in _records(runs).items():
        _load(connection, name, table)
    for name, query in _queries(store, runs, store.runs()[:since], connection).items():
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

    return {
        **{table: _monthly(store, runs, table) for table in MONTHLY},
        "revisions": _revisions(store, runs, earlier, "cells", ("unit", "group"), ("status", "reason")),
        "total_revisions": _revisions(store, runs, earlier, "totals", ("level", "group", "domain"), ()),
        "returns": _with_state(_long_returns(connection, files("returns", runs))),
        "overrides": _with_state(scan(files("overrides", runs), layout.OVERRIDES)),
        "register": scan(latest("register"), layout.REGISTER),
        "models": scan(latest("models"), layout.KEYS),
        "diagnostics": scan(latest("diagnostics"), layout.KEYS),
        **{file.stem: f"FROM {_scan([file])}" for file in store.side_tables()},
    }


def _scan(files: Sequence[Path], same_columns: bool = False) -> str:
    paths = ", ".join(literal(glob.escape(str(file))) for file in files)
    return f"read_parquet([{paths}], hive_partitioning = false, union_by_name = {not same_columns})"


def _monthly(store: Store, runs: Sequence[Run], table: str, only: Iterable[int] | None = None) -> str:
    """Each month's rows from the run that computed it last; `only` keeps a stretch of the months."""
    held = holders(runs)
    months = list(held if only is None else only)
    if not months:
        return f"FROM {table} LIMIT 0"
    # A run's later months may have been superseded, so each of its files counts up to a last month.
    last = {held[month]: month for month in months}
    by_version: dict[str, list[tuple[Path, int]]] = {}
    for number, month in last.items():
        run = runs[number - 1]
        by_version.setdefault(run.version, []).extend((file, month) for file in store.files(run, table))
    # One version's files have the same columns, and one scan of them all is much quicker to plan than many.
    return " UNION ALL BY NAME ".join(
        f"SELECT * FROM {_scan([file for file, _ in files], same_columns=True)} "
        f"WHERE period BETWEEN {_date(months[0])} AND {_date(months[-1])} "
        f"AND period <= [{', '.join(_date(month) for _, month in files)}][file_index::BIGINT + 1]"
        for files in by_version.values()
    )


def _date(month: int) -> str:
    return f"DATE '{first_day(month)}'"


def _revisions(
    store: Store,
    runs: Sequence[Run],
    earlier: Sequence[Run],
    table: str,
    keys: Sequence[str],
    labels: Sequence[str],
) -> str:
    """Rows of months that both vintages have, whose value or status differs."""
    now, before = holders(runs), holders(earlier)
    months = [month for month in now if before.get(month, now[month]) != now[month]]
    keys = [identifier(key) for key in (*keys, "period", "variable")]
    columns = [f"coalesce(a.{key}, b.{key}) AS {key}" for key in keys]
    columns += ["b.value AS value_before", "a.value AS value", "a.value - b.value AS change"]
    columns += [f"b.{label} AS {label}_before, a.{label} AS {label}" for label in labels]
    return (
        f"SELECT {', '.join(columns)} FROM ({_monthly(store, runs, table, months)}) a "
        f"FULL JOIN ({_monthly(store, earlier, table, months)}) b "
        f"ON {' AND '.join(f'a.{key} IS NOT DISTINCT FROM b.{key}' for key in keys)} "
        f"WHERE {' OR '.join(f'a.{c} IS DISTINCT FROM b.{c}' for c in ('value', *labels[:1]))}"
    )


def _long_returns(connection: duckdb.DuckDBPyConnection, files: Sequence[Path]) -> str:
    source = _scan(files)
    names = [name for name in connection.sql(f"FROM {source}").columns if name.startswith(layout.REPORTED)]
    return " UNION ALL ".join(
        f'SELECT unit, "group", period, {literal(name.removeprefix(layout.REPORTED))} AS variable, '
        f"{identifier(name)} AS reported, run FROM {source}"
        for name in names
    )


def _with_state(versions: str) -> str:
    """A month is computed from what had arrived by the run that holds it; what came later is waiting."""
    return f"""
        SELECT v.*, CASE
            WHEN v.run = max(v.run) FILTER (v.run <= m.run) OVER cell THEN 'used'
            WHEN v.run = max(v.run) OVER cell THEN 'waiting'
            ELSE 'replaced' END AS state
        FROM ({versions}) v LEFT JOIN months m ON m.period = v.period
        WINDOW cell AS (PARTITION BY v.unit, v."group", v.period, v.variable)"""


def _records(runs: Sequence[Run]) -> dict[str, pa.Table]:
    """The runs' records as tables."""
    text, whole, day, flag = pa.string(), pa.int32(), pa.date32(), pa.bool_()
    last = runs[-1]
    months = [(first_day(m), run, m < last.start, m < last.open_from) for m, run in holders(runs).items()]
    files = [(run.number, f.role, f.name, f.sha256, f.size) for run in runs for f in run.files]
    listed = [
        (
            run.number,
            run.finished.astimezone(UTC).replace(tzinfo=None),
            run.command,
            *(None if month is None else first_day(month) for month in (run.period, run.first, run.latest)),
            sum(run.returns.values()),
            sum(run.overrides.values()),
            run.register_changed,
            run.survey_changed,
            run.forced,
            run.version,
            run.user,
            (run.finished - run.started).total_seconds(),
            list(run.notes),
        )
        for run in runs
    ]
    columns = {"run": whole, "finished": pa.timestamp("us"), "command": text}
    columns |= {"period": day, "first": day, "latest": day, "returns": whole, "overrides": whole}
    columns |= {"register_changed": flag, "survey_changed": flag, "forced": flag}
    columns |= {"version": text, "user": text, "seconds": pa.float64(), "notes": pa.list_(text)}
    return {
        "months": _table(months, {"period": day, "run": whole, "start_up": flag, "frozen": flag}),
        "files": _table(
            files, {"run": whole, "role": text, "name": text, "sha256": text, "size": pa.int64()}
        ),
        "runs": _table(listed, columns),
    }


def _table(rows: Sequence[tuple[object, ...]], columns: dict[str, pa.DataType]) -> pa.Table:
    return pa.Table.from_pylist([dict(zip(columns, row, strict=True)) for row in rows], pa.schema(columns))


def _load(connection: duckdb.DuckDBPyConnection, name: str, table: pa.Table) -> None:
    connection.from_arrow(table).create(name)
