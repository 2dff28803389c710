"""How heavy the errors' tails have been, and how much wider than usual they are this month.

A size is an absolute error over the series' own scale.
"""

import numpy as np
from scipy.special import stdtr, stdtrit

from ...arrays import Arrays, Floats, Ints
from ...monthly.state import Memory
from ...monthly.tally import Bins, with_survey

_SIZES = Bins(0, 200, bend=0.4, count=48)
_DISCOUNT = 0.95
_BODY, _TAIL = 0.7, 0.95  # the quantiles to which Student's t is fitted
_DF = np.geomspace(2.5, 40, 60)
_SHAPE = stdtrit(_DF, (1 + _TAIL) / 2) / stdtrit(_DF, (1 + _BODY) / 2)
_PRIOR = 50 * np.diff(2 * stdtr(5, _SIZES.edges * 0.93))  # fifty errors from a t with a mean size near 1
_QUORUM = 5
_SURVEY_DOUBT, _GROUP_DOUBT = 10, 30  # respondents at which half of this month's widening is believed
_NARROWEST = -0.3  # in logs
_ERRORS = Bins(0, 8, bend=0.002, count=32)
_RECENT = 0.7
_BORROWED = 50  # errors from the whole survey that are counted into each group's
_LARGE = 0.9
_FAR = 4.5  # twice the share of larger sizes is taken as the share of months with a jump
_UNREST = 1.5  # a month that is wider than this stays out of the usual tails


def tally_errors(errors: Floats, scales: Floats, group: Ints, groups: int) -> Arrays:
    """From absolute errors (month, series, variable), NaN where there is none."""
    return {
        "sizes": _SIZES.tally(_SIZES.place(errors / scales), group, groups)[..., 0, :],
        "errors": _ERRORS.tally(_ERRORS.place(errors), group, groups)[..., 0, :],
    }


def large_errors(sums: Arrays, memory: Memory) -> Floats:
    """(month, group, variable): an error that is large, but nothing unheard of, for a unit these days."""
    tally = with_survey(sums["errors"])
    recent = memory.take("pool.errors", *tally.shape[2:])
    for month in tally:
        recent[:] = month[:] = _RECENT * recent + month
    survey = tally[:, :1] / np.maximum(tally[:, :1].sum(axis=-1, keepdims=True), _BORROWED) * _BORROWED
    blend = tally[:, 1:] + survey
    return np.where(blend.sum(axis=-1) >= _QUORUM, _ERRORS.quantile(blend, _LARGE), 0)


def calibrate(sums: Arrays, memory: Memory) -> Arrays:
    """`widening` (month, group, variable); each month's `Tails`, and the t's `stretch` of a scale."""
    tally = with_survey(sums["sizes"])
    past = memory.take("pool.sizes", *tally.shape[2:])[0]
    counts, bodies = tally.sum(axis=-1), np.maximum(_SIZES.quantile(tally, _BODY), 1e-3)
    months = []
    for now, count, body in zip(tally, counts, bodies, strict=True):
        usual_body, usual_tail = (_SIZES.quantile(past + _PRIOR, share) for share in (_BODY, _TAIL))
        tails = np.interp(-usual_tail / usual_body, -_SHAPE, _DF)
        far = (past + _PRIOR)[:, _SIZES.edges[:-1] >= _FAR].sum(axis=-1) / (past + _PRIOR).sum(axis=-1)
        wider, count = np.log(body / usual_body), count * (count >= _QUORUM)
        survey = wider[0] * count[0] / (count[0] + _SURVEY_DOUBT)
        groups = survey + (wider[1:] - survey) * count[1:] / (count[1:] + _GROUP_DOUBT)
        months.append(
            (
                np.exp(np.maximum(groups, _NARROWEST)),
                (tails, np.minimum(2 * far, 0.2)),
                usual_tail / stdtrit(tails, (1 + _TAIL) / 2),
            )
        )
        ordinary = survey < np.log(_UNREST)
        past[ordinary] = _DISCOUNT * past[ordinary] + now[0, ordinary]
    return dict(zip(("widening", "tails", "stretch"), map(np.array, zip(*months, strict=True)), strict=True))
