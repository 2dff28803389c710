"""What users have said of their returns: the periods that one covers, and that a unit sends
running totals."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, Mask, zero_filled
from ..panel.block import Block
from ..panel.spec import Spec
from ..panel.state import Memory
from ..rules.bounds import rounded

_ESTIMATE, _SHARE, _REPORTED = range(3)
# How far last year's pattern counts in a later period's share.
_LAST_YEARS_WEIGHT, _LAST_YEARS_REACH = 0.5, 2.0


class Coverage(NamedTuple):
    """Each (series, period, variable)."""

    amount: Floats
    """What is to be shared among this period and others; NaN where the period has no share in anything."""
    earlier: Ints
    """How many periods before this one the amount reaches."""
    later: Ints
    """How many later periods have a share in it."""


def coverage(
    spec: Spec, first: int, reported: Floats, settled: Floats, covers: Ints, running: Mask, closed: Mask
) -> Coverage:
    """`settled` are the values that analysts have set, and `closed` is (series, period). `running` says which
    series send running totals. What other returns report for the covered periods is taken off."""
    year, periods = spec.calendar.per_year, reported.shape[1]
    at = np.arange(periods)[None, :, None]
    flows = ~np.isnan(reported) & np.isnan(settled) & ~spec.stock
    is_running = flows & running[:, None, None]

    before = np.maximum.accumulate(np.where(is_running, at, -year - 1), axis=1)
    before = np.concatenate([np.full_like(before[:, :1], -year - 1), before[:, :-1]], axis=1)
    into_year = spec.calendar.place_in_year(first + at - (spec.edit.year_starts - 1))
    this_year = before >= at - into_year
    increase = reported - this_year * zero_filled(np.take_along_axis(reported, np.maximum(before, 0), axis=1))
    amount = np.where(is_running, increase, reported)
    reach = np.where(is_running, np.minimum(at - before - 1, into_year), covers - 1) * flows

    found = Coverage(
        np.where(is_running, amount, np.nan), np.zeros(reach.shape, np.int8), np.zeros(reach.shape, np.int8)
    )
    row, last, variable = np.nonzero(reach > 0)
    left, reach_of = amount[row, last, variable], reach[row, last, variable]
    own = np.where(np.isnan(settled), amount, settled)
    sharers, going = [(0, np.ones(len(row), bool))], np.ones(len(row), bool)
    for lag in range(1, reach.max(initial=0) + 1):
        going = going & (lag <= reach_of) & (last >= lag)
        cell = row, np.maximum(last - lag, 0), variable
        left = left - going * zero_filled(own[cell])
        sharers.append((lag, going & np.isnan(own[cell]) & ~closed[cell[:2]]))
        going = going & (reach[cell] == 0)  # the periods before another such return are its own
    later = np.zeros(len(row), np.int8)
    for lag, shares in sharers:
        cell = row[shares], last[shares] - lag, variable[shares]
        found.amount[cell], found.later[cell] = left[shares], later[shares]
        found.earlier[cell] = reach_of[shares] - lag
        later = later + shares
    return found


class Apportioner:
    """Gives each covered period its share, in proportion to the forecasts. The last gets what is left."""

    def __init__(self, spec: Spec, block: Block, memory: Memory) -> None:
        self._spec, self._block, self._year = spec, block, spec.calendar.per_year
        self._recent = memory.take("apportioner.recent", spec.width, slots=self._year)
        """The last year's values; a period's slot is its remainder."""
        self._kind = memory.take("apportioner.kind", spec.width, slots=self._year, dtype=np.int8)

    def shares(self, at: int, expected: Floats, values: Floats) -> Floats:
        """(series, variable), NaN where there is none. `values` are the period's own returns."""
        block, slot = self._block, self._block.periods[at] % self._year
        shares = np.full(values.shape, np.nan)
        if block.amount is not None and block.earlier is not None and block.later is not None:
            amount, earlier, later = block.amount[:, at], block.earlier[:, at], block.later[:, at]
            rows = np.flatnonzero((~np.isnan(amount) & (earlier + later > 0)).any(axis=-1))
            shares[rows] = self._share(slot, rows, amount[rows], earlier[rows], later[rows], expected[rows])
        shared, reported = ~np.isnan(shares), ~np.isnan(values)
        self._kind[slot] = np.where(shared, _SHARE, np.where(reported, _REPORTED, _ESTIMATE))
        self._recent[slot] = np.where(shared, shares, np.where(reported, values, zero_filled(expected)))
        return shares

    def _share(
        self, slot: int, rows: Ints, amount: Floats, earlier: Ints, later: Ints, expected: Floats
    ) -> Floats:
        recent, kind = self._recent[:, rows], self._kind[:, rows]
        own = np.where(expected > 0, expected, 1.0)
        left, others = np.where(earlier + later > 0, amount, np.nan), np.zeros_like(own)
        for step in range(1, self._year):
            back, ahead = (slot - step) % self._year, (slot + step) % self._year
            left -= recent[back] * (step <= earlier) * (kind[back] == _SHARE)
            # A period that was frozen before the return came keeps its estimate, and still counts.
            estimate = np.where((recent[back] > 0) & (expected > 0), recent[back], own)
            others += estimate * (step <= earlier) * (kind[back] == _ESTIMATE)
            both = (recent[ahead] > 0) & (recent[slot] > 0)
            pattern = np.divide(recent[ahead], recent[slot], out=np.ones_like(own), where=both)
            pattern = np.clip(pattern, 1 / _LAST_YEARS_REACH, _LAST_YEARS_REACH) ** _LAST_YEARS_WEIGHT
            others += own * pattern * (step <= later)
        shares = rounded(left * own / (own + others), self._spec.step)
        # A variable takes the same part as the one that it is measured per, so that their ratio is kept.
        for k, parent in list(enumerate(self._spec.parent))[1:]:
            alike = (
                (left[:, parent] > 0)
                & (earlier[:, k] == earlier[:, parent])
                & (later[:, k] == later[:, parent])
            )
            part = shares[alike, parent] / left[alike, parent]
            shares[alike, k] = rounded(left[alike, k] * part, self._spec.step[k])
        return shares
