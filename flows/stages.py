"""The order of a production run. It imports no Prefect: flows/monthly.py hands it the same steps as tasks."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol

from ..engine import pipeline
from ..engine.forecasters import method_of
from ..tasks.edit import edit
from ..tasks.fit import combine, fit
from ..tasks.ingest.job import Job, open_job
from ..tasks.ingest.planning import Step
from ..tasks.ingest.request import Request
from ..tasks.ingest.stage import ingest
from ..tasks.publish.stage import publish
from ..tasks.publish.summary import RunSummary, report
from ..tasks.screen_and_impute import screen_and_impute
from ..tasks.store.scratch import scratch_copy
from ..tasks.work.folder import WorkFolder
from ..tasks.work.progress import Show, show_nothing


class FanOut(Protocol):
    def __call__(self, task: Any, folder: Path, batches: int, /, **options: int) -> Iterator[int]:
        """Run a task on every batch of shards, and count the batches off."""
        ...


def _in_turn(task: Callable[..., None], folder: Path, batches: int, **options: int) -> Iterator[int]:
    for batch in range(batches):
        task(folder, batch, **options)
        yield batch + 1


@dataclass(frozen=True)
class Tasks:
    ingest: Callable[[Job, Step], Path] = ingest
    edit: Callable[[Path, int], None] = edit
    fit: Callable[[Path, int, int], None] = fit
    combine: Callable[[Path, int], None] = combine
    screen_and_impute: Callable[[Path, int], None] = screen_and_impute
    publish: Callable[[Job, Step, Path], None] = publish
    report: Callable[[Job], RunSummary] = report
    fan_out: FanOut = _in_turn


def run_stages(job: Job, tasks: Tasks, show: Show = show_nothing) -> RunSummary:
    """Each step ingests, edits, fits, screens and imputes, and publishes one run of the store."""
    for step in job.steps:
        activity = _activity(job, step)
        show(activity, 0, 0)
        folder = tasks.ingest(job, step)
        if step.periods:
            pipeline.run(method_of(job.survey), _OnDisk(job, tasks, folder, activity, show))
        tasks.publish(job, step, folder)
    show("Writing the report", 0, 0)
    return tasks.report(job)


def run_directly(request: Request) -> RunSummary:
    """What the flows do, on one thread and without Prefect."""
    with open_job(request) as job:
        return run_stages(job, Tasks())


def try_out(request: Request, show: Show = show_nothing) -> RunSummary:
    """A dry run: the same steps, on a throwaway copy of the store."""
    with scratch_copy(request.store) as copy, open_job(replace(request, store=copy, dry_run=True)) as job:
        return run_stages(job, Tasks(), show)


def _activity(job: Job, step: Step) -> str:
    if not step.periods:
        return "Keeping what arrived"
    return f"Editing and imputing {job.survey.calendar.range_label(step.periods)}"


class _OnDisk:
    """The pipeline's `Stages`, as tasks on the batches of a work folder."""

    def __init__(self, job: Job, tasks: Tasks, folder: Path, activity: str, show: Show) -> None:
        self._job, self._tasks, self._work = job, tasks, WorkFolder(folder)
        self._activity, self._show, self._done = activity, show, 0
        rounds = len(pipeline.fit_passes(method_of(job.survey))) + 2
        self._total = rounds * self._work.plan.batches + 1  # the last part is to publish

    def edit(self) -> None:
        self._on_batches("edit", self._tasks.edit)

    def fit(self, fit_pass: int) -> None:
        self._on_batches("fit", self._tasks.fit, fit_pass=fit_pass)

    def combine(self, fit_pass: int) -> None:
        with self._job.timed("fit"):
            self._tasks.combine(self._work.folder, fit_pass)

    def screen_and_impute(self) -> None:
        self._on_batches("impute", self._tasks.screen_and_impute)

    def _on_batches(self, stage: str, task: Callable[..., None], **options: int) -> None:
        try:
            with self._job.timed(stage):
                for _ in self._tasks.fan_out(task, self._work.folder, self._work.plan.batches, **options):
                    self._done += 1
                    self._show(self._activity, self._done, self._total)
        except BaseException:
            self._work.abandon()  # or a failure, or Ctrl-C, would wait for the other tasks' whole batches
            raise
