"""Changing a store: one writer at a time, and a run appears whole or not at all."""

import errno
import json
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

import pyarrow as pa
from filelock import FileLock, Timeout

from ...config.errors import InputError
from ..tables.files import replacing
from ..tables.parquet import write_parquet
from . import database, layout
from .errors import ShareableError
from .runs import Run
from .store import Store, run_folder

_NOT_FOR_FOLDERS = (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS, errno.EBADF, errno.EACCES, errno.EPERM)
"""How Windows and some network mounts say that they do not flush folders."""


def check_place(path: Path) -> None:
    """Refuse a place for a new store where it cannot be made, or would write over someone's files."""
    folder = next(folder for folder in (path, *path.parents) if folder.exists())
    if not folder.is_dir():
        raise InputError(f"--store {path}: {folder} is a file, not a folder. Choose another place.")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"--store {path}: no permission to write in {folder}. Choose another place.")
    for name in (layout.DATABASE, layout.RUNS, layout.TABLES, layout.REPORTS, layout.CACHE, layout.WORK):
        if (path / name).exists():
            raise InputError(
                f'--store {path}: it has no {layout.STAMP}, so it is not a store, and its "{name}" would be '
                "written over. Choose a new or empty folder."
            )


@contextmanager
def locked(path: Path) -> Iterator[Store]:
    """The store, created if need be, for this process alone. The system frees the lock of a dead process."""
    path.mkdir(parents=True, exist_ok=True)
    lock = FileLock(path / layout.LOCK, timeout=0, thread_local=False)
    try:
        lock.acquire()
    except Timeout:
        raise ShareableError(
            f"Another run is in progress on {path}, and the store is locked until it ends. "
            "Nothing was changed. Try again when it has finished."
        ) from None
    try:
        if not (path / layout.STAMP).exists():
            _stamp(path)
        yield Store.find(path)
    finally:
        lock.release()


def _stamp(store: Path) -> None:
    with replacing(store / layout.STAMP) as draft:
        draft.write_text(json.dumps({"format": layout.FORMAT}) + "\n", encoding="utf-8")
        flush(draft)
    flush(store)


def new_work_folder(store: Path) -> Path:
    """A fresh name each time, since the workers of a killed run may still be writing to theirs."""
    clear_work(store)
    folder = store / layout.WORK / uuid.uuid4().hex
    folder.mkdir(parents=True)
    return folder


def clear_work(store: Path) -> None:
    shutil.rmtree(store / layout.WORK, ignore_errors=True)


def commit(store: Store, run: Run, draft: Path) -> None:
    """Make a finished draft the store's next run, by a single rename once it is safely on disk."""
    (draft / layout.RECORD).write_text(run.model_dump_json(indent=1) + "\n", encoding="utf-8")
    for left_by_killed_worker in draft.rglob("*.part"):
        left_by_killed_worker.unlink(missing_ok=True)
    for path in (*draft.rglob("*"), draft):
        flush(path)
    if store.runs() and store.run().format < layout.FORMAT:
        _stamp(store.path)  # first, so that no older version ever reads the new run
    target = run_folder(store.path, run.number)
    target.parent.mkdir(exist_ok=True)
    draft.rename(target)
    flush(target.parent)


def flush(path: Path) -> None:
    """Wait until a file, or a folder's list of names, would survive a power cut."""
    is_folder = path.is_dir()
    try:
        descriptor = os.open(path, os.O_RDONLY if is_folder else os.O_RDWR)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if not (is_folder and error.errno in _NOT_FOR_FOLDERS):
            raise


def refresh_database(store: Store) -> list[str]:
    """Bring survey.duckdb up to date under the caller's lock. Gives notes for the operator."""
    try:
        return database.install(store, database.draft(store, new_work_folder(store.path)))
    finally:
        clear_work(store.path)


def rebuild(path: str | PathLike[str]) -> list[str]:
    """Make survey.duckdb afresh from the Parquet files, and drop the cache, which the next run replays."""
    with locked(Store.open(path).path) as store:
        shutil.rmtree(store.path / layout.CACHE, ignore_errors=True)
        return refresh_database(store)


def save_tables(path: str | PathLike[str], tables: Mapping[str, Iterable[pa.Table]]) -> list[str]:
    """Keep derived tables, given in parts, beside the runs and in place of those so named. Gives notes."""
    with locked(Store.open(path).path) as store:
        work, folder = new_work_folder(store.path), store.path / layout.TABLES
        try:
            for name, parts in tables.items():
                write_parquet(work / f"{name}.parquet", parts)
                flush(work / f"{name}.parquet")
            folder.mkdir(exist_ok=True)
            database.forget(store)
            for file in list(work.iterdir()):
                file.replace(folder / file.name)
        finally:
            clear_work(store.path)
        return refresh_database(store)
