"""A throwaway copy of a store, for a dry run."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ...config.errors import SurveymendError
from . import layout, writing
from .checkpoint import checkpoint_folder
from .store import Store, run_folder


@contextmanager
def scratch_copy(path: str | Path) -> Iterator[Path]:
    """The store is only read. An error names it, and not the copy."""
    store = Store.find(path)
    if not store.exists:
        writing.check_place(store.path)
    with tempfile.TemporaryDirectory(prefix="surveymend-") as folder:
        copy = Path(folder, "store")
        if store.runs():
            for run in store.runs():
                folders = run_folder(store.path, run.number), run_folder(copy, run.number)
                shutil.copytree(*folders, copy_function=_link)
            shutil.copyfile(store.path / layout.STAMP, copy / layout.STAMP)
            with suppress(OSError):  # it is a cache, which a run may be replacing
                shutil.copytree(checkpoint_folder(store.path), checkpoint_folder(copy), copy_function=_link)
        try:
            yield copy
        except SurveymendError as error:
            raise type(error)(str(error).replace(str(copy), str(path))) from None


def _link(source: str, target: str) -> None:
    """These files are never changed in place, so the copy may share them."""
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)
