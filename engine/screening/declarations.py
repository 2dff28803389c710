"""What users have said of their returns: the periods that one covers, and that a unit sends
running totals."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Floats, Ints, Mask, rounded, zero_filled
from ..panel.block import Block
from ..panel.spec import Spec
from ..panel.state import Memory

_ESTIMATE, _SHARE, _REPORTED = range(3)
_NO_FORECAST = 1e-100  # the weight of each period where there is none: they share alike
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
    spec: Spec,
    first: int,
    reported: Floats,
    settled: Floats,
    covers: Ints,
    running: Mask,
    closed: Mask,
    confirmed: Mask | None = None,
) -> Coverage:
    """`settled` are the values that analysts have set, and `closed` is (series, period). `running` says which
    series send running totals. What other returns report for the covered periods is taken off.

    A running total's increase is on the last one that is believed, as one that is `confirmed` always is.
    """
    year, periods = spec.calendar.per_year, reported.shape[1]
    at = np.arange(periods)[None, :, None]
    flows = ~np.isnan(reported) & np.isnan(settled) & ~spec.stock
    is_running = flows & running[:, None, None]
    into_year = spec.calendar.place_in_year(first + at - (spec.edit.year_starts - 1))

    totals = np.where(is_running, reported, np.nan)
    vouched_for = np.zeros(reported.shape, bool) if confirmed is None else confirmed
    falls = _passing_falls(np.where(spec.signed, np.nan, totals), into_year.ravel(), vouched_for)
    is_dip = ~np.isnan(falls)
    # A signed total may fall, but its 0 in such a return is no figure either.
    is_nil = spec.signed & (totals == 0) & is_dip.any(axis=-1, keepdims=True) & ~vouched_for
    reported = np.where(is_dip | is_nil, np.nan, reported)
    flows &= ~np.isnan(reported)
    is_running &= flows

    before = np.maximum.accumulate(np.where(is_running, at, -year - 1), axis=1)
    before = np.concatenate([np.full_like(before[:, :1], -year - 1), before[:, :-1]], axis=1)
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
    # A dip keeps its negative increase and not its share, so that the hard edits replace and flag it.
    found.amount[is_dip] = falls[is_dip]
    found.earlier[is_dip] = 0
    found.later[is_dip] = 0
    return found


def _passing_falls(totals: Floats, into_year: Ints, confirmed: Mask) -> Floats:
    """(series, period, variable), like `totals`; by how much each total is below the last believed one, if
    a later total of its year shows that it was a mistake. Else NaN.

    A fall is either such a dip or a restatement of the year so far. The next total that rises decides: it
    goes on from whichever of the two leaves an increase nearer to the year's mean.
    """
    falls = np.full(totals.shape, np.nan)
    new_years = [0, *(np.flatnonzero(np.diff(into_year) <= 0) + 1), len(into_year)]
    for start, stop in pairwise(new_years):
        year = slice(start, stop)
        has_fall = (totals[:, year] < np.fmax.accumulate(totals[:, year], axis=1)).any(axis=1)
        for row, k in np.argwhere(has_fall):
            cells = row, year, k
            falls[cells] = _dips_of_year(totals[cells], into_year[year] + 1, confirmed[cells])
    return falls


def _dips_of_year(totals: Floats, elapsed: Ints, confirmed: Mask) -> Floats:
    """Each (period,), for one series and variable. `elapsed` is how many periods a total is for."""
    falls = np.full(len(totals), np.nan)
    believed, *others = np.flatnonzero(~np.isnan(totals)).tolist()
    in_doubt: list[int] = []
    for at in others:
        last = in_doubt[-1] if in_doubt else believed
        is_below = totals[at] < totals[believed]
        if is_below and totals[at] <= totals[last] and not confirmed[at]:
            in_doubt.append(at)
            continue
        if in_doubt and not is_below:
            mean = totals[believed] / elapsed[believed]
            after_dip = (totals[at] - totals[believed]) / (at - believed)
            after_restatement = (totals[at] - totals[last]) / (at - last)
            # A 0 stands for a blank far more often than it takes back a whole year.
            if totals[last] == 0 or abs(after_dip - mean) <= abs(after_restatement - mean):
                falls[in_doubt] = totals[in_doubt] - totals[believed]
        believed = at
        in_doubt = []
    return falls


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
        has_fallen = np.zeros(values.shape, bool)
        if block.amount is not None and block.earlier is not None and block.later is not None:
            amount, earlier, later = block.amount[:, at], block.earlier[:, at], block.later[:, at]
            rows = np.flatnonzero((~np.isnan(amount) & (earlier + later > 0)).any(axis=-1))
            shares[rows] = self._share(slot, rows, amount[rows], earlier[rows], later[rows], expected[rows])
            has_fallen = (amount < 0) & ~self._spec.signed
        # A fall is replaced by an estimate, which a later return that reaches back over it must allow for.
        shared = ~np.isnan(shares) & ~has_fallen
        reported = ~np.isnan(values) & ~has_fallen
        self._kind[slot] = np.where(shared, _SHARE, np.where(reported, _REPORTED, _ESTIMATE))
        self._recent[slot] = np.where(shared, shares, np.where(reported, values, zero_filled(expected)))
        return shares

    def _share(
        self, slot: int, rows: Ints, amount: Floats, earlier: Ints, later: Ints, expected: Floats
    ) -> Floats:
        recent, kind = self._recent[:, rows], self._kind[:, rows]
        expected = np.abs(expected)
        own = np.where(expected > 0, expected, _NO_FORECAST)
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
        # The values that sums link take one part, so that the sums still hold.
        rulebook, is_shared = self._spec.rulebook, ~np.isnan(left)
        own, others = (rulebook.over_blocks(np.add, each * is_shared) for each in (own, others))
        shares = rounded(left * own / np.where(is_shared, own + others, 1), self._spec.step)
        # A variable takes the same part as the one that it is measured per, so that their ratio is kept.
        for k, parent in self._spec.trees.links:
            alike = (
                (left[:, parent] > 0)
                & (earlier[:, k] == earlier[:, parent])
                & (later[:, k] == later[:, parent])
            )
            part = shares[alike, parent] / left[alike, parent]
            shares[alike, k] = rounded(left[alike, k] * part, self._spec.step[k])
        return shares
