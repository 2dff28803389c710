"""A request being carried out: read and checked first, then ingested and published step by step."""

import getpass
import os
import time
import uuid
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pyarrow as pa

from ...config.errors import InputError
from ...config.loading import parse_survey, survey_text
from ...config.months import month_text
from ..errors import ShareableError
from ..overrides import overrides_table
from ..sharding import default_workers
from ..store import Run, Store, checkpoint, database, layout, writing
from ..store.parts import NO_ROOM, part_path, write_part
from ..store.returns import write_returns
from . import gate, planning, shards, survey_changes
from .delivery import Delivery, receive
from .outcome import Outcome, conclude
from .planning import News, Step
from .request import Request
from .work import Plan, Source, Work, cut_shards

_LARGE = 100_000  # series × months


@contextmanager
def open_job(request: Request) -> Iterator["Job"]:
    """Read and check all input, and hold the store's lock. Bad input leaves no trace on disk."""
    store = Store.find(request.store)
    with ExitStack() as held:
        if store.exists:
            job = Job(request, held.enter_context(writing.locked(store.path)))
        else:
            writing.check_place(store.path)
            job = Job(request, store)
            if held.enter_context(writing.locked(store.path)).runs():
                raise ShareableError(f"Another run has just started {store.path}. Try again.")
        held.callback(writing.clear_work, store.path)
        try:
            yield job
        except OSError as error:
            if error.errno not in NO_ROOM:
                raise
            raise ShareableError(
                f"{store.path} could not be written: {os.strerror(error.errno)}. {job.standing()} "
                "Make room on the disk, and give the same command again."
            ) from None


class Job:
    outcome: Outcome
    """Set by `report`."""
    flow_run: str | None = None

    def __init__(self, request: Request, store: Store) -> None:
        self._started, self._seconds = datetime.now(UTC), defaultdict[str, float](float)
        self.request, self.store = request, store
        self._asked, self._runs_before = request.months, len(store.runs())
        with self.timed("read"):
            self._survey_text = survey_text(request.survey)
            self.survey = parse_survey(self._survey_text, str(request.survey))
            changed, notes = survey_changes.review(self.survey, store, request)
            self._delivery = receive(request, self.survey, store)
        self._news = _news(self._delivery, changed)
        self._window = self.survey.production.revision_window
        self.steps = planning.plan(store.runs(), self._news, request, self._window, version("surveymend"))
        if self.steps and self.survey.production.dask and not find_spec("prefect_dask"):
            raise InputError(
                f"{request.survey}: production.dask needs the package prefect-dask, which is surveymend's "
                "extra `dask`. Install it, or remove the setting."
            )
        self._notes = [*notes, *self._delivery.notes]

    @property
    def workers(self) -> int:
        return self.request.workers or self.survey.production.workers or default_workers()

    @property
    def is_large(self) -> bool:
        """Whether worker processes would gain more than they take to start."""
        months = sum(len(step.months) + self._window for step in self.steps if step.months)
        return self.workers > 1 and len(self._delivery.series) * months >= _LARGE

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self._seconds[stage] += time.perf_counter() - began

    def ingest(self, step: Step) -> tuple[Path, int]:
        """Draft a run that holds the new inputs, and plan it. Gives its folder and number of batches."""
        with self.timed("ingest"):
            work = Work(writing.new_work_folder(self.store.path))
            self._write_inputs(work.draft)
            if step.months:
                self._lay_out(work, step)
        self._delivery.returns = None  # they may be many, and are on disk now
        return work.folder, work.plan.batches if step.months else 0

    def publish(self, step: Step, folder: Path) -> None:
        """Add up the totals, pass the gate and commit. All that needs room is written before the commit."""
        work, notes, forced = Work(folder), list(self._notes), []
        with self.timed("publish"):
            if step.months:
                totals = shards.gather_totals(work)
                forced = self._pass_gate(totals, step)
                write_part(part_path(work.draft, "totals"), [totals])
                if unused := shards.unused_overrides(work):
                    notes.append(f"Overrides with no effect, as their unit is not open then: {unused:,}.")
        run = self._record(step, work.draft, (*notes, *forced), bool(forced))
        runs = (*self.store.runs(), run)
        drafted = database.draft(Store(self.store.path, runs, work.draft), folder) if step.final else None
        writing.commit(self.store, run, work.draft)

        self.store, self._notes = Store(self.store.path, runs), []
        self._delivery, self._news = Delivery(self._delivery.series), News({}, {}, False, False)
        self._started, self._seconds = datetime.now(UTC), defaultdict[str, float](float)
        # The run stands whatever happens now, and `report` makes good a database that was not installed.
        with suppress(OSError):
            if drafted:
                database.install(self.store, drafted)
            if step.months and (month := work.plan.next_checkpoint) is not None:
                checkpoint.install(
                    self.store.path, work.checkpoint, run, month, work.plan.groups, work.plan.cuts
                )

    def report(self) -> Outcome:
        added = self.store.runs()[self._runs_before :]
        self.outcome = conclude(self.store, added, self.request, self._notes)
        return self.outcome

    def standing(self) -> str:
        """What is published, for the message of a failure."""
        if len(self.store.runs()) == self._runs_before:
            return "Nothing was published, and the store is as it was."
        last = self.store.run()
        return f"The months up to {month_text(last.latest)} are published, as run {last.number}."

    def _pass_gate(self, totals: pa.Table, step: Step) -> list[str]:
        """Gives a note if it was forced."""
        objection = gate.objection(totals, step, self.store, self.survey.production.max_imputed_share)
        if objection is None:
            return []
        if self.request.force:
            return [f"{objection} Published all the same, because of --force."]
        if len(self.store.runs()) > self._runs_before:  # a backfill has got part of the way
            writing.refresh_database(self.store)
        raise ShareableError(
            f"The gate is closed. {objection} {self.standing()}\nCheck the month, and run it again with all "
            "its returns. To publish all the same, add --force, or raise max_imputed_share in [production]."
        )

    def _write_inputs(self, draft: Path) -> None:
        delivery, number = self._delivery, len(self.store.runs()) + 1
        draft.mkdir()
        (draft / layout.SURVEY).write_bytes(self._survey_text.encode())
        if delivery.returns is not None:
            write_returns(part_path(draft, "returns"), delivery.returns, tuple(self.survey.variables), number)
        if delivery.new_series.num_rows:
            write_part(part_path(draft, "series"), [delivery.new_series])
        if delivery.overrides:
            write_part(part_path(draft, "overrides"), [overrides_table(delivery.overrides, number)])
        if delivery.register is not None:
            write_part(part_path(draft, "register"), [delivery.register])

    def _lay_out(self, work: Work, step: Step) -> None:
        store, first = self.store, step.months.start
        resume = None if self._news.survey else checkpoint.find(store, first)
        begin = resume.month if resume else min(first, store.months().start) if store.runs() else first
        # The next run may have to go back to the oldest open month, but a backfill goes straight on.
        keep = max(step.start, step.latest - self._window) if step.final else step.months.stop
        series, months = self._delivery.series, range(begin, step.months.stop)
        production = self.survey.production
        cuts = cut_shards(series, len(months), production.shard_size, self.workers)
        most_batches = len(cuts) if production.dask else max(4 * self.workers, 8)
        plan = Plan(
            store=store.path,
            begin=begin,
            first=first,
            start=step.start,
            stop=months.stop,
            next_checkpoint=keep if keep > begin else None,
            resume=resume,
            describe_models=step.final,
            groups=self._delivery.groups,
            cuts=cuts,
            batches=min(len(cuts) - 1, most_batches),
            returns=self._sources("returns", work.draft, first, months),
            overrides=self._sources("overrides", work.draft, first, months),
            registers=self._sources("register", work.draft, first, months),
        )
        work.lay_out(plan, series, store.series(resume.run) if resume else None)

    def _sources(self, table: str, draft: Path, first: int, months: range) -> list[Source]:
        """The files that bear on `months`, oldest first. Each counts for the months computed after it."""
        sources = [(path, first)] if (path := part_path(draft, table)).exists() else []
        for run in reversed(self.store.runs()):
            if table == "register" and sources and sources[0][1] <= months.start:
                break
            first = first if run.first is None else min(first, run.first)
            if table == "register" or any(month in months for month in getattr(run, table)):
                sources[:0] = [(path, first) for path in self.store.files(run, table)]
        return sources

    def _record(self, step: Step, draft: Path, notes: tuple[str, ...], forced: bool) -> Run:
        tables = (folder for folder in sorted(draft.iterdir()) if folder.is_dir())
        return Run(
            number=len(self.store.runs()) + 1,
            id=str(uuid.uuid4()),
            command=self.request.command,
            period=self._asked[-1] if step.final else step.latest,
            first=step.months.start if step.months else None,
            latest=step.latest,
            start=step.start,
            open_from=step.latest - self._window,
            forced=forced,
            files=tuple(self._delivery.files),
            returns=dict(self._news.returns),
            overrides=dict(self._news.overrides),
            register_changed=self._news.register,
            survey_changed=self._news.survey,
            parts={folder.name: len(list(folder.glob("*.parquet"))) for folder in tables},
            notes=notes,
            version=version("surveymend"),
            user=_user(),
            started=self._started,
            finished=datetime.now(UTC),
            seconds={stage: round(seconds, 3) for stage, seconds in self._seconds.items()},
            flow_run=self.flow_run,
        )


def _news(delivery: Delivery, survey_changed: bool) -> News:
    months, counts = np.unique(delivery.returns.row_month if delivery.returns else [], return_counts=True)
    return News(
        returns=dict(zip(months.tolist(), counts.tolist(), strict=True)),
        overrides=dict(sorted(Counter(override.cell[2] for override in delivery.overrides).items())),
        register=delivery.register is not None,
        survey=survey_changed,
    )


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return ""
