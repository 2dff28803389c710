"""Series that stop as others begin: a unit that has changed its group, or its code.

A unit's series share a shard, so a change of group is found there. Codes are matched across the shards.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from ..numerics.arrays import Floats, Ints, Mask, every, some, summed, zero_filled
from ..numerics.scales import positive_log
from ..numerics.surprise import t_density
from ..panel.block import CLOSED
from ..panel.group_fit import GroupFit
from ..panel.reasons import UNFLAGGED, Finding
from ..panel.records import Record, Sums
from ..panel.results import PeriodResults
from ..panel.spec import Spec
from ..panel.state import Memory
from ..panel.tally import group_sums, on_grid
from ..panel.workspace import Shard
from .first_look import Sound

_PLAINLY_ALIKE = np.log(1.5)  # the most that a value may differ in a unit that plainly continues
_MAY_DIFFER = 0.2  # the share of its values that may differ by more, as the small items of a wide form do
_RECODE_ODDS = 0.25  # that a series which begins is one of those that stop in its group and period
_LIKELY_ODDS = 0.5
_STEP = (
    0.12,
    0.05,
    0.15,
)  # from one return of a unit to the next: of its log size, a log ratio and a log share
_LEAST_VARIETY = 0.5, 0.05, 0.15  # of the same, among the units of a group
_NEIGHBOURS = 8  # stopped series that are compared with one that begins, on each side of its size

# The columns of a row of events; the return's profile follows.
_PERIOD, _GROUP, _BEGINS, _RATIOS = range(4)


@dataclass(frozen=True)
class Events(Record):
    """A shard's series that begin or stop, and what its units' own series say about that."""

    rows: Floats
    series: Ints
    """(row,)."""
    finding: Ints
    """(period, series)."""
    moved: Mask
    """(period, series); it is silent, and goes on in another group."""


@dataclass(frozen=True)
class EventSums(Sums):
    rows: Floats
    moments: Floats
    """(3, period, group, feature); the count, sum and sum of squares of all returns' profiles."""

    def __add__(self, other: Any) -> Self:
        return type(self)(np.concatenate([self.rows, other.rows]), self.moments + other.moments)


@dataclass(frozen=True)
class Recodes(Record):
    rows: Floats
    """The events on both sides of each likely recode."""


class ContinuityFit(GroupFit[EventSums]):
    sums = EventSums

    def tally(self, shard: Shard, memory: Memory) -> EventSums:
        spec, block, passed = shard.spec, shard.block, shard.edited.passed
        last = memory.take("continuity.last", spec.width)
        silent = memory.take("continuity.silent", dtype=np.int32)
        born, gone = memory.take("continuity.state", slots=2, dtype=bool)
        answered = some(~np.isnan(block.reported)).T | some(~np.isnan(shard.edited.values))
        if block.amount is not None:
            answered |= some(~np.isnan(block.amount)).T
        finding, moved = np.zeros(answered.shape, np.int8), np.zeros(answered.shape, bool)
        rows, series = [], []
        for at, period in enumerate(block.periods):
            begins = answered[at] & (~born | gone | (silent > spec.edit.close_after))
            if block.succeeds is not None:  # the register has said what it continues
                begins, born[:] = begins & ~block.succeeds[:, at], born | block.succeeds[:, at]
            born |= answered[at]
            silent[:] = (silent + born) * ~answered[at]
            gone &= ~answered[at]
            last[:] = np.where(some(np.abs(passed[at]) > 0)[:, None], np.abs(zero_filled(passed[at])), last)
            if begins.any():
                waiting = (silent > 0) & (silent <= spec.edit.close_after + 1) & ~gone
                _match_within_units(block.unit, last, begins, waiting, silent == 1, gone, finding[at])
            moved[at], stops = gone, silent == 1
            if block.registered is not None:
                stops &= block.registered[:, at] != CLOSED
            events = np.flatnonzero(
                (begins | stops) & ~gone & (finding[at] == 0) & some(last[:, spec.trees.is_root] > 0)
            )
            keys = np.full(len(events), period), block.group[events], begins[events]
            rows.append(np.column_stack([*keys, _profiles(spec, last[events])]))
            series.append(events)
        shard.note(Events(np.concatenate(rows), np.concatenate(series), finding, moved))
        profiles = _profiles(spec, np.abs(shard.own(Sound).values))
        return EventSums(np.concatenate(rows), _moments(profiles, block.group, len(spec.groups)))

    def solve(self, spec: Spec, periods: range, sums: EventSums, memory: Memory) -> Recodes:
        rows = sums.rows[np.lexsort(zero_filled(sums.rows).T[::-1])]
        begun, stopped = rows[rows[:, _BEGINS] == 1], rows[rows[:, _BEGINS] == 0]
        if not (len(begun) and len(stopped)):
            return Recodes(rows[:0])

        def cell(events: Floats) -> Floats:
            return (events[:, _PERIOD] - periods.start) * len(spec.groups) + events[:, _GROUP]

        first, stop = (np.searchsorted(cell(stopped), cell(begun), side) for side in ("left", "right"))
        by_size = np.searchsorted(
            cell(stopped) * 1e3 + stopped[:, _RATIOS], cell(begun) * 1e3 + begun[:, _RATIOS]
        )
        near = by_size + np.arange(-_NEIGHBOURS, _NEIGHBOURS)[:, None]
        inside = (near >= first) & (near < stop)
        near = np.clip(near, 0, len(stopped) - 1)

        # How much likelier the new series' return is as the next of a stopped one than as any in its group.
        count, total, squares = sums.moments.reshape(3, -1, spec.width + 1)[:, cell(begun).astype(int)]
        mean, kind = total / np.maximum(count, 1), np.r_[0, 1 + spec.trees.is_root]
        variety = np.sqrt(
            np.maximum(squares / np.maximum(count, 1) - mean**2, np.take(_LEAST_VARIETY, kind) ** 2)
        )
        ratios = begun[:, _RATIOS:]
        as_next = t_density(ratios - stopped[near, _RATIOS:], np.take(_STEP, kind) ** 2)
        log_gain = summed(zero_filled(np.log(as_next / t_density(ratios - mean, variety**2))))
        gain = np.exp(np.minimum(log_gain, 100)) * inside
        likely = _RECODE_ODDS * sum(gain) / np.maximum(stop - first, 1) > _LIKELY_ODDS
        partner = near[gain.argmax(axis=0), np.arange(len(begun))]
        return Recodes(np.concatenate([begun[likely], stopped[partner[likely]]]))


def _match_within_units(
    unit: Ints, last: Floats, begins: Mask, waiting: Mask, just_stopped: Mask, gone: Mask, finding: Ints
) -> None:
    """Mark the silent series that another of their unit continues, in `gone`, and the findings."""
    for new in np.flatnonzero(begins & np.isin(unit, unit[waiting])):
        old = np.flatnonzero(waiting & ~gone & (unit == unit[new]))
        distance = np.abs(positive_log(last[old]) - positive_log(last[new]))
        differing = summed(distance > _PLAINLY_ALIKE)
        alike = some(~np.isnan(distance)) & (differing <= _MAY_DIFFER * summed(~np.isnan(distance)))
        if alike.any():
            gone[old[alike][summed(zero_filled(distance[alike])).argmin()]] = True
            finding[new] = Finding.CHANGED_GROUP
        elif just_stopped[old].any():
            finding[[new, *old[just_stopped[old]]]] = Finding.LIKELY_RECODE


def _profiles(spec: Spec, values: Floats) -> Floats:
    """(..., 1 + variable), in logs: a return's size, which is its largest root, and then each ratio, or for
    a root its share of that size."""
    ratios = spec.trees.differences(positive_log(values))
    size = np.fmax.reduce(ratios[..., spec.trees.is_root], axis=-1, keepdims=True)
    return np.concatenate([size, ratios - size * spec.trees.is_root], axis=-1)


def _moments(ratios: Floats, group: Ints, groups: int) -> Floats:
    known, ratios = ~np.isnan(ratios), zero_filled(ratios)
    return group_sums(group, groups, known, on_grid(ratios), on_grid(ratios**2))


class Continuity(NamedTuple):
    """Each (period, series)."""

    finding: Ints
    moved: Mask

    def mark(self, results: PeriodResults, by_analyst: Mask) -> None:
        """Give the findings to the values that have none of their own."""
        at, row = np.nonzero(self.finding)
        plain = np.isin(results.finding[at, row], UNFLAGGED) & ~np.isnan(results.value[at, row])
        plain &= ~by_analyst[at, row]
        results.finding[at, row] = np.where(plain, self.finding[at, row, None], results.finding[at, row])


def continuity_of(shard: Shard, memory: Memory) -> Continuity:
    """A series that has likely been recoded stays marked for as long as it is silent."""
    events, recodes = shard.own(Events), shard.common(Recodes)
    finding, likely = events.finding.copy(), {row.tobytes() for row in recodes.rows[:, : _RATIOS + 1]}
    for place in np.flatnonzero(np.isin(events.rows[:, _RATIOS], recodes.rows[:, _RATIOS])):
        if events.rows[place, : _RATIOS + 1].tobytes() in likely:
            at = int(events.rows[place, _PERIOD]) - shard.periods.start
            finding[at, events.series[place]] = Finding.LIKELY_RECODE
    marked = memory.take("continuity.marked", dtype=bool)
    for at, silent in enumerate(every(np.isnan(shard.edited.values))):
        marked[:] = (marked | (finding[at] == Finding.LIKELY_RECODE)) & silent
        finding[at, marked] = Finding.LIKELY_RECODE
    return Continuity(finding, events.moved)
