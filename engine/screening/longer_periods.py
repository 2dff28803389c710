"""Returns that cover more than their own period, and do not say so."""

import numpy as np

from ..numerics.arrays import (
    Floats,
    Ints,
    Mask,
    rounded,
    some,
    summed,
    zero_filled,
)
from . import priors as p
from .explanations import Kind, Rivals


def try_several_periods(rivals: Rivals) -> None:
    past = rivals.past
    if len(rows := np.flatnonzero(some(past.owed != 0) & _could_be_more(rivals))):
        chance = np.maximum(p.SEVERAL_PERIODS_AGAIN * past.several_habit[rows], p.SEVERAL_PERIODS)
        _try_sum(rivals, rows, Kind.SEVERAL_PERIODS, 0.0, chance)


def try_running_totals(rivals: Rivals, place_in_year: int) -> None:
    if place_in_year == 0:  # the total starts again, so it is the period's own value
        return
    past, could_be_more = rivals.past, _could_be_more(rivals)
    if len(rows := np.flatnonzero(could_be_more)):
        starts = p.RUNNING_FROM_NEW_YEAR if place_in_year == 1 else p.RUNNING_LATER
        chance = np.maximum(past.running_chance[rows], starts)
        _try_sum(rivals, rows, Kind.RUNNING_TOTAL, past.last[rows], chance)
    if place_in_year > 1 and len(rows := np.flatnonzero(could_be_more & (past.running_chance == 0))):
        since_new_year = past.year_so_far[rows] - past.owed[rows]
        _try_sum(rivals, rows, Kind.RUNNING_TOTAL, since_new_year, np.full(len(rows), p.RUNNING_LATER))


def _could_be_more(rivals: Rivals) -> Mask:
    """(return,); some block has grown, by more than chance."""
    weight = rivals.surprise.known * ~rivals.spec.stock / rivals.variance
    total, grown = (
        rivals.spec.rulebook.over_blocks(np.add, each) for each in (weight, weight * rivals.growth)
    )
    return some((grown > p.COULD_BE_MORE * total) & (rivals.growth**2 > rivals.variance))


def _try_sum(rivals: Rivals, rows: Ints, kind: Kind, earlier: Floats | float, chance: Floats) -> None:
    """The flows include what was `earlier` reported, and what is owed for the silent periods since."""
    spec, values, over_blocks = rivals.spec, rivals.values[rows], rivals.spec.rulebook.over_blocks
    flows = rivals.present[rows] & ~spec.stock
    expected = np.abs(rivals.baseline.expected[rows])
    own, owed = (over_blocks(np.add, each * flows) for each in (expected, np.abs(rivals.past.owed[rows])))
    share = np.divide(own, own + owed, out=np.ones(own.shape), where=own > 0)
    for child, above in spec.trees.links:  # so that their ratio is kept
        share[:, child] = np.where(
            flows[:, above] & ~rivals.edits.in_a_sum[child], share[:, above], share[:, child]
        )
    true = rounded((values - earlier) * share, spec.step) + 0.0
    flows &= true != values
    by_block = rivals.vote(rivals.gain(rows, true) * flows) & flows
    by_block = flows & spec.trees.any_above(by_block)  # what is measured per a flow is a flow
    for cells, part in ((flows, 1.0), (by_block & some(by_block != flows)[:, None], p.STOCKS)):
        if not (chosen := some(cells)).any():
            continue
        at, cells = rows[chosen], cells[chosen]
        weight = np.divide(
            cells,
            np.abs(rivals.baseline.size[at]) * rivals.variance[at],
            out=np.zeros(cells.shape),
            where=rivals.baseline.size[at] != 0,
        )
        sent, left = (summed(weight * np.abs(zero_filled(each[chosen]))) for each in (values, true))
        size = (np.log(sent + 1e-300) - np.log(left + 1e-300)).clip(0, 50)
        # A difference is as noisy as its terms are large: that is the Jacobian.
        steepness = np.exp(size) if kind == Kind.RUNNING_TOTAL else 1
        in_spell = (kind == Kind.RUNNING_TOTAL) & (rivals.past.running_chance[at] > p.MAY_BE_RUNNING / 2)
        play = cells * spec.step / 2
        found, _, _ = rivals.together(
            at, kind, true[chosen], cells, size, part * chance[chosen] * steepness, play, in_spell
        )
        # A doubling may be real, so a running total must show itself twice.
        found.log_weight[(size < p.MATERIAL) | ~(found.firm | in_spell)] = -np.inf
        if kind == Kind.RUNNING_TOTAL:
            found.firm[:] = in_spell
            found.forced[:] &= in_spell
        rivals.enter(at, found)
