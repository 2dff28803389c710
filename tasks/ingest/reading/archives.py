"""Zip archives of tables."""

import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from fnmatch import fnmatch
from pathlib import Path, PurePosixPath

from ....config.errors import InputError, did_you_mean
from .limits import MOST_MEMBERS, check_size
from .paths import is_hidden, is_table
from .text import quoted
from .xlsx import WORKBOOK_PART

_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError)


def members_of(path: Path, pattern: str | None) -> list[str] | None:
    """The names of the tables in it; None for an xlsx workbook, which is an archive too."""
    with _opened(path) as archive:
        members = [member for member in archive.infolist() if not member.is_dir()]
    names = sorted(member.filename for member in members)
    if WORKBOOK_PART in names:
        return None
    if {"xl/workbook.bin", "content.xml"} & set(names):
        raise InputError(f"{path}: is a workbook of another kind than xlsx and xls. Save it as xlsx or CSV.")
    check_size(str(path), path.stat().st_size, sum(member.file_size for member in members))
    if len(set(names)) < len(names) or len(names) > MOST_MEMBERS:
        raise InputError(
            f"{path}: has two files of one name, or more than {MOST_MEMBERS:,} files. Unpack it."
        )
    if pattern is None:
        chosen = [name for name in names if is_table(PurePosixPath(name))]
    else:
        matching = (name for name in names if fnmatch(name, pattern) or fnmatch(name, f"*/{pattern}"))
        chosen = [pattern] if pattern in names else [n for n in matching if not is_hidden(PurePosixPath(n))]
    if not chosen:
        sought = "table" if pattern is None else f"file {quoted(pattern)}"
        hint = did_you_mean(pattern or "", [quoted(name)[1:-1] for name in names])
        raise InputError(f"{path}: the archive has no {sought}.{hint} Name one as member under [input].")
    return chosen


@contextmanager
def unpacked(path: Path, name: str) -> Iterator[Path]:
    """A member, in a private folder and under a name of our own. Errors name it by its place
    in the archive."""
    with tempfile.TemporaryDirectory(prefix="surveymend-") as folder:
        copy = Path(folder, "member")
        with _opened(path) as archive, archive.open(name) as source, copy.open("wb") as target:
            shutil.copyfileobj(source, target)  # it stops at the size that the archive states
        try:
            yield copy
        except InputError as error:
            error.args = (str(error).replace(str(copy), member_place(path, name)),)
            raise


def member_place(path: Path, name: str) -> str:
    return f"{path}, file {quoted(name)}"


@contextmanager
def _opened(path: Path) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(path) as archive:
            yield archive
    except _DAMAGE as error:
        raise InputError(
            f"{path}: the archive or workbook is damaged, cut short or locked by a password ({error}). "
            "Copy or save it again."
        ) from None
