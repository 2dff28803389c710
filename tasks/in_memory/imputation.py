"""The `impute` command and function: the stages of a first run, with memory in place of the work folder."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import NamedTuple, TypeVar

import pandas as pd
import pyarrow as pa
from threadpoolctl import threadpool_limits

from ...config.errors import InputError
from ...config.loading import load_survey
from ...config.survey import Survey
from ...engine import pipeline
from ...engine.panel.block import Block
from ...engine.panel.reasons import STATUS_NAMES
from ...engine.panel.spec import Spec
from ...engine.panel.workspace import MemoryWorkspace
from ..ingest.delivery import Delivery, receive_without_store
from ..ingest.reading import expand
from ..ingest.returns import frame_returns, read_returns
from ..review.cell_notes import cells_to_point_out, notes_on_cells
from ..review.overturned import Overturned, notes_on_overturned, overturned_in
from ..tables.accepted import with_acceptances
from ..tables.cells import cells_table
from ..tables.files import check_target
from ..tables.overrides import overrides_table
from ..tables.register import Register, Registers
from ..tables.returns import Returns
from ..tables.writing import write_table
from ..work.blocks import BlockMaker
from ..work.processes import ProcessPool
from ..work.progress import Show, show_nothing
from ..work.sharding import cut_shards
from .corrections import Corrections

T = TypeVar("T")
_ACTIVITIES = {"fit": "Fitting", "impute": "Screening and imputing"}


class ImputeSummary(NamedTuple):
    counts: dict[str, int]
    """Of the cells."""
    notes: list[str]
    corrections: list[str]
    """Lines on how far they moved the totals."""


def impute(
    returns: pd.DataFrame,
    survey: Survey | str | PathLike[str],
    *,
    start: str | pd.Period | None = None,
    method: str | None = None,
    auxiliary: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Edit and impute `returns`, and give the cells table, as `surveymend impute` does.

    `returns` has the columns that `survey` (a `Survey`, or a survey file's path) names. Periods from
    `start` (such as 2024-03; by default the last) on see only themselves and earlier periods; those
    before it are start-up history. `method` overrides the survey's. `auxiliary` has the unit, the period and
    auxiliary variables, where those are not columns of the returns. What the command would
    print as notes is in the result's `attrs["notes"]`, and what it would say of the corrections
    in `attrs["corrections"]`.
    """
    survey = (survey if isinstance(survey, Survey) else load_survey(survey)).with_method(method)
    first = None if start is None else survey.calendar.parse(str(start), "start")
    checked, delivery = receive_without_store(frame_returns(returns, survey, auxiliary), survey)
    run = InMemoryRun(checked, survey, first, delivery)
    tally = _Tally(survey, run.registers)
    cells = pa.concat_tables(map(tally.add, run.tables())).to_pandas(date_as_object=False)
    summary = tally.summary(delivery)
    cells.attrs["notes"] = summary.notes
    cells.attrs["corrections"] = summary.corrections
    return cells


def impute_files(
    sources: Sequence[str],
    survey: Survey,
    target: Path,
    start: int | None,
    show: Show,
    helpers: ProcessPool | None,
) -> ImputeSummary:
    """Write the cells table of some files."""
    check_target(target, inputs=expand(sources))
    show("Reading", 0, 0)
    returns, delivery = receive_without_store(read_returns(sources, survey), survey)
    run = InMemoryRun(returns, survey, start, delivery, show, helpers)
    tally = _Tally(survey, run.registers)
    write_table(map(tally.add, run.tables()), target)
    return tally.summary(delivery)


class _Tally:
    """What there is to say of a cells table, gathered a shard at a time."""

    def __init__(self, survey: Survey, registers: Registers) -> None:
        self._calendar = survey.calendar
        self._counts = Counter(
            dict.fromkeys(["cells", *STATUS_NAMES[:3], "unresolved", "flagged for review"], 0)
        )
        self._pointed_out: list[pa.Table] = []
        self._overturned: list[Overturned] = []
        self._corrections = Corrections(survey, registers)

    def add(self, cells: pa.Table) -> pa.Table:
        """Gives the cells back, to be written."""
        statuses = {row["values"]: row["counts"] for row in cells["status"].value_counts().to_pylist()}
        flagged = int(cells["flagged"].to_numpy().sum())
        self._counts.update({"cells": len(cells), "flagged for review": flagged, **statuses})
        self._pointed_out.append(cells_to_point_out(cells))
        self._overturned += overturned_in(cells, self._calendar)
        self._corrections.add(cells)
        return cells

    def summary(self, delivery: Delivery) -> ImputeSummary:
        notes = [
            *delivery.notes,
            *notes_on_cells(pa.concat_tables(self._pointed_out), self._calendar),
            *notes_on_overturned(self._overturned, self._calendar),
        ]
        return ImputeSummary(dict(self._counts), notes, self._corrections.lines())


class InMemoryRun:
    """`delivery` has the register and the overrides, if any are to count."""

    def __init__(
        self,
        returns: Returns,
        survey: Survey,
        start: int | None,
        delivery: Delivery | None = None,
        show: Show = show_nothing,
        helpers: ProcessPool | None = None,
    ) -> None:
        periods, calendar = returns.periods, survey.calendar
        start = periods[-1] if start is None else start
        if start > periods[-1]:
            raise InputError(
                f"The first {calendar.noun} to process, {calendar.label(start)}, is after the last "
                f"{calendar.noun} in the data, {calendar.label(periods[-1])}. "
                f"Give an earlier {calendar.noun}, or add the later returns."
            )
        given = [] if delivery is None or delivery.register is None else [Register(delivery.register)]
        decisions = delivery.overrides if delivery else []
        self.registers = Registers(calendar, given)
        self.spec = Spec.of(survey, returns.groups)
        self._maker = BlockMaker(
            survey,
            self.spec,
            periods,
            read=lambda series, wanted, _: returns.dense(series, wanted),
            registers=self.registers,
            history=max(start - periods.start, 0),
            overrides=[(overrides_table(decisions, calendar, run=0), periods.start)] if decisions else [],
            read_auxiliary=lambda *_: [(table, periods.start) for table in returns.auxiliary],
            successions=self.registers.successions(returns.series),
        )
        self._returns, self._show, self._helpers = returns, show, helpers
        self._workers = 1 + (helpers.workers if helpers else 0)
        cuts = cut_shards(survey, returns.series, len(periods), self._workers)
        self.shards = [slice(*ends) for ends in pairwise(cuts)]

    def results(self) -> Iterator[pipeline.Imputed]:
        """Each shard's, in order."""
        workspace = MemoryWorkspace(self.spec, range(len(self.shards)), [self._maker.periods], self._block)
        return pipeline.run_in_memory(workspace, self._on_workers, with_models=False)

    def tables(self) -> Iterator[pa.Table]:
        """The cells table, a shard at a time."""
        for imputed in self.results():
            series = self._returns.series.iloc[self.shards[imputed.shard]]
            cells = with_acceptances(self.spec, series, imputed.block, imputed.cells, self._maker.overrides)
            yield cells_table(series, self.spec, imputed.block, cells)

    def _block(self, shard: int) -> Block:
        return self._maker.block(self._returns.series.iloc[self.shards[shard]])

    def _on_workers(self, stage: str, work: Sequence[Callable[[], T]]) -> Iterator[T]:
        """In rounds, of which this process takes the first shard. Threads would queue for the interpreter."""
        with threadpool_limits(1):
            for done in range(0, len(work), self._workers):
                self._show(_ACTIVITIES[stage], done, len(work))
                own, *others = work[done : done + self._workers]
                results = [self._helpers.start(each) for each in others] if self._helpers else []
                yield own()
                yield from (result() for result in results)
