"""survey.duckdb: a copy of the current tables for any DuckDB client.

It holds tables, not views, because a view's paths would break when the store is moved or opened from
another directory. It is never changed in place: a new file takes its name, so an analyst who has the old one
open neither blocks a run nor sees half of one.
"""

import os
import shutil
import tempfile
from pathlib import Path

import duckdb
from pydantic import BaseModel

from ...config.errors import SurveymendError
from . import layout
from .parts import NO_ROOM, checksum
from .runs import Run
from .store import Store
from .views import HELD_BY_PERIOD, connect, date_literal, identifier, literal

_COPIED = ("months", "runs", "files", "overrides", "register", "models", "diagnostics")
_OLDEST_CLIENT = "v1.0.0"


class _Receipt(BaseModel):
    """What the file was when it was installed."""

    run_id: str
    checksum: int


def is_current(store: Store) -> bool:
    return _intact_as_of(store) == store.run().number


def draft(store: Store, folder: Path) -> Path:
    """A database of the store's latest run. An intact earlier one is copied, and given the newer periods."""
    path = folder / layout.DATABASE
    if "?" not in str(path.absolute()):
        _fill(store, path)
        return path
    # DuckDB takes what follows a ? for a URL's query, and would put its log in another folder.
    with tempfile.TemporaryDirectory(prefix="surveymend-") as elsewhere:
        _fill(store, made := Path(elsewhere, layout.DATABASE))
        shutil.copyfile(made, path)
    return path


def _fill(store: Store, path: Path) -> None:
    as_of = _intact_as_of(store)
    for name in (path, _log(path)):
        name.unlink(missing_ok=True)
    if as_of:
        shutil.copyfile(store.path / layout.DATABASE, path)
    changed = [run.first for run in store.runs()[as_of:] if run.first is not None]
    side_tables = [file.stem for file in store.side_tables()]
    try:
        with connect(store) as connection:
            connection.execute("SET memory_limit = '1GB'")
            connection.execute(f"ATTACH {literal(str(path))} AS copy (STORAGE_VERSION '{_OLDEST_CLIENT}')")
            for table in (*_COPIED, *side_tables, *(() if as_of else HELD_BY_PERIOD)):
                name = identifier(table)
                connection.execute(f"CREATE OR REPLACE TABLE copy.{name} AS FROM memory.{name}")
            for table in HELD_BY_PERIOD if as_of and changed else ():
                newer = f"WHERE period >= {date_literal(store.calendar, min(changed))}"
                connection.execute(f"DELETE FROM copy.{table} {newer}")
                connection.execute(f"INSERT INTO copy.{table} BY NAME FROM memory.{table} {newer}")
            # DuckDB 1.0 cannot read a column of lists that has never held an item.
            connection.execute("INSERT INTO copy.runs (run, notes) VALUES (0, [''])")
            connection.execute("DELETE FROM copy.runs WHERE run = 0")
            connection.execute("CHECKPOINT copy")
    except duckdb.Error as error:
        for code in NO_ROOM:
            if os.strerror(code) in str(error):
                raise OSError(code, os.strerror(code)) from None
        if isinstance(error, duckdb.IOException | duckdb.InvalidInputException):
            raise SurveymendError(f"{layout.DATABASE} could not be made: {error}") from None
        raise


def install(store: Store, drafted: Path) -> list[str]:
    """Put a draft in the place of survey.duckdb. Gives notes for the operator."""
    target = store.path / layout.DATABASE
    receipt = _Receipt(run_id=store.run().id, checksum=checksum(drafted))
    try:
        # An analyst's unsaved changes belong to the old file, and would corrupt the new one.
        _log(target).unlink(missing_ok=True)
        drafted.replace(target)
    except PermissionError:
        return [
            f"{target} is open in another program, and this system cannot replace an open file, so it "
            "still shows an earlier run. Close it, and run `surveymend rebuild`."
        ]
    _receipt_path(store).parent.mkdir(exist_ok=True)
    _receipt_path(store).write_text(receipt.model_dump_json(), encoding="utf-8")
    return []


def forget(store: Store) -> None:
    """Have the database made afresh when it is next wanted."""
    _receipt_path(store).unlink(missing_ok=True)


def _intact_as_of(store: Store) -> int:
    """The run that survey.duckdb shows; 0 if it is absent, damaged, edited or from another version."""
    path = store.path / layout.DATABASE
    try:
        receipt = _Receipt.model_validate_json(_receipt_path(store).read_bytes())
        intact = not _log(path).exists() and checksum(path) == receipt.checksum
    except (OSError, ValueError):
        return 0
    shown = (run for run in store.runs() if run.id == receipt.run_id and _maker(run) == _maker(store.run()))
    return next((run.number for run in shown), 0) if intact else 0


def _maker(run: Run) -> tuple[str, int]:
    return run.version, run.format


def _receipt_path(store: Store) -> Path:
    return store.path / layout.CACHE / "database.json"


def _log(database: Path) -> Path:
    return database.with_name(database.name + ".wal")
