"""A shard's returns, registers and overrides as the engine's block."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa

from ...config.survey import PERIODS_COVERED, Survey
from ...engine.arrays import Floats, Ints, Mask
from ...engine.panel.block import CLOSED, UNLISTED, Block
from ...engine.panel.spec import Spec
from ...engine.screening.declarations import Coverage, coverage
from ...engine.screening.hard_edits import rescaled
from ..tables.keys import group_numbers, unit_numbers
from ..tables.overrides import SPREAD, lay_over
from ..tables.register import register_status

Read = Callable[[range, int | None], tuple[Floats, Mask]]
"""What some series reported (series, period, measure) and which rows arrived, for some periods. With a second
argument, it is only what had arrived when that period was computed."""


def reach(survey: Survey, overrides: Sequence[pa.Table]) -> int:
    """How many periods away a return can bear on a period's own value."""
    spreads = any(SPREAD in table["action"].unique().to_pylist() for table in overrides)
    declared = survey.edit.running_totals or survey.input.periods_covered or spreads
    return survey.calendar.per_year if declared else 0


@dataclass(frozen=True)
class BlockMaker:
    """The registers and overrides are oldest first, each with the first period for which it counts."""

    survey: Survey
    spec: Spec
    periods: range
    history: int = 0
    registers: Sequence[tuple[pa.Table, int]] = ()
    overrides: Sequence[tuple[pa.Table, int]] = ()
    arrivals: Sequence[int] = ()
    """The first period for which each file of returns counts."""

    def block(self, series: pd.DataFrame, read: Read) -> Block:
        spec, periods = self.spec, self.periods
        measures, received = read(periods, None)
        block = Block(
            first=periods.start,
            reported=np.ascontiguousarray(measures[..., : spec.width]),
            received=received,
            group=group_numbers(series, spec.groups),
            unit=unit_numbers(series),
            registered=self._registered(series, periods) if self.registers else None,
            history=self.history,
        )
        if self.overrides:
            values, confirmed, set_aside, _, factor = lay_over(
                spec, series, periods, block.reported, self.overrides
            )
            block = replace(block, overrides=values, confirmed=confirmed, set_aside=set_aside, factor=factor)
        if distance := reach(self.survey, [table for table, _ in self.overrides]):
            # A frozen period must not see what came later, so each stretch is worked out from what it knew.
            starts = [*self.arrivals, *(counts_from for _, counts_from in (*self.overrides, *self.registers))]
            edges = sorted({periods.start, periods.stop, *(start for start in starts if start in periods)})
            parts = [self._coverage(series, read, range(*ends), distance) for ends in pairwise(edges)]
            amount, earlier, later = (np.concatenate(arrays, axis=1) for arrays in zip(*parts, strict=True))
            block = replace(block, amount=amount, earlier=earlier, later=later)
        return block

    def _registered(self, series: pd.DataFrame, periods: range, known_by: int | None = None) -> Ints:
        registered = np.full((len(series), len(periods)), UNLISTED, np.int8)
        for register, counts_from in _known(self.registers, known_by):
            at = bisect_left(periods, counts_from)
            registered[:, at:] = register_status(register, series, self.spec.calendar, periods[at:])
        return registered

    def _coverage(self, series: pd.DataFrame, read: Read, periods: range, distance: int) -> Coverage:
        spec, running = self.spec, self.survey.edit.running_totals
        around = range(periods.start - 2 * distance, periods.stop + distance)
        measures, _ = read(around, periods.start)
        reported, covers = measures[..., : spec.width], np.ones((*measures.shape[:2], 1))
        if PERIODS_COVERED in self.survey.measures:
            covers = np.nan_to_num(measures[..., [list(self.survey.measures).index(PERIODS_COVERED)]], nan=1)
        decided = lay_over(spec, series, around, reported, _known(self.overrides, periods.start))
        found = coverage(
            spec,
            around.start,
            reported=np.where(decided.set_aside, np.nan, rescaled(spec, reported, decided.factor)),
            settled=decided.values,
            covers=np.where(decided.covers > 0, decided.covers, covers.astype(np.int8)),
            running=np.full(len(series), running)
            if isinstance(running, bool)
            else series["unit"].isin(running).to_numpy(),
            closed=self._registered(series, around, periods.start) == CLOSED,
        )
        return Coverage._make(array[:, 2 * distance : -distance] for array in found)


def _known(tables: Sequence[tuple[pa.Table, int]], period: int | None) -> list[tuple[pa.Table, int]]:
    return [(table, counts_from) for table, counts_from in tables if period is None or counts_from <= period]
