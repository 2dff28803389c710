"""Where the shards run: on this machine's cores, or on a Dask cluster."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, Protocol

from prefect import Task
from prefect.futures import as_completed
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner
from threadpoolctl import threadpool_limits

from ..config.production import Production
from ..tasks.work.processes import ProcessPool, on_one_thread
from . import runtime

_MOST_SENT_TO_DASK = 200
"""At a time. Each is waited for by a task, in a thread of this process."""


class _Pool(Protocol):
    def run(self, stage: Callable[..., None], *arguments: object) -> None: ...


_pool: ContextVar[_Pool | None] = ContextVar("pool", default=None)


def on_a_core(stage: Callable[..., None], *arguments: object) -> None:
    """Run a stage where its task is, or in the pool of processes or the cluster if there is one.

    Such a process never imports Prefect, so it is small and starts fast, and all task states come from here.
    """
    if pool := _pool.get():
        pool.run(stage, *arguments)
    else:
        on_one_thread(stage, *arguments)


@contextmanager
def shard_runner(workers: int, production: Production, processes: bool) -> Iterator[TaskRunner[Any]]:
    with ExitStack() as stack:
        stack.enter_context(threadpool_limits(1))
        if production.dask:
            from .cluster import cluster_at

            cluster = stack.enter_context(cluster_at(production.dask, workers, production.dask_timeout))
            stack.callback(_pool.reset, _pool.set(cluster))
            runner = stack.enter_context(ThreadPoolTaskRunner(max_workers=max(workers, _MOST_SENT_TO_DASK)))
            stack.callback(cluster.stop_waiting)
            yield runner
            return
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
