"""How heavy the errors' tails have been, and how much wider than usual they are this month.

A size is an absolute error over the series' own scale.
"""

import numpy as np
from scipy.special import stdtr, stdtrit

from ...arrays import Arrays, Floats, Ints
from ...monthly.state import Memory
from ...monthly.tally import Bins

_SIZES = Bins(0, 200, bend=0.4, count=48)
_DISCOUNT = 0.95
_BODY, _TAIL = 0.7, 0.95  # the quantiles to which Student's t is fitted
_DF = np.geomspace(2.5, 40, 60)
_SHAPE = stdtrit(_DF, (1 + _TAIL) / 2) / stdtrit(_DF, (1 + _BODY) / 2)
_PRIOR = 50 * np.diff(2 * stdtr(5, _SIZES.edges * 0.93))  # fifty errors from a t with a mean size near 1
_QUORUM = 5
_SURVEY_DOUBT, _GROUP_DOUBT = 10, 30  # respondents at which half of this month's widening is believed
_NARROWEST = -0.3  # in logs
_UNREST = 1.5  # a month that is wider than this stays out of the usual tails


def tally_sizes(sizes: Floats, group: Ints, groups: int) -> Floats:
    return _SIZES.tally(_SIZES.place(sizes), group, groups)[..., 0, :]


def calibrate(tally: Floats, memory: Memory) -> Arrays:
    """`widening` (month, group, variable); and (month, variable) the t's `tails` and its `stretch` of a scale."""
    past = memory.take("pool.sizes", *tally.shape[2:])[0]
    counts, bodies = tally.sum(axis=-1), np.maximum(_SIZES.quantile(tally, _BODY), 1e-3)
    months = []
    for now, count, body in zip(tally, counts, bodies, strict=True):
        usual_body, usual_tail = (_SIZES.quantile(past + _PRIOR, share) for share in (_BODY, _TAIL))
        tails = np.interp(-usual_tail / usual_body, -_SHAPE, _DF)
        wider, count = np.log(body / usual_body), count * (count >= _QUORUM)
        survey = wider[0] * count[0] / (count[0] + _SURVEY_DOUBT)
        groups = survey + (wider[1:] - survey) * count[1:] / (count[1:] + _GROUP_DOUBT)
        months.append(
            (np.exp(np.maximum(groups, _NARROWEST)), tails, usual_tail / stdtrit(tails, (1 + _TAIL) / 2))
        )
        ordinary = survey < np.log(_UNREST)
        past[ordinary] = _DISCOUNT * past[ordinary] + now[0, ordinary]
    return dict(zip(("widening", "tails", "stretch"), map(np.array, zip(*months, strict=True)), strict=True))
