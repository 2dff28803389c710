"""Where the shards run: on this machine's cores, or on a Dask cluster."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from prefect import Task
from prefect.futures import as_completed
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner
from threadpoolctl import threadpool_limits

from ..tasks.store.errors import ShareableError
from ..tasks.work.processes import ProcessPool
from . import runtime

_SILENT = logging.CRITICAL + 1
_WORKER_SECONDS = 120
_pool: ContextVar[ProcessPool | None] = ContextVar("pool", default=None)


def on_a_core(stage: Callable[..., None], *arguments: object) -> None:
    """Run a stage where its task is, or in the pool of processes if there is one.

    Such a process never imports Prefect, so it is small and starts fast, and all task states come from here.
    """
    if pool := _pool.get():
        pool.run(stage, *arguments)
    else:
        with threadpool_limits(1):
            stage(*arguments)


@contextmanager
def shard_runner(workers: int, dask: str | None, processes: bool) -> Iterator[TaskRunner[Any]]:
    with ExitStack() as stack:
        if dask:
            yield stack.enter_context(_dask_runner(dask, workers))
            return
        stack.enter_context(threadpool_limits(1))
        if processes:
            stack.callback(_pool.reset, _pool.set(stack.enter_context(ProcessPool(workers))))
        yield stack.enter_context(ThreadPoolTaskRunner(max_workers=workers))


def fan_out(
    runner: TaskRunner[Any], task: Task[..., None], folder: Path, batches: int, **options: int
) -> Iterator[int]:
    """Run a task on every batch, and count them off. After a failure the runner drops those not begun."""
    futures = [runner.submit(task, {"folder": folder, "batch": batch, **options}) for batch in range(batches)]
    for done, future in enumerate(as_completed(futures), start=1):
        runtime.unconfirmed.add(future.task_run_id)
        future.result()
        yield done


@contextmanager
def _dask_runner(where: str, workers: int) -> Iterator[TaskRunner[Any]]:
    from distributed import KilledWorker
    from prefect_dask.task_runners import DaskTaskRunner

    if where == "local":
        cluster = {
            "n_workers": workers,
            "threads_per_worker": 1,
            "host": "127.0.0.1",
            "dashboard_address": None,
            "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
            "worker_dashboard_address": "127.0.0.1:0",
            "silence_logs": _SILENT,
            "memory_limit": 0,  # Dask would pause a worker for memory that it has no way to spill
            "env": {"PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL"},
        }
        # It would warn of each idle worker that is slow to exit at the end.
        logging.getLogger("distributed.nanny").setLevel(logging.ERROR)
        runner = DaskTaskRunner(cluster_kwargs=cluster)
    else:
        runner = DaskTaskRunner(address=where)
    with runner:
        try:
            client = runner.client
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except OSError:
            raise ShareableError(
                f"No Dask scheduler with a worker answers at {where}. Start them, or remove `dask` from "
                "[production] to work on this machine."
            ) from None
        try:
            yield runner
        except KilledWorker:
            raise ShareableError(
                "Several Dask workers died on the same shard, perhaps for want of memory, and this run "
                "published nothing. Set a smaller shard_size in [production]."
            ) from None
        finally:
            if where == "local":  # its workers end with it, and may still hold states to send
                runtime.confirm_states()
