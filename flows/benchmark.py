"""The flow `benchmark`: bring the store's monthly series into line with annual figures."""

import sys
from collections.abc import Callable
from contextvars import ContextVar
from pathlib import Path

from prefect.artifacts import create_markdown_artifact

from ..config.text import printable
from ..tasks.series.benchmark import Job, Request, Summary, benchmark_shard
from .runtime import confidential_flow, confidential_task, first_causes
from .workers import fan_out, on_a_core, shard_runner

Show = Callable[[str, int, int], None]

_handed_over: ContextVar[tuple[Job, Show, list[Summary]] | None] = ContextVar("handed_over", default=None)


@confidential_task("gather series")
def gather(job: Job, folder: Path) -> None:
    job.lay_out(folder)


@confidential_task("benchmark", "benchmark-{shard}")
def adjust(folder: Path, shard: int) -> None:
    on_a_core(benchmark_shard, folder, shard)


@confidential_task("publish benchmarks")
def publish(job: Job, folder: Path) -> Summary:
    summary = job.publish(folder)
    create_markdown_artifact("\n\n".join(summary.counts), description=summary.counts[0])
    return summary


@confidential_flow("benchmark")
def benchmark(
    store: str,
    file: str,
    method: str = "denton-cholette",
    conversion: str = "sum",
    criterion: str | None = None,
    differences: int | None = None,
    rho: float | None = None,
    bias: str | None = None,
    workers: int | None = None,
) -> None:
    """Benchmark every series to the annual figures in `file`. The edited data stay as they are."""
    _carry_out(Request(**locals()))


def _carry_out(request: Request) -> None:
    """Apart from the flow, because Dask pickles that with its globals, and a ContextVar cannot be pickled."""
    if handed_over := _handed_over.get():
        job, show, summaries = handed_over
        summaries.append(_run_stages(job, show))
        return
    # A deployment: what may name units goes to this process's own output, which Prefect does not keep.
    try:
        with first_causes():
            summary = _run_stages(Job(request), lambda *progress: None)
    except Exception as error:
        print(f"Error: {error}", file=sys.stderr, flush=True)
        raise
    print(*map(printable, summary.counts + summary.details), sep="\n", flush=True)


def run_job(job: Job, show: Show) -> Summary:
    """Run the flow for a job whose input has been read already, so that bad input needed no server."""
    summaries: list[Summary] = []
    token = _handed_over.set((job, show, summaries))
    try:
        benchmark(**job.request.model_dump())
    finally:
        _handed_over.reset(token)
    return summaries[0]


def _run_stages(job: Job, show: Show) -> Summary:
    with job.folder() as folder:
        show("Benchmarking", 0, 0)
        gather(job, folder)
        with shard_runner(job.workers, job.survey.production.dask, job.is_large) as runner:
            for done in fan_out(runner, adjust, folder, job.shards):
                show("Benchmarking", done, job.shards + 1)
        return publish(job, folder)
