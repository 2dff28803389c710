"""The rules as arrays. Values are (return, variable), NaN where unknown."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy  # it loads its sparse matrices, which many runs do without, on first use

from ....config.feasibility.rows import ARITHMETIC, Rows, linked_parts
from ....config.rules import Rule
from ...numerics.arrays import Floats, Ints, Mask, zero_filled


class RuleSystem:
    """A rule holds if one of its rows does: its conclusion, which comes first, or a condition's opposite.

    A row holds if `low − slack ≤ matrix · values ≤ high + slack`, and a strict one if the sum is less than
    its constant. No tolerance is absolute, so the outcomes do not depend on the units of measure.
    """

    def __init__(
        self, rules: Sequence[Rule], variables: Sequence[str], step: Floats, tolerance: float
    ) -> None:
        self.rules = rules
        self.step = step
        rows = Rows.of(rules, variables, step, tolerance)
        self.rows = rows
        self.matrix: Floats = rows.matrix
        self.has: Mask = self.matrix != 0
        self.rule: Ints = rows.rule
        self.first_rows: Ints = np.flatnonzero(np.diff(self.rule, prepend=-1))
        self.always: Mask = np.bincount(self.rule)[self.rule] == 1
        """(row,); of a rule with no condition."""
        self.strict: Mask = rows.strict
        self.slack: Floats = rows.slack
        self.low: Floats = rows.low
        self.high: Floats = rows.rounded_limits(rows.grains(step) * rows.strict)[1]
        """Of a strict row, the greatest sum that rounded values can have. If a term is not rounded there is
        none, and this is the constant, at which the row does not hold."""
        self.equalities: Ints = np.flatnonzero(self.always & np.isfinite(self.low))
        self.in_a_sum: Mask = np.count_nonzero(self.has[self.equalities], axis=0) > 0
        """(variable,)."""

    @cached_property
    def in_rule(self) -> Mask:
        """(rule, variable)."""
        return self.by_rule(self.has.T).T

    @cached_property
    def part(self) -> Ints:
        """(variable,); variables that no rule links are in different parts."""
        return linked_parts(self.in_rule)

    @cached_property
    def part_of_rule(self) -> Ints:
        """(rule,)."""
        return self.part[self.in_rule.argmax(axis=1)]

    def by_rule(self, of_rows: Mask) -> Mask:
        """Whether it is true of any of each rule's rows."""
        if self.always.all():
            return of_rows
        return np.logical_or.reduceat(of_rows, self.first_rows, axis=-1)

    def count(self, cells: Mask) -> Floats:
        """(return, row); how many of a row's terms are among the cells."""
        return cells.astype(np.float32) @ self._has_as_numbers

    def sums(self, values: Floats) -> Floats:
        """(return, row); of the known terms. Each return's are added alike, whatever the batch."""
        return (self._sparse @ zero_filled(values).T).T

    def rounding_error(self, values: Floats) -> Floats:
        """(return, row); what floating-point arithmetic may have added to `sums`."""
        terms = (self._sparse_sizes @ np.abs(zero_filled(values)).T).T
        return ARITHMETIC * (terms + (self.rows.size + self.slack))

    def row_outcomes(self, values: Floats, exactly: bool = False) -> tuple[Mask, Mask]:
        """(return, row); which hold, and which cannot be tested."""
        sums = self.sums(values)
        play = self.rounding_error(values) + self.slack * (not exactly)
        holds = (self.low - play <= sums) & (sums <= self.rows.high + play)
        strict = np.flatnonzero(self.strict)
        holds[:, strict] = sums[:, strict] < self.rows.high[strict] - play[:, strict]
        unknown = self.count(np.isnan(values)) > 0
        return holds & ~unknown, unknown

    def outcomes(self, values: Floats) -> tuple[Mask, Mask]:
        """(return, rule); which pass, and which fail. The others lack a value."""
        holds, unknown = map(self.by_rule, self.row_outcomes(values))
        return holds, ~holds & ~unknown

    def failures(self, values: Floats) -> Mask:
        return self.outcomes(values)[1]

    def fails(self, values: Floats) -> Mask:
        """(return,)."""
        return np.count_nonzero(self.failures(values), axis=1) > 0

    def room(self, values: Floats, rows: Mask, slack: Floats | float) -> tuple[Floats, Floats]:
        """The least and most that each variable could be if it alone moved, under `rows` (return, row)."""
        row, variable, starts = self._by_variable
        factor, known = self.matrix[row, variable], zero_filled(values)
        others = self.sums(values)[:, row] - factor * known[:, variable]
        low, high = [(limit[row] - others) / factor for limit in (self.low - slack, self.high + slack)]
        return self._tightest(low, high, factor > 0, rows[:, row], starts, variable)

    def ranges(self, values: Floats, rounds: int = 4) -> tuple[Floats, Floats]:
        """Limits on the unknown values, as they follow from one unconditional rule after another."""
        row, variable, starts = self._by_variable
        factor, unknown = self.matrix[row, variable], np.isnan(values)
        least, most = np.where(unknown, -np.inf, values), np.where(unknown, np.inf, values)
        of_row = scipy.sparse.csr_array(
            (np.ones(len(row)), (row, np.arange(len(row)))), (len(self.rule), len(row))
        )

        def of_others(terms: Floats, infinity: float) -> Floats:
            endless = np.isinf(terms)
            finite = np.where(endless, 0, terms)
            sums, counts = ((of_row @ part.T).T[:, row] - part for part in (finite, endless.astype(float)))
            return np.where(counts > 0, infinity, sums)

        for _ in range(rounds):
            ends = factor * least[:, variable], factor * most[:, variable]
            low = (self.low[row] - of_others(np.maximum(*ends), np.inf)) / factor
            high = (self.high[row] - of_others(np.minimum(*ends), -np.inf)) / factor
            lower, upper = self._tightest(low, high, factor > 0, self.always[row], starts, variable)
            least = np.where(unknown, np.maximum(least, lower), least)
            most = np.where(unknown, np.minimum(most, upper), most)
        return least, most

    def _tightest(
        self, low: Floats, high: Floats, rising: Mask, counts: Mask, starts: Ints, variable: Ints
    ) -> tuple[Floats, Floats]:
        least, most = (np.full((len(low), len(self.step)), end) for end in (-np.inf, np.inf))
        if len(starts):
            lower, upper = np.where(rising, low, high), np.where(rising, high, low)
            least[:, variable[starts]] = np.maximum.reduceat(np.where(counts, lower, -np.inf), starts, axis=1)
            most[:, variable[starts]] = np.minimum.reduceat(np.where(counts, upper, np.inf), starts, axis=1)
        return least, most

    @cached_property
    def _by_variable(self) -> tuple[Ints, Ints, Ints]:
        variable, row = np.nonzero(self.has.T)
        return row, variable, np.flatnonzero(np.diff(variable, prepend=-1))

    @cached_property
    def _sparse(self) -> "scipy.sparse.csr_array":
        return scipy.sparse.csr_array(self.matrix)

    @cached_property
    def _sparse_sizes(self) -> "scipy.sparse.csr_array":
        return abs(self._sparse)

    @cached_property
    def _has_as_numbers(self) -> Floats:
        return self.has.T.astype(np.float32)
