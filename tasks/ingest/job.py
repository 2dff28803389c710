"""A request whose input has been read and checked, and which is then carried out step by step."""

import os
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from importlib.metadata import version
from importlib.util import find_spec

import numpy as np

from ...config.errors import InputError
from ...config.loading import parse_survey, survey_text
from ...config.survey import Survey
from ..store import Run, Store, writing
from ..store.errors import ShareableError
from ..store.inputs import Inputs, read_overrides_of
from ..store.parts import NO_ROOM
from ..tables.overrides import RESCALE, WITHDRAW, overrides_table
from ..work.blocks import reach
from ..work.processes import workers_for
from . import planning, survey_changes
from .delivery import Delivery, receive
from .planning import News, returns_kept
from .request import Request
from .retraction import periods_decided

_LARGE = 100_000  # series × periods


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
                f"{store.path} could not be written: {os.strerror(error.errno)}. {job.what_is_published()} "
                "Make room on the disk, and give the same command again."
            ) from None


class Job:
    """`delivery`, `news`, `notes` and the times are those of the run to come; `store` has the runs so far."""

    flow_run: str | None = None

    def __init__(self, request: Request, store: Store) -> None:
        self.request, self.store, self._runs_before = request, store, len(store.runs())
        self._start_clock()
        with self.timed("read"):
            self.survey_text = survey_text(request.survey)
            self.survey = parse_survey(self.survey_text, str(request.survey))
            self.asked_from = store.run().asked_from if store.runs() else {}
            self.survey = self.survey.asking_from(self.asked_from)
            changed, notes = survey_changes.review(self.survey, store, request)
            self.asked = request.periods(self.survey.calendar)
            self.delivery = receive(request, self.survey, store)
            notes += self._date_new_variables()
        self.news = _news(self.delivery, changed, self.survey, store, request)
        self.notes = [*notes, *self.delivery.notes, *self.delivery.warnings]
        self.doubted_settings = self.delivery.doubted_settings  # any step's gate may need them
        self.version, self.workers = version("surveymend"), workers_for(self.survey, request.workers)
        self.steps = planning.plan(store.runs(), self.news, request, self.survey, self.version)
        if self.steps and self.steps[0].inputs_from is not None:
            notes = survey_changes.review_frozen(
                self.survey, store, request, range(self.steps[0].periods.start, self.steps[0].inputs_from)
            )
            self.notes += notes
        if request.retract and self.steps:
            self.asked = self.steps[-1].periods[-1:]
        if self.steps and self.survey.production.dask and not find_spec("distributed"):
            raise InputError(
                f"{request.survey}: production.dask needs the package distributed, which is surveymend's "
                "extra `dask`. Install it, or remove the setting."
            )

    @property
    def is_large(self) -> bool:
        """Whether worker processes would gain more than they take to start."""
        window = self.survey.production.revision_window
        periods = sum(len(step.periods) + window for step in self.steps if step.periods)
        return self.workers > 1 and len(self.delivery.series) * periods >= _LARGE

    @property
    def added_runs(self) -> tuple[Run, ...]:
        return self.store.runs()[self._runs_before :]

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self.seconds[stage] += time.perf_counter() - began

    def committed(self, run: Run) -> None:
        """The inputs are now in the store, so the next step brings nothing new."""
        self.store, self.notes = Store(self.store.path, (*self.store.runs(), run)), []
        self.delivery, self.news = Delivery(self.delivery.series), News({}, {}, False, False)
        self._start_clock()

    def what_is_published(self) -> str:
        """For the message of a failure."""
        if not self.added_runs:
            return "Nothing was published, and the store is as it was."
        last, calendar = self.store.run(), self.survey.calendar
        return (
            f"The {calendar.noun}s up to {calendar.label(last.latest)} are published, as run {last.number}."
        )

    def _date_new_variables(self) -> list[str]:
        """A variable that joins a survey without a first period starts with the first that reports it."""
        notes, returns, calendar = [], self.delivery.returns, self.survey.calendar
        known = self.store.survey().variables if self.store.runs() else self.survey.variables
        for place, (name, variable) in enumerate(self.survey.variables.items()):
            if name not in known and variable.first is None and place:
                reported = returns.row_period[~np.isnan(returns.values[:, place])].tolist() if returns else []
                self.asked_from = self.asked_from | {name: min(reported, default=self.asked[-1])}
                first = calendar.label(self.asked_from[name])
                notes.append(
                    f"{name} is new, and is taken to be asked from {first}. For another start, give it "
                    "`from`."
                )
        self.survey = self.survey.asking_from(self.asked_from)
        return notes

    def _start_clock(self) -> None:
        self.started, self.seconds = datetime.now(UTC), defaultdict[str, float](float)


def _news(delivery: Delivery, survey_changed: bool, survey: Survey, store: Store, request: Request) -> News:
    periods, counts = np.unique(delivery.returns.row_period if delivery.returns else [], return_counts=True)
    overrides = [table for table, _ in read_overrides_of(Inputs(store).overrides())]
    overrides += [overrides_table(delivery.overrides, survey.calendar, 0)] if delivery.overrides else []
    rescales = any(RESCALE in table["action"].to_pylist() for table in overrides)
    taken_back = set(delivery.restatement.periods if delivery.restatement else ())
    if delivery.retraction:
        taken_back |= periods_decided(store, delivery.retraction)
    return News(
        returns=dict(zip(periods.tolist(), counts.tolist(), strict=True)),
        overrides=dict(sorted(Counter(override.cell[2] for override in delivery.overrides).items())),
        register=delivery.register is not None,
        survey=survey_changed,
        auxiliary=delivery.auxiliary_changes,
        reach=reach(survey, overrides),
        lasting=rescales and any(override.action in (RESCALE, WITHDRAW) for override in delivery.overrides),
        register_from=delivery.register_from,
        taken_back=frozenset(taken_back),
        latest=_latest_left(delivery, store),
        recorded=bool(delivery.retraction) or _accepts_anew(request, store),
    )


def _latest_left(delivery: Delivery, store: Store) -> int | None:
    """The last periods go with a retracted run if it, or a later one, added them and no return
    for them is left."""
    if not (delivery.retraction and delivery.restatement):
        return None
    left = set[int]().union(*returns_kept(store.runs(), delivery.restatement.counts).values())
    number, latest = delivery.retraction.run, store.run().latest
    if not any(period <= latest for period in left):
        raise InputError(
            f"Without that input, {store.path} would have no returns. Start a new store instead."
        )
    had = store.run(number - 1).latest if number > 1 else latest
    return max(period for period in (min(had, latest), *left) if period <= latest)


def _accepts_anew(request: Request, store: Store) -> bool:
    if request.accept_totals is not None and not request.accept_totals.strip():
        raise InputError("--accept-totals cannot be blank. Say why the movements are real.")
    return request.accept_totals not in (None, store.run().totals_accepted if store.runs() else None)
