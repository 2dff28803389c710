"""Worker processes. This module loads nothing heavy, so that they can be started first of all."""

import atexit
import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Self, TypeVar

from threadpoolctl import threadpool_limits

from ...config.survey import Survey

T = TypeVar("T")
_MOST_WORKERS_UNASKED = 4  # each holds a shard in memory
_MOST_ON_WINDOWS = 61  # the most handles that it can wait for, less two
_WORTH_HELPERS = 200_000  # bytes of input
_ENGINE = "surveymend.engine.pipeline"


def workers_for(survey: Survey, asked: int | None = None) -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return asked or survey.production.workers or min(cores, _MOST_WORKERS_UNASKED)


class ProcessPool:
    """The processes start at once, and load the engine while the returns are being read."""

    def __init__(self, workers: int) -> None:
        self.workers = min(workers, _MOST_ON_WINDOWS) if sys.platform == "win32" else workers
        self._pool = ProcessPoolExecutor(self.workers, multiprocessing.get_context("spawn"), _prepare)
        with _interrupts_held():
            for _ in range(self.workers):
                self._pool.submit(int)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    def run(self, stage: Callable[..., None], *arguments: object) -> None:
        self.start(partial(stage, *arguments))()

    def start(self, work: Callable[[], T]) -> Callable[[], T]:
        """Gives what waits for the result."""
        return partial(_unless_killed, _unless_killed(partial(self._pool.submit, work)).result)


def on_one_thread(stage: Callable[..., None], *arguments: object) -> None:
    with threadpool_limits(1):
        stage(*arguments)


def helpers_for(survey: Survey, sources: Sequence[str]) -> AbstractContextManager[ProcessPool | None]:
    """Processes to work beside this one, unless the input is plainly small."""
    size = sum(path.stat().st_size if path.is_file() else _WORTH_HELPERS for path in map(Path, sources))
    count = workers_for(survey) - 1
    return ProcessPool(count) if count and size >= _WORTH_HELPERS else nullcontext()


def _unless_killed(step: Callable[[], T]) -> T:
    try:
        return step()
    except BrokenExecutor:
        from ..store.errors import ShareableError

        raise ShareableError(
            "A worker process was killed, perhaps for want of memory, and this run published nothing. "
            "Give the command again, if need be with fewer workers or a smaller shard_size."
        ) from None


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Children inherit this, so Ctrl-C cannot break into them while they are still importing."""
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def tune_memory() -> None:
    """For a process of our own, where it saves about a sixth of the time.

    Loading the libraries makes a great many objects and no garbage, so the collector is to run seldom, and
    not at exit. And once glibc has seen a large block freed, it stops handing each array back to the system.
    """
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
    bytes(30 << 20)


def _prepare() -> None:
    os.environ |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    tune_memory()
    import_module(_ENGINE)
    threadpool_limits(1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent deals with Ctrl-C
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
