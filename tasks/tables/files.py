"""Files that are written whole or not at all, in a place that was checked first."""

import os
import uuid
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

from ...config.errors import InputError, SurveymendError

TABLE_SUFFIXES = (".parquet", ".csv", ".xlsx")


def check_target(
    path: str | PathLike[str], suffixes: Collection[str] = TABLE_SUFFIXES, inputs: Iterable[Path] = ()
) -> None:
    """Refuse a name or a place that cannot be written, or one of the `inputs`, before any work is done."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give a file's name, ending in {' or '.join(suffixes)}.")
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: cannot write this kind of file. End the name in {' or '.join(suffixes)}.")
    if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
        raise InputError(f"{path} would replace one of the inputs. Choose another name.")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir():
        raise InputError(f"{path}: {folder} is a file, not a folder. Choose another place.")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"{path}: no permission to write in {folder}. Choose another place.")


@contextmanager
def replacing(path: str | PathLike[str]) -> Iterator[Path]:
    """Gives a draft file to write, which takes the place of `path` only once it is whole."""
    path = Path(path)
    draft = path.with_name(f".{uuid.uuid4().hex[:12]}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        try:
            draft.replace(path)
        except PermissionError:
            raise SurveymendError(f"{path} cannot be replaced. Close it if it is open elsewhere.") from None
    finally:
        draft.unlink(missing_ok=True)
