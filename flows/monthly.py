"""The flows `run` and `backfill`, and their tasks. flows/stages.py has the tasks' order."""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any, cast

from prefect.artifacts import create_markdown_artifact, create_progress_artifact, update_progress_artifact
from prefect.runtime import flow_run
from slugify import slugify

from ..config.loading import load_survey
from ..tasks.ingest.job import Job, open_job
from ..tasks.ingest.planning import Step
from ..tasks.ingest.request import Request, Retract
from ..tasks.ingest.retraction import retraction_request
from ..tasks.publish.summary import RunSummary
from ..tasks.work.progress import Show
from .runtime import confidential_flow, confidential_task, first_causes
from .stages import Tasks, run_stages
from .terminal import telling_the_operator
from .workers import fan_out, on_a_core, shard_runner

_PLAIN = Tasks()


@confidential_task("ingest")
def ingest(job: Job, step: Step) -> Path:
    return _PLAIN.ingest(job, step)


@confidential_task("edit", "edit-{batch}")
def edit(folder: Path, batch: int) -> None:
    on_a_core(_PLAIN.edit, folder, batch)


@confidential_task("fit", "fit-{fit_pass}-{batch}")
def fit(folder: Path, batch: int, fit_pass: int) -> None:
    on_a_core(_PLAIN.fit, folder, batch, fit_pass)


@confidential_task("combine fits")
def combine(folder: Path, fit_pass: int) -> None:
    _PLAIN.combine(folder, fit_pass)


@confidential_task("screen and impute", "screen and impute-{batch}")
def screen_and_impute(folder: Path, batch: int) -> None:
    on_a_core(_PLAIN.screen_and_impute, folder, batch)


@confidential_task("publish")
def publish(job: Job, step: Step, folder: Path) -> None:
    _PLAIN.publish(job, step, folder)


@confidential_task("report")
def report(job: Job) -> RunSummary:
    summary = _PLAIN.report(job)
    rows = [f"| {row['cells']} | {row['count']:,} | {row['meaning']} |" for row in summary.counts.rows()]
    table = "\n".join(["| Values | Count | Meaning |", "|---|--:|---|", *rows])
    first, *_, last = summary.counts.lines()
    checks = [f"| {check.name} | {check.outcome} | {check.finding} |" for check in summary.worst.checks]
    verdict = "\n".join(
        [f"**{summary.verdict_line}**", "", "| Check | Outcome | Finding |", "|---|---|---|", *checks]
    )
    pages = f"In the store's `reports` folder: `{summary.report.name}` and `{summary.review_page.name}`."
    create_markdown_artifact(
        f"{summary.headline}\n\n{verdict}\n\n{first}. {last.strip()}.\n\n{table}\n\n{pages}\n",
        key=slugify(f"summary {job.survey.name}", max_length=200),
        description=summary.headline,
    )
    return summary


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
    register_from: str | None = None,
    accept_totals: str | None = None,
) -> RunSummary:
    """Edit, impute and publish one period. Without a period, the run's scheduled time gives it."""

    def request() -> Request:
        return Request(
            survey,
            store,
            period or _scheduled_period(survey, timezone),
            files or (),
            inbox=inbox,
            overrides=overrides or (),
            register=register_file,
            reopen=reopen,
            force=force,
            accept_survey=accept_survey,
            workers=workers,
            register_from=register_from,
            accept_totals=accept_totals,
        )

    return _carry_out(request)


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
    register_from: str | None = None,
    accept_totals: str | None = None,
) -> RunSummary:
    """Publish a range of periods as single runs would. Given again, it goes on where it stopped."""
    return _carry_out(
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
            register_from=register_from,
            accept_totals=accept_totals,
        )
    )


@confidential_flow("retract")
def retract(
    survey: str,
    store: str,
    run: int,
    who: str,
    why: str,
    file: str | None = None,
    accept_survey: bool = False,
    workers: int | None = None,
) -> RunSummary:
    """Publish a new vintage, as if a run's input, or one of its files, had never come."""
    asked = Retract(run, who, why, file)
    return _carry_out(lambda: retraction_request(survey, store, asked, accept_survey, workers))


def start(request: Request) -> RunSummary:
    """Run the flow that a command asks for."""
    parameters: dict[str, Any] = {"survey": str(request.survey), "store": str(request.store)}
    parameters |= {"accept_survey": request.accept_survey, "workers": request.workers}
    if request.retract:
        return cast(RunSummary, retract(**asdict(request.retract), **parameters))
    parameters |= {
        "files": [str(file) for file in request.files],
        "inbox": request.inbox and str(request.inbox),
        "overrides": [str(file) for file in request.overrides],
        "register_file": request.register and str(request.register),
        **{name: getattr(request, name) for name in ("reopen", "force", "register_from", "accept_totals")},
    }
    if request.first is None:
        return cast(RunSummary, run(period=request.period, **parameters))
    return cast(RunSummary, backfill(first=request.first, last=request.period, **parameters))


def _scheduled_period(survey_file: str, timezone: str | None) -> str:
    survey = load_survey(survey_file)
    period = survey.production.scheduled_period(survey.calendar, flow_run.scheduled_start_time, timezone)
    return survey.calendar.label(period)


def _carry_out(request: Callable[[], Request]) -> RunSummary:
    def work(show: Show) -> RunSummary:
        with (
            open_job(request()) as job,
            first_causes(),
            shard_runner(job.workers, job.survey.production, job.is_large) as runner,
        ):
            job.flow_run = flow_run.id
            tasks = Tasks(
                ingest=ingest,
                edit=edit,
                fit=fit,
                combine=combine,
                screen_and_impute=screen_and_impute,
                publish=_with_progress(job),
                report=report,
                fan_out=partial(fan_out, runner),
            )
            return run_stages(job, tasks, show)

    summary = telling_the_operator(work)
    summary.insist_on_ready()
    return summary


def _with_progress(job: Job) -> Callable[[Job, Step, Path], None]:
    """`publish`, which in a job of several steps also moves a progress bar in Prefect."""
    if len(job.steps) < 2:
        return publish
    bar: Any = create_progress_artifact(0, description="Periods published")

    def publish_and_advance(job: Job, step: Step, folder: Path) -> None:
        publish(job, step, folder)
        update_progress_artifact(bar, 100 * len(job.added_runs) / len(job.steps))

    return publish_and_advance
