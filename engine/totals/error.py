"""The imputation error of a total, from sums that add up over shards. docs/totals.md derives it.

An estimate's error is written a·Z + b·Z², with Z standard normal: the curve through its median and both
ends of its interval. So `a` is its spread, and `b` both its skew and the gap from its median to its mean.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..numerics.arrays import Floats, Ints
from ..panel.records import Record

_Z = 1.959963984540054

_LEAST_CORRELATION = 0.02
"""Between two units' errors, however many others have answered."""
_BLIND_CORRELATION = 0.25
"""When nobody has answered, so that nothing is known of this period's common shock."""
_BLIND_WEIGHT = 2.0
"""How many respondents that guess is worth."""

_LARGEST_ERROR = 1e90  # its cube is still a float
_LARGEST_SURPRISE = 1.5  # in logs; so that one wild return cannot speak for the rest
_SURPRISE_GRID = 2.0**-10


def error_shape(value: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Each estimate's `a` and `b`; both 0 where it has no interval."""
    down, up = (np.clip(np.nan_to_num(gap), 0, _LARGEST_ERROR) for gap in (value - lower, upper - value))
    return (up + down) / (2 * _Z), (up - down) / (2 * _Z**2)


@dataclass(frozen=True)
class ErrorTerms(Record):
    """What the interval needs summed over the units that have an estimate."""

    a: Floats
    b: Floats
    aa: Floats
    ab: Floats
    aab: Floats

    @classmethod
    def of(cls, a: Floats, b: Floats) -> Self:
        return cls(a, b, a * a, a * b, a * a * b)


@dataclass(frozen=True)
class Surprises(Record):
    """What it needs summed over the respondents, as whole numbers so that the sums are exact."""

    respondents: Floats
    surprise: Floats
    squared: Floats

    @classmethod
    def of(cls, value: Floats, expected: Floats) -> Self:
        surprise = np.clip(np.log(value) - np.log(expected), -_LARGEST_SURPRISE, _LARGEST_SURPRISE)
        surprise = np.rint(surprise / _SURPRISE_GRID)
        return cls(np.ones(len(value)), surprise, surprise**2)

    @property
    def mean(self) -> Floats:
        return self.surprise * _SURPRISE_GRID / np.maximum(self.respondents, 1)

    @property
    def agreement(self) -> Floats:
        """About 1 when the surprises are independent, and their number when all are the same."""
        return self.surprise**2 / np.maximum(self.squared, 1)


def total_interval(
    errors: ErrorTerms, surprises: Surprises, forecasts: Floats, part_of: Ints
) -> tuple[Floats, Floats]:
    """The 95% interval of each true total less the published one.

    `forecasts` is the part of it that is pure forecast. `part_of` gives, for the total of a group, the place
    of the total over all groups; else −1.
    """
    below, above = error_interval(errors, _mean_correlation(errors, surprises, part_of))
    # Forecasts that clearly missed the respondents one way may have missed the others as much.
    miss = forecasts * np.expm1(surprises.mean * (surprises.agreement > _Z**2))
    return below + np.minimum(miss, 0), above + np.maximum(miss, 0)


def _mean_correlation(errors: ErrorTerms, surprises: Surprises, part_of: Ints) -> Floats:
    """Over pairs of units: high where few have answered, or where the forecasts missed them all one way."""
    evidence = surprises.agreement + _BLIND_WEIGHT * _BLIND_CORRELATION
    shared = evidence / (surprises.respondents + _BLIND_WEIGHT)
    rho = _LEAST_CORRELATION + (1 - _LEAST_CORRELATION) * shared
    # Pairs within a silent group stay correlated, however well the other groups answered.
    pairs, part = np.maximum(errors.a**2 - errors.aa, 0), part_of >= 0
    excess = np.maximum(rho - rho[part_of], 0) * pairs
    within = np.bincount(part_of[part], excess[part], len(rho))
    return np.minimum(rho + np.divide(within, pairs, out=np.zeros(len(rho)), where=pairs > 0), 1)


def error_interval(errors: ErrorTerms, rho: Floats) -> tuple[Floats, Floats]:
    """The 95% interval of a sum of errors whose Zs all have correlation `rho`.

    The sum is given the same form as its terms, with their mean and the leading terms of their second and
    third cumulants. That is exact for a single estimate, and for perfect correlation.
    """
    shared, own = rho * errors.a, 1 - rho
    variance = shared * errors.a + own * errors.aa
    third = shared**2 * errors.b + 2 * shared * own * errors.ab + own**2 * errors.aab
    skew = np.divide(third, variance, out=np.zeros_like(third), where=variance > 0)
    centre, half_width = errors.b + skew * (_Z**2 - 1), _Z * np.sqrt(variance)
    return np.minimum(centre - half_width, 0), np.maximum(centre + half_width, 0)
