"""How heavy the errors' tails have been, and how much wider than usual they are this period.

A size is an absolute error over the series' own scale.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import beta, stdtr, stdtrit

from ...numerics.arrays import Floats, Ints
from ...panel.records import Record, Sums
from ...panel.state import Memory
from ...panel.strata import Strata
from ...panel.tally import Bins, Tally
from . import constants as c

_SIZES = Bins(0, 200, bend=0.4, count=48)
_ERRORS = Bins(0, 8, bend=0.002, count=32)
_DF = np.geomspace(2.5, 40, 60)
_TAIL_OVER_BODY = stdtrit(_DF, (1 + c.TAIL) / 2) / stdtrit(_DF, (1 + c.BODY) / 2)
_MEAN_OF_T = 2 * np.sqrt(_DF) / (_DF - 1) / beta(_DF / 2, 0.5)  # of its absolute value
_CLIPPED_SIZES = np.minimum((_SIZES.edges[:-1] + _SIZES.edges[1:]) / 2, c.SCALE_CLIP)
_START_SIZES = c.START_ERRORS * np.diff(2 * stdtr(c.START_DF, _SIZES.edges * 0.93))  # 0.93: a mean near 1


@dataclass(frozen=True)
class ErrorSums(Sums):
    sizes: Tally
    errors: Tally


@dataclass(frozen=True)
class Calibration(Record):
    widening: Floats
    """(period, group, variable); the period's errors over their usual size."""
    large_error: Floats
    """(period, group, variable); an error that is large, but nothing unheard of, for a unit these days."""
    df: Floats
    """(period, variable); of the t that the sizes follow."""
    jumps: Floats
    """(period, variable); the share of periods with a jump."""
    far_power: Floats
    """(period, variable); beyond the `TAIL` quantile, the share of larger errors falls with this power."""
    stretch: Floats
    """(period, variable); from a series' scale to that of the t."""


def tally_errors(errors: Floats, scales: Floats, group: Ints, groups: int) -> ErrorSums:
    """From absolute errors (period, series, variable), NaN where there is none."""
    return ErrorSums(
        sizes=_SIZES.tally(_SIZES.place(errors / scales), group, groups),
        errors=_ERRORS.tally(_ERRORS.place(errors), group, groups),
    )


def calibrate(strata: Strata, sums: ErrorSums, memory: Memory) -> Calibration:
    periods, groups, width, bins = sums.sizes.shape
    past = memory.of_survey().take("calibration.sizes", width, bins)[0]
    widening = np.empty((periods, groups, width))
    df, jumps, far_power, stretch = np.empty((4, periods, width))
    for at, tally in enumerate(sums.sizes):
        now, usual = strata.summed(tally[0]), past + _START_SIZES
        usual_body, usual_tail = _SIZES.quantiles(usual, c.BODY, c.TAIL)
        df[at] = np.interp(-usual_tail / usual_body, -_TAIL_OVER_BODY, _DF)
        # These are the starting coefficients' errors. Where they lean one way, as under a long trend, their
        # tail is lighter than that of the series' own model, so the t must also reach their mean.
        mean_size = (usual * _CLIPPED_SIZES).sum(axis=-1) / usual.sum(axis=-1)
        by_tail = usual_tail / stdtrit(df[at], (1 + c.TAIL) / 2)
        stretch[at] = np.maximum(by_tail, mean_size / np.interp(df[at], _DF, _MEAN_OF_T))
        far = usual[:, _SIZES.edges[:-1] >= c.FAR_ERROR].sum(axis=-1) / usual.sum(axis=-1)
        jumps[at] = np.minimum(2 * far, c.MOST_JUMPS)
        far_power[at] = _far_power(usual, usual_tail)

        # In logs: the survey's widening is shrunk towards none, and each group's towards the survey's.
        wider, count = np.log(np.maximum(_SIZES.quantile(now, c.BODY), 1e-3) / usual_body), now.sum(axis=-1)
        count *= count >= c.QUORUM
        wider[0] *= count[0] / (count[0] + c.SURVEY_HALF_WEIGHT)
        wider = strata.shrunk(wider, count / (count + c.GROUP_HALF_WEIGHT))
        widening[at] = np.exp(np.maximum(wider[strata.of_groups], c.NARROWEST))
        ordinary = wider[0] < np.log(c.UNUSUAL_WIDENING)
        past[ordinary] = c.TAILS_DISCOUNT * past[ordinary] + now[0, ordinary]
    return Calibration(widening, _large_errors(strata, sums.errors, memory), df, jumps, far_power, stretch)


def _far_power(sizes: Floats, tail: Floats) -> Floats:
    """From counts (variable, bin), and their `TAIL` quantiles."""
    in_tail = sizes.sum(axis=-1) * (1 - c.TAIL)
    far = _SIZES.sum_between(sizes, c.FAR_TAIL * tail, np.full(len(tail), np.inf))
    share = (far + c.FAR_TAIL_PRIOR * far.sum() / in_tail.sum()) / (in_tail + c.FAR_TAIL_PRIOR)
    return -np.log(share.clip(1e-9, 0.5)) / np.log(c.FAR_TAIL)


def _large_errors(strata: Strata, errors: Tally, memory: Memory) -> Floats:
    recent, large = memory.take("calibration.errors", *errors.shape[2:]), []
    lenders = recent[: strata.of_groups.start]
    for tally in errors:
        recent[:] = c.LARGE_ERROR_DISCOUNT * recent + strata.summed(tally[0])
        lent = (
            lenders / np.maximum(lenders.sum(axis=-1, keepdims=True), c.BORROWED_ERRORS) * c.BORROWED_ERRORS
        )
        blend = recent[strata.of_groups] + lent[strata.above[strata.of_groups]]
        large.append(np.where(blend.sum(axis=-1) >= c.QUORUM, _ERRORS.quantile(blend, c.LARGE_ERROR), 0))
    return np.array(large)
