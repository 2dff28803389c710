"""Rules as rows of a sparse matrix, repeated for many periods or returns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ....config.rules import Rule
from ...numerics.arrays import Floats, Ints, Mask
from ...numerics.projection import EXACT, Constraints

_STRICT = 1e-6, 1e-9  # by how much a strict comparison must hold: at least, and of the size of its terms


@dataclass(frozen=True)
class RuleRows:
    """On the flattened values. Each of the rest is (row,)."""

    constraints: Constraints
    record: Ints
    rule: Ints
    slack: Floats
    """What rounding could explain."""


class SparseRules:
    """A rule holds in one of several ways: by its conclusion, or by the opposite of a condition."""

    def __init__(self, rules: Sequence[Rule], names: Sequence[str]) -> None:
        ways = [(number, way) for number, rule in enumerate(rules) for way in rule.ways]
        place = {name: at for at, name in enumerate(names)}
        terms = [
            (row, place[name], factor) for row, (_, way) in enumerate(ways) for name, factor in way.terms
        ]
        row, column, factor = np.reshape(terms, (-1, 3)).T
        high, relation = np.array([w.constant for _, w in ways]), np.array([w.relation for _, w in ways], str)
        low = np.where(relation == "=", high, -np.inf)
        self._ways = Constraints.of(row.astype(int), column.astype(int), factor, low, high, len(names))
        self._rule, self._strict = np.array([number for number, _ in ways], int), relation == "<"
        self._is_conclusion = np.diff(self._rule, prepend=-1) > 0
        self.used: Mask = np.isin(np.arange(len(names)), column)

    def rows(self, values: Floats, step: Floats | None = None, tolerance: Floats | None = None) -> RuleRows:
        """For the records of `values` (record, name) that have all of a rule's terms.

        A rule is to hold in the first way in which it does in `values`, or else by its conclusion. `step`
        is (name,), the rounding, and `tolerance` (rule,).
        """
        ways, count = self._ways, len(self._ways)
        sums, sizes = (ways.matrix @ values.T).T, (abs(ways.matrix) @ np.abs(values.T)).T
        high = ways.high - self._strict * np.maximum(_STRICT[0], _STRICT[1] * sizes)
        slack = np.zeros(count) if step is None else abs(ways.matrix) @ step / 2
        slack = (
            (slack + (0 if tolerance is None else tolerance[self._rule]))
            * self._is_conclusion
            * ~self._strict
        )
        play = slack + EXACT * sizes
        holds = (ways.low - play <= sums) & (sums <= high + play)

        starts = np.flatnonzero(self._is_conclusion)
        first = np.minimum.reduceat(np.where(holds, np.arange(count), count), starts, axis=1)
        record, rule = np.nonzero(~np.isnan(np.add.reduceat(sums, starts, axis=1)))
        way = np.where(first < count, first, starts)[record, rule]
        chosen = ways.matrix[way]
        columns = chosen.indices + np.repeat(record * values.shape[1], np.diff(chosen.indptr))
        matrix = sparse.csr_array((chosen.data, columns, chosen.indptr), (len(way), values.size))
        return RuleRows(Constraints(matrix, ways.low[way], high[record, way]), record, rule, slack[way])
