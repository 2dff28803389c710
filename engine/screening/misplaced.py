"""Values that are right but for their signs, or for the lines that they stand on."""

import numpy as np

from ..numerics.arrays import (
    Floats,
    Ints,
    Mask,
    greatest,
    log_of,
    some,
    summed,
)
from ..numerics.surprise import Surprise
from . import priors as p
from .explanations import Candidate, Kind, Rivals


def try_signs(rivals: Rivals) -> None:
    """Only where they break a rule: a loss in place of a profit is no error."""
    values, spec = rivals.values, rivals.spec
    is_sure = np.abs(rivals.baseline.direction) > 0.5
    opposite = np.where(spec.signed, (values * rivals.baseline.size < 0) & is_sure, values < 0)
    cells = opposite & rivals.broken
    if len(rows := np.flatnonzero(some(cells))):
        chance = np.where(some(cells[rows] & ~spec.signed), p.NEGATIVE_IS_SIGN, p.SIGNS)
        _try_exactly(rivals, rows, Kind.SIGNS, -values[rows], cells[rows], chance)


def try_traded_places(rivals: Rivals) -> None:
    """The value that has fallen most, with the one that is most like its forecast."""
    values, size, known = np.abs(rivals.values), np.abs(rivals.baseline.size), rivals.surprise.known
    vanished = (values == 0) & (rivals.baseline.expected != 0)
    fallen = np.where(vanished, -p.GROSS, rivals.growth.clip(-p.GROSS, 0))
    fall = fallen**2 / np.where(vanished, rivals.baseline.variance + p.MATERIAL**2, rivals.variance)
    fall *= (fallen < -p.MATERIAL) & (
        (rivals.established & rivals.spec.rulebook.is_main(size)) | rivals.broken
    )
    risen = (rivals.growth > p.MATERIAL) | (rivals.present & (~known | (rivals.baseline.expected == 0)))
    # Where a part and its total have fallen, it is the part that has another value's place.
    if not len(rows := np.flatnonzero((greatest(fall) > p.WORTH_WEIGHING**2) & some(risen))):
        return
    each, one = np.arange(len(rows)), fall[rows].argmax(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        unlike = np.abs(np.log(values[rows] / size[rows, one][:, None]))
    other = np.where(risen[rows], unlike, np.inf).argmin(axis=1)
    true, cells = rivals.values[rows], np.zeros((len(rows), values.shape[1]), bool)
    true[each, one], true[each, other] = true[each, other], true[each, one]
    cells[each, one] = cells[each, other] = True
    _try_exactly(rivals, rows, Kind.TRADED_PLACES, true, cells, np.full(len(rows), p.TRADED_PLACES))


def _try_exactly(rivals: Rivals, rows: Ints, kind: Kind, true: Floats, cells: Mask, chance: Floats) -> None:
    """An error that leaves nothing to fit. It never overrules values that keep the rules."""
    true = np.where(cells, true, rivals.values[rows])
    possible, forced = rivals.under_the_rules(rows, true, cells, None)
    if (system := rivals.edits.written) is not None:
        sums = system.rule[system.equalities]
        mended = system.failures(rivals.values[rows]) & ~system.failures(true)
        chance = chance * np.where(mended[:, sums].any(axis=1), p.KEEPS_A_SUM, 1)
    density = summed(Surprise(rivals.baseline[rows], true, rivals.spec.step).log_density())
    found = Candidate.none(true)
    found.cells[:], found.kind[:], found.forced[:] = cells, kind, forced
    found.log_weight[:] = density + log_of(chance * possible)
    rivals.enter(rows, found)
