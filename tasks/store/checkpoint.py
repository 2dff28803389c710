"""The engine's state before the oldest open period. It is a cache: without it, a run replays the returns."""

import shutil
import threading
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

import numpy as np
from pydantic import BaseModel

from ...engine.numerics.arrays import Arrays, Ints
from ...engine.panel.state import STATE_VERSION, regroup, select
from ...engine.panel.strata import Strata
from ..tables.files import replacing
from . import layout
from .parts import checksum
from .runs import Run
from .store import Store

_RECORD = "checkpoint.json"

_LOADING = threading.Lock()
"""numpy reads a file's header with `ast`, which in some releases of Python fails if two threads are in it."""


class Checkpoint(BaseModel):
    """Its series are those that the store had after run `run`, cut into shards at `cuts`."""

    engine: str
    run: int
    run_id: str
    period: int
    """The state is that before this period."""
    groups: tuple[str | None, ...]
    cuts: tuple[int, ...]
    checksums: dict[str, int]


def find(store: Store, first: int) -> Checkpoint | None:
    """The checkpoint, if it is intact and still holds for a run that recomputes from period `first`."""
    folder = checkpoint_folder(store.path)
    try:
        found = Checkpoint.model_validate_json((folder / _RECORD).read_bytes())
        made_by, *later = store.runs()[found.run - 1 :]
        usable = (
            found.engine == _engine()
            and found.run_id == made_by.id
            and found.period <= min([first, *(run.first for run in later if run.first is not None)])
            and not any(run.survey_changed or run.retraction for run in later)
            and all(checksum(folder / name) == total for name, total in found.checksums.items())
        )
    except (OSError, ValueError):
        return None
    return found if usable else None


def install(
    store: Path, drafted: Path, run: Run, period: int, groups: Sequence[str | None], cuts: Sequence[int]
) -> None:
    record = Checkpoint(
        engine=_engine(),
        run=run.number,
        run_id=run.id,
        period=period,
        groups=tuple(groups),
        cuts=tuple(cuts),
        checksums={file.name: checksum(file) for file in drafted.glob("*.npz")},
    )
    (drafted / _RECORD).write_text(record.model_dump_json(), encoding="utf-8")
    target = checkpoint_folder(store)
    shutil.rmtree(target, ignore_errors=True)
    target.parent.mkdir(exist_ok=True)
    drafted.rename(target)


def shard_state(folder: Path, cuts: Sequence[int], stage: str, rows: Ints) -> Arrays:
    """A stage's state for the checkpoint's series at `rows`, where −1 is a new series."""
    known = rows[rows >= 0]
    if not len(known):
        return {}
    low, high = np.searchsorted(cuts, [known.min(), known.max()], side="right") - 1
    parts = [load_arrays(state_path(folder, stage, shard)) for shard in range(low, high + 1)]
    if len(parts) == 1 and np.array_equal(rows, np.arange(cuts[low], cuts[low + 1])):
        return parts[0]
    joined = {name: np.concatenate([part.pop(name) for part in parts]) for name in list(parts[0])}
    return select(joined, np.where(rows >= 0, rows - cuts[low], -1))


def pooled_state(folder: Path, before: Strata, stage: str, now: Strata) -> Arrays:
    return regroup(load_arrays(state_path(folder, stage, None)), before, now)


def state_path(folder: Path, stage: str, shard: int | None) -> Path:
    return folder / f"{stage}-{'pooled' if shard is None else shard}.npz"


def save_arrays(path: Path, arrays: Arrays) -> None:
    with replacing(path) as draft, draft.open("wb") as file:
        np.savez(file, allow_pickle=False, **arrays)


def load_arrays(path: Path) -> Arrays:
    with _LOADING, np.load(path) as file:
        return dict(file)


def load_array(path: Path) -> np.ndarray:
    with _LOADING:
        return np.load(path)


def checkpoint_folder(store: Path) -> Path:
    return store / layout.CACHE / "checkpoint"


def _engine() -> str:
    return f"{version('surveymend')}/{STATE_VERSION}"
