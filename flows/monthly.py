"""The flows `run` and `backfill`: ingest, edit, fit, impute, publish, report."""

import sys
import traceback
from collections.abc import Callable
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import Any

from prefect.artifacts import create_markdown_artifact, create_progress_artifact, update_progress_artifact
from prefect.runtime import flow_run
from prefect.task_runners import TaskRunner
from slugify import slugify

from ..config.errors import SurveymendError
from ..config.loading import load_survey
from ..config.months import month_text
from ..tasks.monthly_run import Job, Request, open_job, shards
from ..tasks.monthly_run.planning import Step
from ..tasks.monthly_run.work import Work
from ..tasks.store.runs import span_text
from .runtime import confidential_flow, confidential_task, first_causes
from .workers import fan_out, on_a_core, shard_runner

Show = Callable[[str, int, int], None]
"""Told the activity, and how many of its parts are done out of how many."""

_handed_over: ContextVar[tuple[Job, Show] | None] = ContextVar("handed_over", default=None)


@confidential_task("ingest")
def ingest(job: Job, step: Step) -> tuple[Path, int]:
    return job.ingest(step)


@confidential_task("edit", "edit-{shard}")
def edit(folder: Path, shard: int) -> None:
    on_a_core(partial(shards.on_batch, shards.edit), folder, shard)


@confidential_task("combine edits")
def combine_edits(folder: Path) -> None:
    shards.combine_edits(folder)


@confidential_task("fit", "fit-{shard}")
def fit(folder: Path, shard: int) -> None:
    on_a_core(partial(shards.on_batch, shards.fit), folder, shard)


@confidential_task("combine fits")
def combine_fits(folder: Path) -> None:
    shards.combine_fits(folder)


@confidential_task("impute", "impute-{shard}")
def impute(folder: Path, shard: int) -> None:
    on_a_core(partial(shards.on_batch, shards.impute), folder, shard)


@confidential_task("publish")
def publish(job: Job, step: Step, folder: Path) -> None:
    job.publish(step, folder)


@confidential_task("report")
def report(job: Job) -> None:
    outcome = job.report()
    rows = [f"| {row['cells']} | {row['count']:,} | {row['meaning']} |" for row in outcome.counts.rows()]
    table = "\n".join(["| Values | Count | Meaning |", "|---|--:|---|", *rows])
    first, *_, last = outcome.counts.lines()
    create_markdown_artifact(
        f"{outcome.headline}\n\n{first}. {last.strip()}.\n\n{table}\n",
        key=slugify(f"summary {job.survey.name}", max_length=200),
        description=outcome.headline,
    )


@confidential_flow("run")
def run(
    survey: str,
    store: str,
    period: str | None = None,
    files: list[str] | None = None,
    inbox: str | None = None,
    overrides: list[str] | None = None,
    register_file: str | None = None,
    reopen: str | None = None,
    force: bool = False,
    accept_survey: bool = False,
    workers: int | None = None,
    timezone: str | None = None,
) -> None:
    """Edit, impute and publish one month. Without a period, the run's scheduled time gives it."""

    def request() -> Request:
        month = period or month_text(
            load_survey(survey).production.scheduled_period(flow_run.scheduled_start_time, timezone)
        )
        return Request(
            survey,
            store,
            month,
            files or (),
            inbox=inbox,
            overrides=overrides or (),
            register=register_file,
            reopen=reopen,
            force=force,
            accept_survey=accept_survey,
            workers=workers,
        )

    _carry_out(request)


@confidential_flow("backfill")
def backfill(
    survey: str,
    store: str,
    first: str,
    last: str,
    files: list[str] | None = None,
    inbox: str | None = None,
    overrides: list[str] | None = None,
    register_file: str | None = None,
    reopen: str | None = None,
    force: bool = False,
    accept_survey: bool = False,
    workers: int | None = None,
) -> None:
    """Publish a range of months as month-by-month runs would. Given again, it goes on where it stopped."""
    _carry_out(
        lambda: Request(
            survey,
            store,
            last,
            files or (),
            first=first,
            inbox=inbox,
            overrides=overrides or (),
            register=register_file,
            reopen=reopen,
            force=force,
            accept_survey=accept_survey,
            workers=workers,
        )
    )


def run_job(job: Job, show: Show) -> None:
    """Run the flow for a job whose input has been read already, so that bad input needed no server."""
    request = job.request
    parameters: dict[str, Any] = {
        "survey": str(request.survey),
        "store": str(request.store),
        "files": [str(file) for file in request.files],
        "inbox": request.inbox and str(request.inbox),
        "overrides": [str(file) for file in request.overrides],
        "register_file": request.register and str(request.register),
        **{name: getattr(request, name) for name in ("reopen", "force", "accept_survey", "workers")},
    }
    token = _handed_over.set((job, show))
    try:
        if request.first is None:
            run(period=request.period, **parameters)
        else:
            backfill(first=request.first, last=request.period, **parameters)
    finally:
        _handed_over.reset(token)


def _carry_out(request: Callable[[], Request]) -> None:
    if handed_over := _handed_over.get():
        _run_stages(*handed_over)
        return
    # A deployment: what may name units goes to this process's own output, which Prefect does not keep.
    try:
        with open_job(request()) as job, first_causes():
            _run_stages(job, lambda *progress: None)
    except Exception as error:
        known = isinstance(error, SurveymendError | OSError)
        print(f"Error: {error}" if known else traceback.format_exc(), file=sys.stderr, flush=True)
        raise
    print("\n".join(job.outcome.lines()), flush=True)


def _run_stages(job: Job, show: Show) -> None:
    job.flow_run = flow_run.id
    progress = create_progress_artifact(0, description="Months published") if len(job.steps) > 1 else None
    with shard_runner(job.workers, job.survey.production.dask, job.is_large) as runner:
        for done, step in enumerate(job.steps, start=1):
            _run_step(job, step, runner, show)
            if progress:
                update_progress_artifact(progress, 100 * done / len(job.steps))  # pyright: ignore
    show("Writing the report", 0, 0)
    report(job)


def _run_step(job: Job, step: Step, runner: TaskRunner[Any], show: Show) -> None:
    activity = f"Editing and imputing {span_text(step.months)}" if step.months else "Keeping what arrived"
    show(activity, 0, 0)
    folder, count = ingest(job, step)
    stages = ((edit, combine_edits), (fit, combine_fits), (impute, None)) if count else ()
    try:
        for place, (on_shard, combine) in enumerate(stages):
            with job.timed(on_shard.name):
                for done in fan_out(runner, on_shard, folder, count):
                    show(activity, place * count + done, len(stages) * count + 1)
                if combine:
                    combine(folder)
    except BaseException:
        Work(folder).abandon()  # or a failure, or Ctrl-C, would wait for the other tasks' whole batches
        raise
    publish(job, step, folder)
