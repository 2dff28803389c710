"""The growth of each group's total, among the units that reported both now and then."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..numerics.arrays import Floats, Mask, zero_filled
from ..panel.group_fit import GroupFit
from ..panel.records import Record, Sums
from ..panel.spec import Spec
from ..panel.state import Memory
from ..panel.tally import Tally, exact_group_sums, group_sums, totals_of
from ..panel.workspace import Shard
from ..screening.first_look import Sound

_LOST_IN_ROUNDING = 1e-12  # of a total, when one of its terms is taken out again
_FEW = 2  # units; if so few have risen from zero, they may not outweigh all the others


@dataclass(frozen=True)
class Matched(Sums):
    """Of the absolute values."""

    before: Tally
    now: Tally
    risen: Tally
    """What the units that had zero before have now. It is not in `now`."""
    counts: Floats
    """(2, period, group, variable); the matched units, and those that have risen."""

    def totals(self) -> Floats:
        """(period, 5, group, variable), in the order of the fields."""
        return np.stack([*map(totals_of, (self.before, self.now, self.risen)), *self.counts], axis=1)


@dataclass(frozen=True)
class LinkSums(Sums):
    on_period: Matched
    on_year: Matched


@dataclass(frozen=True)
class Links(Record):
    """The `Matched.totals`."""

    on_period: Floats
    on_year: Floats


@dataclass(frozen=True)
class Earlier(Record):
    """(period, series, variable); the absolute values that sound ones are matched with, or NaN."""

    on_period: Floats
    on_year: Floats


class Link(NamedTuple):
    """(series, variable); the growth factor of each series' group, NaN where there is none."""

    of_all: Floats
    of_others: Floats
    """Without the series itself, so that its return does not move what it is judged by."""
    others_at_rest: Mask
    """Some are matched, and all now report zero."""


class GroupGrowth:
    def __init__(self, shard: Shard) -> None:
        self._group, self._now = shard.block.group, shard.own(Sound).values
        self._links, self._earlier = shard.common(Links), shard.own(Earlier)

    def on_period(self, at: int) -> Link:
        return self._link(self._links.on_period[at], self._earlier.on_period[at], self._now[at])

    def on_year(self, at: int) -> Link:
        return self._link(self._links.on_year[at], self._earlier.on_year[at], self._now[at])

    def _link(self, totals: Floats, before: Floats, now: Floats) -> Link:
        others = totals.take(self._group, axis=1)
        least = _LOST_IN_ROUNDING * others[:3]
        others -= zero_filled(np.array(_parts(before, np.abs(now)), float))
        others[:3] *= others[:3] > least
        at_rest = (others[3] > 0) & (others[1] + others[2] == 0)
        return Link(_growth(totals).take(self._group, axis=0), _growth(others), at_rest)


def _growth(totals: Floats) -> Floats:
    before, now, risen, _, risers = totals
    now = now + np.where((risers <= _FEW) & (risen > now), 0, risen)
    return np.divide(now, before, out=np.full_like(now, np.nan), where=before > 0)


class LinksFit(GroupFit[LinkSums]):
    sums = LinkSums

    def tally(self, shard: Shard, memory: Memory) -> LinkSums:
        sound, spec, year = shard.own(Sound), shard.spec, shard.spec.calendar.per_year
        last_year = memory.take("links.year", spec.width, slots=year)
        answered = memory.take("links.answered", spec.width, slots=year, dtype=bool)
        last_levels = memory.take("links.levels", spec.width, slots=year, dtype=np.int8)
        values = np.concatenate([np.where(answered, last_year, np.nan), np.abs(sound.values)])
        levels = np.concatenate([last_levels, sound.level])
        last_year[:] = zero_filled(values[-year:])
        answered[:] = ~np.isnan(values[-year:])
        last_levels[:] = levels[-year:]

        def earlier(lag: int) -> Floats:
            then = slice(year - lag, -lag)
            return np.where(levels[then] == sound.level, values[then], np.nan)

        def matched(before: Floats) -> Matched:
            group, groups = shard.block.group, len(spec.groups)
            *amounts, both, risen = _parts(before, values[year:])
            tallies = [exact_group_sums(group, groups, amount) for amount in amounts]
            return Matched(*tallies, counts=group_sums(group, groups, both, risen))

        pairs = Earlier(earlier(1), earlier(year))
        shard.note(pairs)
        return LinkSums(matched(pairs.on_period), matched(pairs.on_year))

    def solve(self, spec: Spec, periods: range, sums: LinkSums, memory: Memory) -> Links:
        return Links(sums.on_period.totals(), sums.on_year.totals())


def _parts(before: Floats, now: Floats) -> list[Any]:
    """Each series' part in the fields of `Matched`."""
    both = ~np.isnan(before + now)
    risen = (before == 0) & (now > 0)
    return [before * both, now * (both & ~risen), now * risen, both, risen]
