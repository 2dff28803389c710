"""From what the user names to files."""

import glob
from collections.abc import Sequence
from pathlib import Path, PurePath

from ....config.errors import InputError, did_you_mean

_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".psv", ".gz", ".zip", ".xlsx", ".xlsm", ".xls")
_SUFFIXES += (".parquet", ".pq", ".duckdb", ".dta", ".sas7bdat", ".xpt", ".sav", ".zsav")
UNREAD_TABLES = (".ods", ".xlsb", ".7z", ".bz2", ".xz", ".zst", ".dbf")
"""Taken from a folder too, so that they are refused and not passed over."""


def is_table(path: PurePath) -> bool:
    """By its name within a folder or an archive."""
    return path.suffix.lower() in _SUFFIXES + UNREAD_TABLES and not is_hidden(path)


def expand(sources: Sequence[str | Path]) -> list[Path]:
    """The files that files, folders and globs stand for: each once, a folder's or glob's in order of name."""
    files: dict[Path, Path] = {}
    for source in [sources] if isinstance(sources, str | Path) else sources:
        for path in _expand_one(Path(source).expanduser()):
            files.setdefault(path.resolve(), path)
    return list(files.values())


def _expand_one(source: Path) -> list[Path]:
    if source.is_dir():
        files = [path for path in source.rglob("*") if is_table(path.relative_to(source)) and path.is_file()]
        if not files:
            raise InputError(f"{source}: the folder has no table. Put CSV, Excel or Parquet files in it.")
        return sorted(files)
    if source.exists():
        return [source]
    found = [Path(name) for name in sorted(glob.glob(str(source), recursive=True))]  # noqa: PTH207
    if files := [path for path in found if path.is_file() and not is_hidden(Path(path.name))]:
        return files
    if found and (folders := [path for path in found if path.is_dir()]):
        return [path for folder in folders for path in _expand_one(folder)]
    raise not_found(source)


def is_hidden(path: PurePath) -> bool:
    """Dot files, the lock that Excel keeps beside an open workbook, and what archivers leave."""
    return any(part.startswith((".", "~$", "__MACOSX")) for part in path.parts if part != "..")


def not_found(path: Path) -> InputError:
    near = sorted(other.name for other in path.parent.glob("*") if other.suffix.lower() in _SUFFIXES)
    return InputError(f"{path}: there is no such file.{did_you_mean(path.name, near) or ' Check the path.'}")
