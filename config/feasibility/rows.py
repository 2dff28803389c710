"""Rules as the rows of a matrix."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ..rules import Rule

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

ARITHMETIC = 1e-14
"""What floating-point arithmetic may have added to a sum, as a share of the size of its terms."""
_LARGEST_DENOMINATOR = 10_000  # factors with more than four decimals are taken to have no common measure


@dataclass(frozen=True)
class Rows:
    """`low − slack ≤ matrix · values ≤ high + slack`. A rule holds if one of its rows does."""

    matrix: Floats
    """(row, variable); the others are (row,)."""
    low: Floats
    high: Floats
    slack: Floats
    strict: Mask
    """The sum must be less than `high`."""
    rule: Ints
    size: Floats
    """Of the numbers that `high` was worked out from."""

    @classmethod
    def of(cls, rules: Sequence[Rule], variables: Sequence[str], step: Floats, tolerance: float) -> Self:
        """Each rule's conclusion, and then the opposites of its conditions.

        A conclusion may be off by half a `step` for each term, and that of a written rule by `tolerance`
        too. Conditions, strict comparisons and signs are exact.
        """
        ways = [way for rule in rules for way in rule.ways]
        number = np.repeat(np.arange(len(rules)), [len(rule.ways) for rule in rules])
        place = {name: at for at, name in enumerate(variables)}
        matrix = np.zeros((len(ways), len(variables)))
        for row, way in enumerate(ways):
            for name, factor in way.terms:
                matrix[row, place[name]] = factor
        constant = np.array([way.constant for way in ways], float)
        relation = np.array([way.relation for way in ways], str)
        kind = np.array([rule.kind for rule in rules], str)[number]
        is_conclusion = np.diff(number, prepend=-1) > 0
        is_loose = is_conclusion & (relation != "<") & (kind != "sign")
        return cls(
            matrix=matrix,
            low=np.where(relation == "=", constant, -np.inf),
            high=constant,
            slack=is_loose * (tolerance * (kind != "bound") + np.abs(matrix) @ step / 2),
            strict=relation == "<",
            rule=number,
            size=np.abs(constant),
        )

    def __getitem__(self, chosen: Ints | Mask) -> Self:
        return type(self)(**{name: array[chosen] for name, array in vars(self).items()})

    def loosened(self) -> Self:
        """With the slack taken into the limits."""
        return replace(
            self,
            low=self.low - self.slack,
            high=self.high + self.slack,
            slack=np.zeros_like(self.slack),
            size=self.size + self.slack,
        )

    def rounding_error(self, values: Floats) -> Floats:
        """(row,), for one return."""
        return ARITHMETIC * (np.abs(self.matrix) @ np.abs(values) + self.size + self.slack)

    def hold(self, values: Floats, exactly: bool = False) -> Mask:
        """(row,), for one return."""
        sums = self.matrix @ values
        play = self.rounding_error(values) + self.slack * (not exactly)
        is_within = (self.low - play <= sums) & (sums <= self.high + play)
        return np.where(self.strict, sums < self.high - play, is_within)

    def grains(self, step: Floats) -> Floats:
        """(row,); rounded values give only multiples of it as the sum. 0 if they give any sum."""
        terms = np.abs(self.matrix) * step
        has = self.matrix != 0
        grains = np.zeros(len(terms))
        for row in np.flatnonzero(has.any(axis=1) & ~(has & (step == 0)).any(axis=1)):
            grains[row] = _common_measure(frozenset(terms[row, has[row]].tolist()))
        return grains

    def rounded_limits(self, grains: Floats) -> tuple[Floats, Floats]:
        """The least and the greatest multiple of its grain that keeps each row exactly; with no grain, its
        limits as they are."""
        grain = np.where(grains > 0, grains, 1)
        error = ARITHMETIC * self.size
        above = np.ceil((self.low - error) / grain)
        at_or_below = np.floor((self.high + error) / grain)
        below = np.ceil((self.high - error) / grain) - 1
        low = np.where(grains > 0, above * grain, self.low)
        high = np.where(grains > 0, np.where(self.strict, below, at_or_below) * grain, self.high)
        return low, high


def linked_parts(in_rule: Mask) -> Ints:
    """(variable,), from (rule, variable); variables that no rules link are in different parts."""
    part = np.arange(in_rule.shape[1])
    for members in in_rule[in_rule.sum(axis=1) > 1]:
        joined = part[members]
        part[np.isin(part, joined)] = joined.min()
    return np.unique(part, return_inverse=True)[1]


@lru_cache(maxsize=4096)
def _common_measure(terms: frozenset[float]) -> float:
    least = min(terms)
    ratios = [term / least for term in terms]
    if not all(map(math.isfinite, ratios)):
        return 0.0
    fractions = [Fraction(ratio).limit_denominator(_LARGEST_DENOMINATOR) for ratio in ratios]
    if not np.allclose([float(fraction) for fraction in fractions], ratios, rtol=ARITHMETIC, atol=0):
        return 0.0
    return least / math.lcm(*(fraction.denominator for fraction in fractions))
