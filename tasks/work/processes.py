"""Worker processes, for shards large enough that threads would queue for the interpreter."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import contextmanager
from typing import Self

import pyarrow as pa
from threadpoolctl import threadpool_limits

from ..store.errors import ShareableError


class ProcessPool:
    def __init__(self, workers: int) -> None:
        self._pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _prepare)
        with _interrupts_held():
            for _ in range(workers):  # start them now, while the returns are being ingested
                self._pool.submit(int)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    def run(self, stage: Callable[..., None], *arguments: object) -> None:
        try:
            self._pool.submit(stage, *arguments).result()
        except BrokenExecutor:
            raise ShareableError(
                "A worker process was killed, perhaps for want of memory, and this run published nothing. "
                "Give the command again, if need be with fewer --workers or a smaller shard_size."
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


def _prepare() -> None:
    threadpool_limits(1)
    pa.set_cpu_count(1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent deals with Ctrl-C
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
