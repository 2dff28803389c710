"""From what the user names to tables. A file's format is told by its content, not by its suffix."""

import glob
import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from ....config.errors import InputError, did_you_mean
from ....config.input import Input
from .delimited import read_delimited
from .grid import Grid
from .header import Wanted, unnamed
from .stray_rows import skip_stray_rows
from .table import Table
from .typed import read_duckdb, read_frame, read_parquet
from .workbooks import read_workbook

SUFFIXES = (
    ".csv",
    ".tsv",
    ".txt",
    ".tab",
    ".psv",
    ".gz",
    ".xlsx",
    ".xlsm",
    ".xls",
    ".parquet",
    ".pq",
    ".duckdb",
)
_UNREAD_TABLES = (".ods", ".xlsb", ".zip", ".7z", ".bz2", ".xz", ".zst", ".dbf", ".sav", ".dta", ".sas7bdat")
"""Taken from a folder too, so that they are refused and not passed over."""
_FOREIGN = re.compile(
    rb"(\xef\xbb\xbf)?\s*(<(\?xml|!doctype|html|table)|\[?\s*\{\s*\")"
    rb"|%PDF|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|\x28\xb5\x2f\xfd|SQLite format",
    re.IGNORECASE,
)


def expand(sources: Sequence[str | Path]) -> list[Path]:
    """The files that files, folders and globs stand for: each once, a folder's or glob's in order of name."""
    files: dict[Path, Path] = {}
    for source in [sources] if isinstance(sources, str | Path) else sources:
        for path in _expand_one(Path(source).expanduser()):
            files.setdefault(path.resolve(), path)
    return list(files.values())


def _expand_one(source: Path) -> list[Path]:
    if source.is_dir():
        inside = [path for path in source.rglob("*") if not _is_hidden(path.relative_to(source))]
        files = [
            path for path in inside if path.suffix.lower() in SUFFIXES + _UNREAD_TABLES and path.is_file()
        ]
        if not files:
            raise InputError(f"{source}: the folder has no table. Put CSV, Excel or Parquet files in it.")
        return sorted(files)
    if source.exists():
        return [source]
    found = [Path(name) for name in sorted(glob.glob(str(source), recursive=True))]  # noqa: PTH207
    if files := [path for path in found if path.is_file() and not _is_hidden(Path(path.name))]:
        return files
    if found and (folders := [path for path in found if path.is_dir()]):
        return [path for folder in folders for path in _expand_one(folder)]
    raise _not_found(source)


def _is_hidden(path: Path) -> bool:
    """Dot files, the lock that Excel keeps beside an open workbook, and what archivers leave."""
    return any(part.startswith((".", "~$", "__MACOSX")) for part in path.parts)


def _not_found(path: Path) -> InputError:
    near = sorted(other.name for other in path.parent.glob("*") if other.suffix.lower() in SUFFIXES)
    return InputError(f"{path}: there is no such file.{did_you_mean(path.name, near) or ' Check the path.'}")


def read_table(
    path: str | Path,
    columns: Sequence[str] = (),
    optional: Sequence[str] = (),
    options: Input | None = None,
    numeric: Sequence[str] = (),
) -> Table:
    """`numeric` names those of `columns` that hold numbers, each of which is evidence for the others."""
    wanted, options = Wanted(tuple(columns), tuple(optional), tuple(numeric)), options or Input()
    try:
        return _table(_read_grid(Path(path), wanted, options), wanted, options)
    except FileNotFoundError:
        raise _not_found(Path(path)) from None
    except PermissionError:
        raise InputError(
            f"{path}: cannot be opened. Close it in other programs, and check its rights."
        ) from None


def frame_table(
    frame: pd.DataFrame,
    columns: Sequence[str] = (),
    optional: Sequence[str] = (),
    options: Input | None = None,
    numeric: Sequence[str] = (),
) -> Table:
    wanted = Wanted(tuple(columns), tuple(optional), tuple(numeric))
    return _table(read_frame(frame, wanted), wanted, options or Input())


def _read_grid(path: Path, wanted: Wanted, options: Input) -> Grid:
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: is a folder, pipe or device. Give one file that is saved on disk.")
    with path.open("rb") as file:
        start = file.read(64)
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return read_workbook(path, wanted, options, zipped=start.startswith(b"PK"))
    if start.startswith(b"PAR1"):
        return read_parquet(path, wanted)
    if start[8:12] == b"DUCK" and b"\0" in start:
        return read_duckdb(path, wanted, options.table)
    if _FOREIGN.match(start) or path.suffix.lower() in _UNREAD_TABLES:
        raise InputError(
            f"{path}: is a web page, an archive or another format that is not read. "
            "Save it as CSV, xlsx or Parquet."
        )
    return read_delimited(path, wanted, options)


def _table(grid: Grid, wanted: Wanted, options: Input) -> Table:
    if not grid.columns:
        raise InputError(f"{grid.place}: has no columns. Export it again, with a header row.")
    table = Table(grid, options, wanted.numeric)
    skip_stray_rows(table)
    for at, name in enumerate(table.names):
        if name == unnamed(at) and len(grid.columns) > 1 and not any(table.labels(name).texts):
            del grid.columns[name]
    return table
