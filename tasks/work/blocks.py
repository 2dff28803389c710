"""A shard's returns, registers and overrides as the engine's block."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa

from ...config.survey import PERIODS_COVERED, Survey
from ...engine.numerics.arrays import Floats, Mask
from ...engine.panel.block import CLOSED, Block
from ...engine.panel.spec import Spec
from ...engine.screening.declarations import Coverage, coverage
from ...engine.screening.hard_edits import rescaled
from ..tables.auxiliary import lay_auxiliary_over
from ..tables.keys import group_numbers, keys_table, places, unit_numbers
from ..tables.overrides import SPREAD, lay_over
from ..tables.register import ALWAYS, Registers

Read = Callable[[pd.DataFrame, range, int], tuple[Floats, Mask]]
"""What some series reported (series, period, measure) and which rows arrived, for some periods: of that, what
had arrived when the last argument's period was computed."""
_LAST_RETURNS = 3  # of a series, whose mean stands for what its successor takes over


def reach(survey: Survey, overrides: Sequence[pa.Table]) -> int:
    """How many periods away a return can bear on a period's own value."""
    spreads = any(SPREAD in table["action"].unique().to_pylist() for table in overrides)
    declared = survey.edit.running_totals or survey.input.periods_covered or spreads
    return survey.calendar.per_year if declared else 0


@dataclass(frozen=True)
class BlockMaker:
    """The overrides are oldest first, each with the first period for which it counts."""

    survey: Survey
    spec: Spec
    periods: range
    read: Read
    registers: Registers
    history: int = 0
    overrides: Sequence[tuple[pa.Table, int]] = ()
    successions: pd.DataFrame | None = None
    """Of all the series, not only a shard's."""
    arrivals: Sequence[int] = ()
    """The first period for which each file of returns counts."""
    read_auxiliary: Callable[[pd.DataFrame, range], Iterable[tuple[pa.Table, int]]] = lambda *_: ()
    """The files of auxiliary data, as far as some series and periods need them."""

    def block(self, series: pd.DataFrame) -> Block:
        spec, periods = self.spec, self.periods
        measures, received = self.read(series, periods, ALWAYS)
        block = Block(
            first=periods.start,
            reported=np.ascontiguousarray(measures[..., : spec.width]),
            received=received,
            group=group_numbers(series, spec.groups),
            unit=unit_numbers(series),
            history=self.history,
        )
        if names := list(spec.auxiliaries):
            auxiliary = measures[..., self.survey.auxiliary_places].copy()
            lay_auxiliary_over(
                auxiliary, names, series, periods, self.read_auxiliary(series, periods), spec.calendar
            )
            size = auxiliary[..., names.index(spec.model.size)] if spec.model.size in names else None
            block = replace(block, auxiliary=auxiliary, size=size)
        if self.survey.size_column:
            block = replace(block, size=self.registers.sizes(series, periods))
        if self.registers:
            registered, due = self.registers.status(series, periods)
            block = self._with_inheritance(replace(block, registered=registered, due=due), series)
        if self.overrides:
            values, confirmed, set_aside, _, factor = lay_over(
                spec, series, periods, block.reported, self.overrides
            )
            block = replace(block, overrides=values, confirmed=confirmed, set_aside=set_aside, factor=factor)
        if distance := reach(self.survey, [table for table, _ in self.overrides]):
            # A frozen period must not see what came later, so each stretch is worked out from what it knew.
            starts = [*self.arrivals, *(counts_from for _, counts_from in self.overrides)]
            starts += [register.counts_from for register in self.registers.given]
            edges = sorted({periods.start, periods.stop, *(start for start in starts if start in periods)})
            parts = [self._coverage(series, range(*ends), distance) for ends in pairwise(edges)]
            amount, earlier, later = (np.concatenate(arrays, axis=1) for arrays in zip(*parts, strict=True))
            block = replace(block, amount=amount, earlier=earlier, later=later)
        return block

    def _with_inheritance(self, block: Block, series: pd.DataFrame) -> Block:
        if self.successions is None or self.successions.empty:
            return block
        heir = places(series, keys_table(self.successions.assign(unit=self.successions["successor"])))
        old = self.successions.assign(heir=heir)[heir >= 0].sort_values(["unit", "group"], ignore_index=True)
        if old.empty:
            return block
        periods, before = self.periods, self.spec.calendar.per_year
        reported, _ = self.read(old, range(periods.start - before, periods.stop), ALWAYS)
        inherited, succeeds = np.full(block.reported.shape, np.nan), np.zeros(block.received.shape, bool)
        for _, its_old in old.sort_values("period", ascending=False).groupby(["heir", "period"], sort=False):
            row, at = its_old["heir"].iloc[0], its_old["period"].iloc[0] - periods.start
            together = reported[its_old.index, :, : self.spec.width].sum(axis=0)
            inherited[row, : max(at, 0)] = together[before : before + max(at, 0)]
            if 0 <= at < len(periods):
                recent = together[at : before + at]
                recent = recent[~np.isnan(recent).any(axis=1)][-_LAST_RETURNS:]
                succeeds[row, at], inherited[row, at] = True, recent.mean(axis=0) if len(recent) else np.nan
        return replace(block, inherited=inherited, succeeds=succeeds)

    def _coverage(self, series: pd.DataFrame, periods: range, distance: int) -> Coverage:
        spec, running, names = self.spec, self.survey.edit.running_totals, list(self.survey.measures)
        around = range(periods.start - 2 * distance, periods.stop + distance)
        measures, _ = self.read(series, around, periods.start)
        reported, covers = measures[..., : spec.width], np.ones((*measures.shape[:2], 1))
        if PERIODS_COVERED in names:
            covers = np.nan_to_num(measures[..., [names.index(PERIODS_COVERED)]], nan=1)
        overrides = [
            (table, counts_from) for table, counts_from in self.overrides if counts_from <= periods.start
        ]
        registers = [register for register in self.registers.given if register.counts_from <= periods.start]
        decided = lay_over(spec, series, around, reported, overrides)
        is_running = (
            np.full(len(series), running) if isinstance(running, bool) else series["unit"].isin(running)
        )
        found = coverage(
            spec,
            around.start,
            reported=np.where(decided.set_aside, np.nan, rescaled(spec, reported, decided.factor)),
            settled=decided.values,
            covers=np.where(decided.covers > 0, decided.covers, covers.astype(np.int8)),
            running=np.asarray(is_running),
            closed=Registers(spec.calendar, registers).status(series, around)[0] == CLOSED,
            confirmed=decided.confirmed,
        )
        return Coverage._make(array[:, 2 * distance : -distance] for array in found)
