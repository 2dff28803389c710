"""The restriction formula for many independent values, with limits as well as equalities.

It minimises Σ (x − y)² / v subject to low ≤ Ax ≤ high. With equalities alone that is
x = y + VA′(AVA′)⁺(b − Ay). The method of multipliers needs no rank of A, which redundant totals make
deficient, and where the rows cannot all hold it ends at their least violation, and so shows which conflict.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, cg, splu

from .arrays import Floats, Ints, Mask

EXACT = 1e-10
"""A row holds if it is off by less than this share of the size of its terms."""

_AIM = 1e-13
_FIRST_PENALTY, _SHARP, _LEAST_PENALTY = 1e-2, 1e-8, 1e-12  # the variance that each row has in a round
_MOST_ROUNDS = 30
_INVOLVED = 1e-5  # of the largest violation in its part, from which a row is in the conflict
_MOST_NEWTON_STEPS = 200
_MOST_CG_STEPS, _FEWEST_FOR_CG = 400, 300  # rows


@dataclass(frozen=True)
class Constraints:
    """low ≤ matrix · x ≤ high, with infinite ends where there are none."""

    matrix: Any
    """A sparse array (row, value)."""
    low: Floats
    high: Floats

    def __len__(self) -> int:
        return len(self.low)

    def __getitem__(self, rows: Ints | Mask) -> "Constraints":
        return Constraints(self.matrix[rows], self.low[rows], self.high[rows])

    @classmethod
    def of(
        cls, rows: Ints, columns: Ints, factors: Floats, low: Floats, high: Floats, size: int
    ) -> "Constraints":
        return cls(sparse.csr_array((factors, (rows, columns)), (len(low), size)), low, high)

    @classmethod
    def joined(cls, parts: Sequence["Constraints"]) -> "Constraints":
        matrix = sparse.vstack([part.matrix for part in parts], format="csr")
        return cls(matrix, np.concatenate([p.low for p in parts]), np.concatenate([p.high for p in parts]))

    def widened(self, slack: Floats) -> "Constraints":
        return Constraints(self.matrix, self.low - slack, self.high + slack)

    def gaps(self, values: Floats) -> Floats:
        """(row,); by how much each is broken."""
        return np.abs(_beyond(self.matrix @ values, self.low, self.high))

    def sizes(self, values: Floats) -> Floats:
        return abs(self.matrix) @ np.abs(values)


@dataclass(frozen=True)
class Projection:
    values: Floats
    gaps: Floats
    """(row,); 0 for those that hold."""
    strain: Floats
    """(row,); each gap in standard deviations, and 0 unless the row is among those that cannot
    hold together."""
    part: Ints
    """(row,); rows of different parts share no value that can move."""


def project(values: Floats, variances: Floats, constraints: Constraints) -> Projection:
    """A value with no variance is fixed."""
    free = np.flatnonzero(variances > 0)
    spread = np.sqrt(variances[free])
    loadings = constraints.matrix[:, free] @ sparse.diags_array(spread)
    length, part = np.sqrt(loadings.power(2).sum(axis=1)), _parts(loadings)
    sums, sizes = constraints.matrix @ values, constraints.sizes(values)
    gaps = constraints.gaps(values)
    rows = np.flatnonzero(np.isin(part, part[gaps > _AIM * sizes]) & (length > 0))

    result = values.astype(float)
    if len(rows):
        own_part = np.unique(part[rows], return_inverse=True)[1]
        # Rows get a length of 1, and each part a largest gap of 1, so that one tolerance suits them all.
        unit = _largest(gaps[rows] / length[rows], own_part)
        scale = length[rows] * unit[own_part]
        scaled = Constraints(
            sparse.diags_array(1 / length[rows]) @ loadings[rows],
            (constraints.low - sums)[rows] / scale,
            (constraints.high - sums)[rows] / scale,
        )
        shortest = _Shortest(scaled, own_part, _AIM * (sizes + gaps)[rows] / scale)
        result[free] += spread * shortest.solve() * unit[shortest.part_of_value]
    gaps = constraints.gaps(result)
    gaps *= gaps > EXACT * (sizes + constraints.sizes(result))
    violations = gaps / np.where(length > 0, length, 1)
    is_involved = violations > _INVOLVED * _largest(violations, part)[part]
    return Projection(result, gaps, violations * is_involved, part)


def _largest(values: Floats, part: Ints) -> Floats:
    largest = np.zeros(part.max(initial=0) + 1)
    np.maximum.at(largest, part, values)
    return largest


def _parts(matrix: Any) -> Ints:
    rows, columns = matrix.shape
    starts = np.append(matrix.indptr, np.full(columns, matrix.nnz))
    links = sparse.csr_array((np.ones(matrix.nnz), matrix.indices + rows, starts), (rows + columns,) * 2)
    return connected_components(links, directed=False)[1][:rows]


def _beyond(sums: Floats, low: Floats, high: Floats) -> Floats:
    return sums - np.clip(sums, low, high)


class _Shortest:
    """The shortest change that keeps some rows of unit length."""

    def __init__(self, rows: Constraints, part: Ints, tolerance: Floats) -> None:
        self._rows, self._part, self._tolerance, self._parts = rows, part, tolerance, part.max() + 1
        self.part_of_value = np.zeros(rows.matrix.shape[1], int)
        self.part_of_value[rows.matrix.indices] = np.repeat(part, np.diff(rows.matrix.indptr))
        self._change, self._multipliers = np.zeros(rows.matrix.shape[1]), np.zeros(len(rows))
        self._by_cg = True

    def solve(self) -> Floats:
        """The penalty falls only while progress is slow, since rounding errors grow as it does."""
        unsettled, before = np.ones(self._parts, bool), np.full(self._parts, np.inf)
        best, penalty = self._change.copy(), _FIRST_PENALTY
        for _ in range(_MOST_ROUNDS):
            self._minimise(penalty, np.flatnonzero(unsettled[self._part]))
            left = self._left()
            is_better = unsettled & ((left < (1 - 1e-6) * before) | (penalty >= _SHARP / 2))
            np.copyto(best, self._change, where=is_better[self.part_of_value])
            unsettled &= (left > 0) & ((left < 0.8 * before) | (penalty > 2 * _LEAST_PENALTY))
            if not unsettled.any():
                break
            if (left > 1e-6 * before)[unsettled].any() or penalty == _FIRST_PENALTY:
                penalty = max(penalty / 100, _LEAST_PENALTY)
            before = left
        return best

    def _left(self) -> Floats:
        """(part,); the sum of squared violations. A row that still pushes must be on its limit."""
        sums, low, high = self._rows.matrix @ self._change, self._rows.low, self._rows.high
        limit = np.select([self._multipliers > 0, self._multipliers < 0], [high, low], sums.clip(low, high))
        off = np.abs(sums - limit)
        return np.bincount(self._part, (off * (off > self._tolerance)) ** 2).astype(float)

    def _minimise(self, penalty: float, chosen: Ints) -> None:
        """The augmented Lagrangian of some parts, by Newton's method. It is piecewise quadratic."""
        shift = penalty * self._multipliers
        for _ in range(_MOST_NEWTON_STEPS):
            rows, part = self._rows[chosen], self._part[chosen]
            sums = rows.matrix @ self._change + shift[chosen]
            limit = np.clip(sums, rows.low, rows.high)
            binds = (sums != limit) | (rows.low == rows.high)
            binding, guess = rows.matrix[binds], self._multipliers[chosen[binds]]
            gap = shift[chosen[binds]] - limit[binds] - binding @ (binding.T @ guess) - penalty * guess
            has_limits = bool((rows.low < rows.high)[binds].any())
            found = guess + self._solve_normal(binding, penalty, gap, exactly=has_limits)
            self._multipliers[chosen] = 0
            self._multipliers[chosen[binds]] = found

            in_hand = np.zeros(self._parts, bool)
            in_hand[part] = True
            step = (-(binding.T @ found) - self._change) * in_hand[self.part_of_value]
            rise = rows.matrix @ step
            foreseen = np.where(binds, sums + rise - limit, 0)
            surprise = _beyond(sums + rise, rows.low, rows.high) - foreseen
            crosses = np.abs(surprise) > 0.1 * self._tolerance[chosen]
            # A limit that would have to pull is no limit.
            pulls = binds & (rows.low < rows.high) & (self._multipliers[chosen] * (sums - limit) < 0)
            self._multipliers[chosen[pulls]] = 0
            if not crosses.any():
                self._change += step
                return
            curvature = penalty * np.bincount(self.part_of_value, step**2, self._parts)
            curvature += np.bincount(part, binds * rise**2, self._parts)
            share = _best_share(curvature, rows[crosses], part[crosses], sums[crosses], rise[crosses])
            self._change += share[self.part_of_value] * step
            chosen = chosen[np.isin(part, part[crosses])]

    def _solve_normal(self, rows: Any, penalty: float, gap: Floats, exactly: bool) -> Floats:
        """(AA′ + penalty · I)⁻¹ gap. Conjugate gradients take linear time on tables, whose
        factors fill in."""
        size = len(gap)
        if self._by_cg and size >= _FEWEST_FOR_CG:
            columns = rows.T.tocsr()
            normal = LinearOperator((size, size), lambda x: rows @ (columns @ x) + penalty * x)
            # Which limits bind shows in the last digits. Conflicting equalities leave only the first ones.
            accuracy = 1e-10 if exactly else max(1e-9, 1e-15 / penalty)
            found, failed = cg(normal, gap, rtol=accuracy, maxiter=_MOST_CG_STEPS)
            if not failed:
                return found
            self._by_cg = False
        if not size:
            return gap
        normal = (rows @ rows.T + penalty * sparse.eye_array(size)).tocsc()
        return splu(normal, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).solve(gap)


def _best_share(curvature: Floats, crossing: Constraints, part: Ints, sums: Floats, rise: Floats) -> Floats:
    """(part,); how much of a Newton step to take, given the rows that cross a limit along it.
    By bisection."""
    start = _beyond(sums, crossing.low, crossing.high)
    least, most = np.zeros(len(curvature)), np.ones(len(curvature))
    for _ in range(52):
        share = (least + most) / 2
        moved = share[part] * rise
        surprise = _beyond(sums + moved, crossing.low, crossing.high) - (start != 0) * (start + moved)
        slope = (share - 1) * curvature + np.bincount(part, surprise * rise, len(curvature))
        least, most = np.where(slope > 0, least, share), np.where(slope > 0, share, most)
    return most
