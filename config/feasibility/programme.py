"""Values that keep some linear inequalities, or the proof that none do.

A solver's tolerances are absolute, and one return may hold both 12 and 10¹⁶. So each programme is for the
move from the present point, in units of the largest violation; what it is too coarse to see is left to the
next (iterative refinement). The last word on a point or a proof is had here, in relative terms.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .rows import ARITHMETIC, Floats, Mask

_MOST_ROUNDS = 12  # a round gains about seven orders of magnitude
_MARGIN = 1e-6  # by which a strict comparison is to hold if it can, as a share of its terms' size
# These three are in units of the largest violation.
_UNSOLVED = 1e-6  # ten times the solver's tolerance
_NOISE = 1e-9
_OUT_OF_REACH = 1e9
_WIDEST_COSTS = 1e6  # the solver takes a cost that is much smaller than the others for none


class Undecided(Exception):
    """The work allowed has been done, or the solver could not tell."""


class Budget:
    """The work is counted in programmes, and not in seconds, so that every machine gives the same answer."""

    def __init__(self, programmes: int) -> None:
        self.allowed = programmes
        self.spent = 0

    def spend(self) -> None:
        if self.spent >= self.allowed:
            raise Undecided
        self.spent += 1


class Inequalities(NamedTuple):
    """`matrix · values ≤ limit`. The factors should be near 1, as `balancing_units` makes them."""

    matrix: Floats
    limit: Floats
    strict: Mask
    size: Floats
    """Of the numbers that the limit was worked out from."""


@dataclass(frozen=True)
class Proof:
    weights: Floats
    """(row,); so weighted, the rows add up to one that has no variable, and is false (Farkas)."""


def balancing_units(matrix: Floats) -> tuple[Floats, Floats]:
    """Factors for the rows and for the columns that bring the entries nearest to ±1, by least squares in
    logarithms (Curtis and Reid, 1972)."""
    has = (matrix != 0).astype(float)
    logs = np.log(np.abs(matrix), out=np.zeros(matrix.shape), where=matrix != 0)
    if not logs.any():
        return np.ones(matrix.shape[0]), np.ones(matrix.shape[1])
    shares = has / np.maximum(has.sum(axis=1, keepdims=True), 1)
    row_means = (shares * logs).sum(axis=1)
    # The small ridge settles the one factor that all linked columns could share.
    normal = np.diag(has.sum(axis=0) + 1e-6) - has.T @ shares
    columns = np.linalg.solve(normal, has.T @ row_means - logs.sum(axis=0))
    rows = -row_means - shares @ columns
    # Powers of two change no digit.
    return 2 ** np.round(rows / np.log(2)), 2 ** np.round(columns / np.log(2))


def solve(
    rows: Inequalities, start: Floats, typical: Floats, budget: Budget, nearest: bool = False
) -> Floats | Proof:
    """`typical` is a positive size for each variable. With `nearest`, the moves from `start` are the least
    in those sizes. Raises `Undecided`."""
    point = start
    margin_share = _MARGIN * rows.strict
    uses_play = False
    for _ in range(_MOST_ROUNDS):
        room = rows.limit - rows.matrix @ point
        size = rows.size + np.abs(rows.matrix) @ np.abs(point)
        play = ARITHMETIC * size
        margin = np.maximum(margin_share * (size + np.abs(rows.matrix) @ typical), 4 * play * rows.strict)
        is_short = np.where(rows.strict, room <= margin / 2, room < -play)
        if not is_short.any():
            return point
        allowed = room - margin + uses_play * play / 2
        allowed = np.where(is_short, allowed, np.maximum(allowed, 0))
        budget.spend()
        found = _move(rows.matrix, allowed, typical if nearest else None)
        if not isinstance(found, Proof):
            moved = point + found
            point = np.where(np.abs(moved) < _NOISE * np.abs(point), 0, moved)
            continue
        spare = found.weights @ room
        error = found.weights @ play
        wanted = found.weights @ margin
        if wanted > 0 and spare > error:  # there is room, but less than the margins ask for
            margin_share = np.where(found.weights > 0, min(spare / wanted, 1) / 100, 1) * margin_share
        elif wanted > 0 or spare < -error or uses_play:
            return found
        else:
            uses_play = True
    raise Undecided


def _move(matrix: Floats, allowed: Floats, typical: Floats | None) -> Floats | Proof:
    """One with `matrix · move ≤ allowed`; given `typical` sizes, the least in those."""
    unit = -allowed.min()
    if not 0 < unit < np.inf:
        raise Undecided
    near = allowed / _OUT_OF_REACH < unit
    used = matrix[near].any(axis=0)
    factors = matrix[near][:, used]
    limits = allowed[near] / unit
    cost = None if typical is None else np.minimum(typical[used].max() / typical[used], _WIDEST_COSTS)
    step = _move_of_one(factors, limits, cost)
    if step is None and cost is not None:
        step = _least_move(factors, limits, cost)
    if step is None:
        solved = _least_violation(factors, limits)
        if solved.fun > _UNSOLVED:
            weights = np.zeros(len(allowed))
            weights[near] = _checked_weights(-solved.ineqlin.marginals, factors)
            return Proof(weights)
        step = solved.x[: factors.shape[1]]
    move = np.zeros(matrix.shape[1])
    move[used] = unit * np.where(np.abs(step) < _NOISE, 0, step)
    return move


def _least_violation(factors: Floats, limits: Floats) -> Any:
    violations = -np.eye(len(limits))[:, limits < 0]
    is_violation = np.repeat([False, True], [factors.shape[1], violations.shape[1]])
    solved = _minimise(is_violation * 1.0, np.c_[factors, violations], limits, is_violation)
    if not solved.success:
        raise Undecided
    return solved


def _move_of_one(factors: Floats, limits: Floats, cost: Floats | None) -> Floats | None:
    """Most often one variable mends the worst row and breaks no other, which needs no solver and saves a
    third of a search's time. Given a `cost`, only the variable that does so most cheaply will do."""
    worst = factors[limits.argmin()]
    candidates = np.flatnonzero(worst)
    steps = limits.min() / worst[candidates]
    will_do = (factors[:, candidates] * steps <= limits[:, None] + _NOISE).all(axis=0)
    if cost is not None:
        prices = cost[candidates] * np.abs(steps)
        will_do &= prices <= prices.min() * (1 + _NOISE)
    if not will_do.any():
        return None
    chosen = will_do.argmax()
    return np.where(np.arange(len(worst)) == candidates[chosen], steps[chosen], 0)


def _least_move(factors: Floats, limits: Floats, cost: Floats) -> Floats | None:
    solved = _minimise(np.r_[cost, cost], np.c_[factors, -factors], limits, np.ones(2 * len(cost), bool))
    if not solved.success:
        return None
    up, down = np.split(solved.x, 2)
    return up - down


def _minimise(cost: Floats, matrix: Floats, limits: Floats, is_positive: Mask) -> Any:
    from scipy.optimize import linprog  # it is slow to load, and few runs need it

    bounds = np.c_[np.where(is_positive, 0, -np.inf), np.full(len(cost), np.inf)]
    return linprog(cost, A_ub=matrix, b_ub=limits, bounds=bounds, options={"presolve": False})


def _checked_weights(duals: Floats, factors: Floats) -> Floats:
    """The solver drops very small factors, so see that the variables really cancel."""
    noise = 1e-12 * duals.max()
    weights = np.where(duals > noise, duals, 0)
    if (np.abs(weights @ factors) > _UNSOLVED * (weights @ np.abs(factors)) + 10 * noise).any():
        raise Undecided
    return weights
