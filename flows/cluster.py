"""Stages on a Dask cluster. It is sent a function's name, a path and numbers, and nothing of Prefect's."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from distributed import Client, Future, KilledWorker, LocalCluster

from ..tasks.store.errors import ShareableError
from ..tasks.work.processes import on_one_thread

_LOOK_EVERY = 2  # seconds
_SILENT = logging.CRITICAL + 1


class Cluster:
    def __init__(self, client: Client, patience: float) -> None:
        self._client, self._patience, self._stopped = client, patience, threading.Event()

    def run(self, stage: Callable[..., None], *arguments: object) -> None:
        future = self._client.submit(on_one_thread, stage, *arguments, pure=False)
        self._wait_for(future)
        try:
            future.result()
        except KilledWorker:
            raise ShareableError(
                "Several Dask workers died on the same shard, perhaps for want of memory, and this run "
                "published nothing. Set a smaller shard_size in [production]."
            ) from None

    def stop_waiting(self) -> None:
        self._stopped.set()

    def _wait_for(self, future: Future) -> None:
        ended, last_seen = threading.Event(), time.monotonic()
        future.add_done_callback(lambda _: ended.set())
        while time.monotonic() - last_seen < self._patience and not self._stopped.is_set():
            if ended.wait(_LOOK_EVERY):
                if future.cancelled():  # as when the scheduler has gone
                    break
                return
            with suppress(OSError):
                last_seen = time.monotonic() if self._client.nthreads() else last_seen
        self.stop_waiting()
        raise ShareableError(
            f"The Dask cluster has lost its scheduler, or has had no worker for {self._patience:g} seconds, "
            "and this run published nothing. Start it again, and give the command again."
        )


@contextmanager
def cluster_at(where: str, workers: int, patience: float) -> Iterator[Cluster]:
    with ExitStack() as stack:
        scheduler = stack.enter_context(_local_cluster(workers)) if where == "local" else where
        try:
            client = stack.enter_context(Client(scheduler, set_as_default=False, timeout=min(patience, 30)))
            client.wait_for_workers(1, timeout=patience)
        except (OSError, RuntimeError, TypeError, ValueError) as error:  # also for TLS that is not set up
            raise ShareableError(
                f"No Dask scheduler with a worker answers at {where} ({error}). Start them, or remove `dask` "
                "from [production] to work on this machine."
            ) from None
        yield Cluster(client, patience)


def _local_cluster(workers: int) -> LocalCluster:
    # It would warn of each idle worker that is slow to exit at the end.
    logging.getLogger("distributed.nanny").setLevel(logging.ERROR)
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,  # pyright: ignore[reportArgumentType]
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        worker_dashboard_address="127.0.0.1:0",
        silence_logs=_SILENT,
        memory_limit=0,  # Dask would pause a worker for memory that it has no way to spill
    )
