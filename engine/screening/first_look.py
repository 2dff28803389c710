"""A first look at each value, before any model is fitted, so that no fit ever sees a gross error.

A value is *gross* if it is far from its own series' level, both as that was and as the peers have moved.
That changes nothing in its own return. It only keeps the value out of what other units are estimated from.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ..numerics.arrays import LARGEST, Floats, Ints, Mask, zero_filled
from ..numerics.scales import positive_log
from ..panel.group_fit import GroupFit
from ..panel.records import Record, Sums
from ..panel.spec import Spec
from ..panel.state import Memory
from ..panel.tally import Bins, Tally, group_sums
from ..panel.workspace import Shard
from .priors import ESTABLISHED

_MOVES = Bins(-16, 16, bend=0.02, count=47)
_QUORUM = 3  # respondents, before their median means anything
_GROSS, _GROSS_IF_NEW = np.log(2.5), np.log(6)  # the least gross move, with an established past and without
_OWN_MOVES, _PEERS_SPREADS = 6.0, 4.0  # and it must be so many of the series' usual moves, and of its peers'
_DISCOUNT = 0.93  # of the series' usual move
_WAIT = 3  # returns on a new level that stay out; after a move that could be into another unit, a dozen
_OTHER_UNIT, _WAIT_IF_OTHER_UNIT = np.log(50), 12
_SIZE_FALLS = 0.2  # in logs; the most that the size of a value that may be negative falls in a period
_TO_ZERO = 1.5  # what a fall of such a value to zero, or through it, counts for; gross only if it was steady
_MANY_STOP = 0.25  # the share of the peers that must stop too, for a sudden zero to count


@dataclass(frozen=True)
class MoveSums(Sums):
    moves: Tally
    """Of the log of each value's size, since the period before."""
    stops: Floats
    """(2, period, group, variable); the respondents whose last value was not zero, and those that now is."""


@dataclass(frozen=True)
class PeersMoves(Record):
    """(period, group, variable)."""

    median: Floats
    spread: Floats
    many_stop: Mask
    usual_stops: Floats
    """The share of values that have fallen to zero in a period, so far."""


@dataclass(frozen=True)
class Sound(Record):
    """(period, series, variable)."""

    values: Floats
    """Those of the returns that keep the hard edits, with NaN for the gross ones."""
    level: Ints
    """A number that changes when the series settles on another level, so that no growth spans the move."""


class MovesFit(GroupFit[MoveSums]):
    sums = MoveSums

    def tally(self, shard: Shard, memory: Memory) -> MoveSums:
        spec, group, values = shard.spec, shard.block.group, shard.edited.passed
        last = memory.take("look.last", spec.width)
        before = np.concatenate([last[None], zero_filled(values[:-1])])
        last[:] = zero_filled(values[-1])
        moves = positive_log(np.abs(values)) - positive_log(np.abs(before))
        active = (before != 0) & ~np.isnan(values)
        return MoveSums(
            _MOVES.tally(_MOVES.place(moves), group, len(spec.groups)),
            group_sums(group, len(spec.groups), active, active & (values == 0)),
        )

    def solve(self, spec: Spec, periods: range, sums: MoveSums, memory: Memory) -> PeersMoves:
        strata, found = spec.strata, []
        past_active, past_stopped = past = memory.take("look.stops", spec.width, slots=2)
        for at, tally in enumerate(sums.moves):
            counts = strata.summed(tally[0])
            count = counts.sum(axis=-1)
            low, median, high = _MOVES.quantiles(counts, 0.25, 0.5, 0.75)
            # The narrower side, since a few gross errors can reach the other.
            spread = np.minimum(high - median, median - low) / ndtri(0.75)
            # In a group of three or four, two errors would make the median.
            enough = count >= np.where(np.arange(len(count)) == 0, _QUORUM, 2 * _QUORUM - 1)[:, None]
            active, stopped = strata.summed(sums.stops[:, at], axis=1)
            many_stop = (stopped >= _QUORUM) & (stopped >= _MANY_STOP * active)
            figures = strata.shrunk(median * enough, enough), strata.shrunk(spread * enough, enough)
            many_stop |= many_stop[strata.above]
            usual_stops = np.maximum(past_stopped - _QUORUM, 0) / (past_active + 1)
            usual_stops = strata.shrunk(usual_stops, past_stopped > _QUORUM)
            past[:] = _DISCOUNT * past + [active, stopped]
            found.append([figure[strata.of_groups] for figure in (*figures, many_stop, usual_stops)])
        return PeersMoves(*map(np.array, zip(*found, strict=True)))


def sound_values(shard: Shard, memory: Memory, needs_a_past: bool) -> Sound:
    """With `needs_a_past`, a value is gross only by a slip's size or against a long, steady past."""
    peers, group = shard.common(PeersMoves), shard.block.group
    values = np.where(np.abs(shard.edited.passed) > LARGEST, np.nan, shard.edited.passed)
    sound = Sound(values, np.empty(values.shape, np.int8))
    levels = _Levels(shard.spec, memory, needs_a_past)
    for at, now in enumerate(values):
        median, spread, many_stop = (
            figure[at].take(group, axis=0) for figure in (peers.median, peers.spread, peers.many_stop)
        )
        gross = levels.weigh(now, median, spread, many_stop)
        now[gross] = np.nan
        sound.level[at] = levels.number
    return sound


class _Levels:
    """The level of each series (series, variable): the log size of its last sound value."""

    def __init__(self, spec: Spec, memory: Memory, needs_a_past: bool) -> None:
        self._signed, self._needs_a_past = spec.signed, needs_a_past
        self._level, self._moves, self._weight = memory.take("look.level", spec.width, slots=3)
        self._is_negative = memory.take("look.is_negative", spec.width, dtype=bool)
        counts = memory.take("look.counts", spec.width, slots=4, dtype=np.int8)
        self._seen, self._since_zero, self._left_out, self.number = counts

    def weigh(self, values: Floats, median: Floats, spread: Floats, many_stop: Mask) -> Mask:
        """Which of a period's values are gross."""
        logs = positive_log(np.abs(values))
        has_log, has_level = ~np.isnan(logs), self._seen > 0
        move = zero_filled(logs - self._level) * has_level
        distance = np.minimum(np.abs(move), np.abs(move - median))
        has_turned = has_log & has_level & ((values < 0) != self._is_negative)
        has_fallen = self._signed & ((move < 0) | has_turned) & (move < _GROSS)
        distance = np.where(has_fallen, np.where(has_turned, _TO_ZERO, distance.clip(max=_TO_ZERO)), distance)
        established = self._seen >= ESTABLISHED
        usual_move = self._moves / np.maximum(self._weight, 1)
        limit = np.where(established, np.maximum(_GROSS, _OWN_MOVES * usual_move), _GROSS_IF_NEW)
        limit = np.where(self._signed & ~has_fallen, np.minimum(limit, _GROSS_IF_NEW), limit)
        limit = np.maximum(limit, _PEERS_SPREADS * spread)
        far = distance > limit
        if self._needs_a_past:
            was_steady = (self._weight >= ESTABLISHED) & (distance > 2 * _OWN_MOVES * usual_move)
            far &= established & (was_steady | (distance > _OTHER_UNIT))
        sudden_zero = (values == 0) & (self._since_zero >= ESTABLISHED) & ~many_stop
        wait = np.where(established, np.where(distance > _OTHER_UNIT, _WAIT_IF_OTHER_UNIT, _WAIT), 1)
        gross = (far | sudden_zero) & (self._left_out < wait)

        counted = has_log & has_level & (self._left_out == 0)
        np.copyto(self._moves, _DISCOUNT * self._moves + np.minimum(distance, limit), where=counted)
        np.copyto(self._weight, _DISCOUNT * self._weight + 1, where=counted)
        believed = has_log & ~gross
        np.copyto(self._is_negative, values < 0, where=believed)
        logs = np.where(self._signed & has_level & ~far, np.maximum(logs, self._level - _SIZE_FALLS), logs)
        self._level[:] = np.where(believed, logs, self._level + median)
        self.number += far & ~gross
        self._seen[:] = np.minimum(self._seen + believed, ESTABLISHED)
        self._since_zero[:] = np.minimum(self._since_zero + believed, ESTABLISHED) * (gross | (values != 0))
        np.copyto(self._left_out, (self._left_out + 1) * gross, where=~np.isnan(values))
        return gross
