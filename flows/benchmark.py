"""The flow `benchmark`: bring the store's series into line with annual figures."""

from functools import partial
from pathlib import Path
from typing import cast

from prefect.artifacts import create_markdown_artifact

from ..tasks.series.benchmark import BenchmarkJob, BenchmarkRequest, BenchmarkSummary, benchmark_shard
from ..tasks.work.progress import Show
from .runtime import confidential_flow, confidential_task
from .terminal import telling_the_operator
from .workers import fan_out, on_a_core, shard_runner


@confidential_task("gather series")
def gather(job: BenchmarkJob, folder: Path) -> None:
    job.lay_out(folder)


@confidential_task("benchmark", "benchmark-{batch}")
def adjust(folder: Path, batch: int) -> None:
    on_a_core(benchmark_shard, folder, batch)


@confidential_task("publish benchmarks")
def publish(job: BenchmarkJob, folder: Path) -> BenchmarkSummary:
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
) -> BenchmarkSummary:
    """Benchmark every series to the annual figures in `file`. The edited data stay as they are."""
    request = BenchmarkRequest(**locals())
    return telling_the_operator(partial(_run_stages, request))


def start(request: BenchmarkRequest) -> BenchmarkSummary:
    """Run the flow that a command asks for."""
    return cast(BenchmarkSummary, benchmark(**request.model_dump()))


def _run_stages(request: BenchmarkRequest, show: Show) -> BenchmarkSummary:
    job = BenchmarkJob(request)
    with job.folder() as folder:
        show("Benchmarking", 0, 0)
        gather(job, folder)
        with shard_runner(job.workers, job.survey.production, job.is_large) as runner:
            for done in fan_out(runner, adjust, folder, job.shards):
                show("Benchmarking", done, job.shards + 1)
        return publish(job, folder)
