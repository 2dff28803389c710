"""How heavy the errors' tails have been, and how much wider than usual they are this period.

A size is an absolute error over the series' own scale.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import beta, stdtr, stdtrit

from ...arrays import Floats, Ints
from ...panel.records import Record, Sums
from ...panel.state import Memory
from ...panel.tally import Bins, with_survey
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
    """Counts (period, group, variable, bin)."""

    sizes: Floats
    errors: Floats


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
    stretch: Floats
    """(period, variable); from a series' scale to that of the t."""


def tally_errors(errors: Floats, scales: Floats, group: Ints, groups: int) -> ErrorSums:
    """From absolute errors (period, series, variable), NaN where there is none."""
    return ErrorSums(
        sizes=_SIZES.tally(_SIZES.place(errors / scales), group, groups)[..., 0, :],
        errors=_ERRORS.tally(_ERRORS.place(errors), group, groups)[..., 0, :],
    )


def calibrate(sums: ErrorSums, memory: Memory) -> Calibration:
    tally = with_survey(sums.sizes)
    past = memory.take("calibration.sizes", *tally.shape[2:])[0]
    counts, bodies = tally.sum(axis=-1), np.maximum(_SIZES.quantile(tally, c.BODY), 1e-3)
    widening = np.empty_like(bodies[:, 1:])
    df, jumps, stretch = (np.empty_like(bodies[:, 0]) for _ in range(3))
    for at, now in enumerate(tally):
        usual = past + _START_SIZES
        usual_body, usual_tail = (_SIZES.quantile(usual, share) for share in (c.BODY, c.TAIL))
        df[at] = np.interp(-usual_tail / usual_body, -_TAIL_OVER_BODY, _DF)
        # These are the starting coefficients' errors. Where they lean one way, as under a long trend, their
        # tail is lighter than that of the series' own model, so the t must also reach their mean.
        mean_size = (usual * _CLIPPED_SIZES).sum(axis=-1) / usual.sum(axis=-1)
        by_tail = usual_tail / stdtrit(df[at], (1 + c.TAIL) / 2)
        stretch[at] = np.maximum(by_tail, mean_size / np.interp(df[at], _DF, _MEAN_OF_T))
        far = usual[:, _SIZES.edges[:-1] >= c.FAR_ERROR].sum(axis=-1) / usual.sum(axis=-1)
        jumps[at] = np.minimum(2 * far, c.MOST_JUMPS)

        # In logs: the survey's widening is shrunk towards none, and each group's towards the survey's.
        wider, count = np.log(bodies[at] / usual_body), counts[at] * (counts[at] >= c.QUORUM)
        survey = wider[0] * count[0] / (count[0] + c.SURVEY_HALF_WEIGHT)
        groups = survey + (wider[1:] - survey) * count[1:] / (count[1:] + c.GROUP_HALF_WEIGHT)
        widening[at] = np.exp(np.maximum(groups, c.NARROWEST))
        ordinary = survey < np.log(c.UNUSUAL_WIDENING)
        past[ordinary] = c.TAILS_DISCOUNT * past[ordinary] + now[0, ordinary]
    return Calibration(widening, _large_errors(sums.errors, memory), df, jumps, stretch)


def _large_errors(errors: Floats, memory: Memory) -> Floats:
    tally = with_survey(errors)
    recent = memory.take("calibration.errors", *tally.shape[2:])
    for period in tally:
        recent[:] = period[:] = c.LARGE_ERROR_DISCOUNT * recent + period
    survey, groups = tally[:, :1], tally[:, 1:]
    borrowed = survey / np.maximum(survey.sum(axis=-1, keepdims=True), c.BORROWED_ERRORS) * c.BORROWED_ERRORS
    blend = groups + borrowed
    return np.where(blend.sum(axis=-1) >= c.QUORUM, _ERRORS.quantile(blend, c.LARGE_ERROR), 0)
