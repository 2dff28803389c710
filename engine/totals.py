"""The imputation error of a total, from sums that add up over shards. docs/totals.md derives it.

An estimate's error is written a·Z + b·Z², with Z standard normal: the curve through its median and both
ends of its interval. So `a` is its spread, and `b` both its skew and the gap from its median to its mean.
"""

import numpy as np

from .arrays import Arrays, Floats, Ints

_Z = 1.959963984540054

_LEAST_CORRELATION = 0.02
"""Between two units' errors, however many others have answered."""
_BLIND_CORRELATION = 0.25
"""When nobody has answered, so that nothing is known of this month's common shock."""
_BLIND_WEIGHT = 2.0
"""How many respondents that guess is worth."""

_LARGEST_ERROR = 1e90  # its cube is still a float
_DIGIT_BITS = 26  # three digits hold any float, and 2²⁷ digits add up without rounding
_LARGEST_SURPRISE = 1.5  # in logs; so that one wild return cannot speak for the rest
_SURPRISE_GRID = 2.0**-10


def error_shape(value: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Each estimate's `a` and `b`; both 0 where it has no interval."""
    down, up = (np.clip(np.nan_to_num(gap), 0, _LARGEST_ERROR) for gap in (value - lower, upper - value))
    return (up + down) / (2 * _Z), (up - down) / (2 * _Z**2)


def error_terms(a: Floats, b: Floats) -> Arrays:
    """What `error_interval` needs summed over units."""
    return {"a": a, "b": b, "aa": a * a, "ab": a * b, "aab": a * a * b}


def surprise_terms(value: Floats, expected: Floats) -> Arrays:
    """What `total_interval` needs summed over respondents, on a grid so that the sums are exact."""
    surprise = np.log(value) - np.log(expected)
    surprise = np.rint(np.clip(surprise, -_LARGEST_SURPRISE, _LARGEST_SURPRISE) / _SURPRISE_GRID)
    return {"witnesses": np.ones(len(value)), "surprise": surprise, "surprise_squared": surprise**2}


def total_interval(sums: Arrays, part_of: Ints) -> tuple[Floats, Floats]:
    """The 95% interval of each true total less the published one.

    `part_of` gives, for the total of a group, the place of the total over all groups; else −1.
    """
    below, above = error_interval(sums, _mean_correlation(sums, part_of))
    # Forecasts that clearly missed the respondents one way may have missed the others as much.
    lean = sums["surprise"] * _SURPRISE_GRID / np.maximum(sums["witnesses"], 1)
    miss = sums["forecast"] * np.expm1(lean * (_agreement(sums) > _Z**2))
    return below + np.minimum(miss, 0), above + np.maximum(miss, 0)


def _agreement(sums: Arrays) -> Floats:
    """About 1 when the respondents' surprises are independent, and their number when all are the same."""
    return sums["surprise"] ** 2 / np.maximum(sums["surprise_squared"], 1)


def _mean_correlation(sums: Arrays, part_of: Ints) -> Floats:
    """Over pairs of units: high where few have answered, or where the forecasts missed them all one way."""
    shared = (_agreement(sums) + _BLIND_WEIGHT * _BLIND_CORRELATION) / (sums["witnesses"] + _BLIND_WEIGHT)
    rho = _LEAST_CORRELATION + (1 - _LEAST_CORRELATION) * shared
    # Pairs within a silent group stay correlated, however well the other groups answered.
    pairs, part = np.maximum(sums["a"] ** 2 - sums["aa"], 0), part_of >= 0
    excess = np.maximum(rho - rho[part_of], 0) * pairs
    within = np.bincount(part_of[part], excess[part], len(rho))
    return np.minimum(rho + np.divide(within, pairs, out=np.zeros(len(rho)), where=pairs > 0), 1)


def error_interval(sums: Arrays, rho: Floats) -> tuple[Floats, Floats]:
    """The 95% interval of a sum of errors whose Zs all have correlation `rho`.

    The sum is given the same form as its terms, with their mean and the leading terms of their second and
    third cumulants. That is exact for a single estimate, and for perfect correlation.
    """
    shared, own = rho * sums["a"], 1 - rho
    variance = shared * sums["a"] + own * sums["aa"]
    third = shared**2 * sums["b"] + 2 * shared * own * sums["ab"] + own**2 * sums["aab"]
    skew = np.divide(third, variance, out=np.zeros_like(third), where=variance > 0)
    centre, half_width = sums["b"] + skew * (_Z**2 - 1), _Z * np.sqrt(variance)
    return np.minimum(centre - half_width, 0), np.maximum(centre + half_width, 0)


def digits(numbers: Floats) -> tuple[Ints, Ints, Floats]:
    """Numbers cut at fixed binary places, as (which number, place, amount).

    The amounts of one place add up exactly, so a total's bits do not depend on how its terms were sharded.
    """
    which = np.flatnonzero(numbers)
    rest = numbers[which]
    place = (np.frexp(rest)[1] - 1) // _DIGIT_BITS
    parts = []
    for _ in range(3):
        amount = np.ldexp(np.trunc(np.ldexp(rest, -_DIGIT_BITS * place)), _DIGIT_BITS * place)
        parts.append((which, place, amount))
        left = amount != rest
        which, place, rest = which[left], place[left] - 1, (rest - amount)[left]
    which, place, amount = (np.concatenate(column) for column in zip(*parts, strict=True))
    return which, place, amount
