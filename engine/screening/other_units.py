"""Slips into another unit of measure: a power of ten, or pounds for kilograms."""

import numpy as np

from ..numerics.arrays import (
    Floats,
    Ints,
    Mask,
    every,
    greatest,
    middle_pair,
    rounded,
    some,
    summed,
    zero_filled,
)
from ..numerics.scales import positive_log
from ..numerics.surprise import Surprise
from . import priors as p
from .explanations import Candidate, Kind, Rivals

_POWERS = np.array([size for size in p.SLIPS if size != p.POUNDS], float)
_LEAST_SLIP = np.log(_POWERS.min()) / 2


def try_powers_of_ten(rivals: Rivals) -> None:
    """The power of ten is that of the value that stands out most, or else of a spell that may go on."""
    score = np.where(np.abs(rivals.growth) > _LEAST_SLIP, rivals.growth**2 / rivals.variance, 0)
    growth = np.take_along_axis(rivals.growth, score.argmax(axis=1)[:, None], axis=1)[:, 0]
    power = _POWERS[np.abs(np.abs(growth)[:, None] - np.log(_POWERS)).argmin(axis=1)]
    factor = np.where(greatest(score) > p.WORTH_WEIGHING**2, power ** np.sign(growth), 0)
    in_spell = np.abs(positive_log(rivals.past.factor)) > _LEAST_SLIP
    factor = np.where(in_spell & (factor == 0), rivals.past.factor, factor)
    if not len(rows := np.flatnonzero(factor)):
        return
    factor, present = factor[rows], rivals.present[rows]
    true = _divided(rivals.values[rows], factor, rivals.spec.step)
    gain = rivals.gain(rows, true)
    by_block, alone = rivals.vote(gain) & present, (gain > 0) & present
    _try_slip(rivals, rows, factor, true, present, 1.0)
    _try_slip(rivals, rows, factor, true, by_block & some(by_block != present)[:, None], p.PART_OF_FORM)
    is_new = some(alone != present) & some(alone != by_block)
    _try_slip(rivals, rows, factor, true, alone & is_new[:, None], p.PART_OF_FORM)


def try_pounds(rivals: Rivals) -> None:
    spec, trees = rivals.spec, rivals.surprise.trees
    could_be = spec.weights | (spec.unitless & ~spec.trees.is_root)
    # A weight is compared with its base, unless that is a weight too.
    growth = rivals.growth - rivals.growth.take(trees.root, axis=-1) * ~could_be[trees.root]
    cells = could_be & (np.abs(growth) > np.log(p.POUNDS) / 2)
    if len(rows := np.flatnonzero(some(cells))):
        growth = growth[rows] * cells[rows]
        factor = p.POUNDS ** np.where(summed(growth) > 0, 1.0, -1.0)
        true = _divided(rivals.values[rows], factor, spec.step)
        _try_slip(rivals, rows, factor, true, growth * np.log(factor)[:, None] > 0, 1.0)


def _try_slip(rivals: Rivals, rows: Ints, factor: Floats, true: Floats, cells: Mask, share: float) -> None:
    some_cells = some(cells)
    rows, factor, true, cells = rows[some_cells], factor[some_cells], true[some_cells], cells[some_cells]
    if not len(rows):
        return
    spec, past, size = rivals.spec, rivals.past[rows], np.log(factor)
    goes_on = factor == past.factor
    chance, stays = chances_of_slips(factor)
    chance = np.where(goes_on, stays, share * chance * np.where(factor < 1, p.TOO_SMALL, 1))
    play = cells * spec.step * np.maximum(1 / factor - 1, 0)[:, None] / 2
    found, after, spread = rivals.together(rows, Kind.OTHER_UNIT, true, cells, size, chance, play, goes_on)
    found.factor[:] = factor
    found.log_weight[(np.abs(size) < p.FITS * spread) & ~goes_on] = -np.inf

    values = np.abs(rivals.values[rows])
    is_sharp = np.abs(size) >= p.SHARPNESS * spread * _caution(size)
    is_large = some(cells & (np.minimum(values, np.abs(found.true)) >= p.SMALL_NUMBER * spec.step))
    is_pounds = np.abs(size) < _LEAST_SLIP
    is_weight = every(spec.weights | ~cells)
    is_exact = every((found.true * factor[:, None] == rivals.values[rows]) | ~cells)
    found.forced[:] &= goes_on | np.where(
        is_pounds,
        is_weight | (np.abs(size) >= p.POUNDS_SHARPNESS * spread),
        is_large | is_exact | (factor < 1),
    )
    found.firm[:] &= is_sharp & is_large & (is_weight | ~is_pounds)
    found.firm[:] &= _is_unlike_a_real_move(rivals, rows, found, after, size)
    found.firm[:] |= goes_on
    # One value of a broken sum is better deduced than rescaled.
    in_sum = cells & rivals.broken[rows] & rivals.edits.in_a_sum
    found.log_weight[(summed(cells) == 1) & some(in_sum)] = -np.inf
    rivals.enter(rows, found)


def _is_unlike_a_real_move(
    rivals: Rivals, rows: Ints, found: Candidate, after: Surprise, size: Floats
) -> Mask:
    """What tells a slip from a start, a restart, a collapse, or the end of an old mistake."""
    values, past, known = np.abs(rivals.values[rows]), rivals.past[rows], found.cells & after.known
    margin = np.exp(p.AS_BEFORE)
    as_before = (values < past.peak * margin) & (values > past.trough / margin)
    # A real start or collapse moves a tree as a whole, and leaves its ratios.
    bends_a_ratio = some(
        (after.in_ratios(found.cells * 1.0) != 0)
        & ~after.trees.is_root
        & after.known.take(after.trees.partner, axis=-1)
    )
    is_unheard_of = bends_a_ratio | (2 * summed(as_before & known) < summed(known))

    reach = p.FITS * np.sqrt(after.variance) + p.FITS_BESIDES * np.abs(size)[:, None]
    misfits = summed(np.abs(after.residual) > reach)
    is_ordinary_again = misfits <= p.MISFITS * summed(after.known)

    # Some sharp values are not enough: in a time of turmoil, a few always are.
    spreads = np.sqrt(np.where(known, rivals.surprise.variance[rows], np.nan))
    is_sharp = p.TYPICAL_SHARPNESS * _caution(size) * middle_pair(spreads)[:, 0] < np.abs(size)
    is_ordinary_again &= is_sharp | bends_a_ratio

    sent, undone = (
        _distance_from_peers(rivals, rows, each, found.cells) for each in (values, np.abs(found.true))
    )
    return is_unheard_of & is_ordinary_again & ~((undone > 1) & (2 * sent < undone))


def _distance_from_peers(rivals: Rivals, rows: Ints, values: Floats, cells: Mask) -> Floats:
    """(return,); of the ratios that `cells` move, over the distance that is odd. Roots are compared given
    the unit's other roots, if it has any."""
    trees, usual = rivals.spec.trees, rivals.usual[rows]
    distance = trees.differences(positive_log(values)) - usual.log_ratio
    by_others = middle_pair(np.where(trees.is_root & ~cells, distance, np.nan)).mean(axis=1, keepdims=True)
    odd = np.where(np.isnan(by_others) & trees.is_root, p.ODD_SPREADS * np.sqrt(usual.variance), 0)
    distance = np.abs(distance - zero_filled(by_others) * trees.is_root) / np.fmax(odd, p.ODD)
    moves = (trees.differences(cells * 1.0) != 0) & ~np.isnan(distance)
    return summed(zero_filled(distance) * moves) / np.maximum(summed(moves), 1)


def chances_of_slips(factor: Floats) -> tuple[Floats, Floats]:
    """That one begins, and that it stays."""
    sizes, (chances, stays) = np.log(list(p.SLIPS)), np.array(list(p.SLIPS.values())).T
    nearest = np.abs(np.abs(np.log(factor))[:, None] - sizes).argmin(axis=1)
    return chances[nearest], stays[nearest]


def _caution(size: Floats) -> Floats:
    return np.where(size < 0, p.COLLAPSE_SHARPNESS, 1)


def _divided(values: Floats, factor: Floats, step: Floats) -> Floats:
    """A quotient that has at most 13 digits comes out exactly."""
    true = values / factor[:, None]
    places = 10.0 ** np.clip(12 - np.floor(np.log10(np.where(np.abs(true) > 0, np.abs(true), 1))), -22, 22)
    short = np.round(true * places) / places
    return rounded(np.where(np.abs(short - true) <= 2 * np.spacing(np.abs(true)), short, true), step) + 0.0
