import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import nnls

from surveymend.engine import restrict
from surveymend.engine.numerics.projection import Constraints, project


def test_with_equalities_it_is_the_restriction_formula():
    rng = np.random.default_rng(0)
    rows = rng.choice([0.0, 1, -1], (6, 15))
    rows = np.vstack([rows, rows[0] + rows[1]])
    values, sums = rng.lognormal(3, 2, 15), rows @ rng.lognormal(3, 2, 15)
    found = project(values, values, Constraints(sparse.csr_array(rows), sums, sums))
    np.testing.assert_allclose(found.values, restrict(values, np.diag(values), rows, sums).mean, rtol=1e-8)


@given(st.integers(0, 10**6), st.sampled_from([0.5, 2, 5]))
def test_limits_that_can_hold_do_and_no_smaller_change_keeps_them(seed, orders_of_size):
    rng = np.random.default_rng(seed)
    count, width = rng.integers(2, 30, 2)
    truth = rng.lognormal(rng.uniform(-5, 20), orders_of_size, width)
    rows = rng.choice([0, 0, 0, 1, -1, 0.5], (count, width))
    is_fixed, is_equality = rng.random(width) < 0.15, rng.random(count) < 0.25
    room = rng.choice([0, 0.03, np.inf], (2, count)) * (np.abs(rows) @ truth + 1)
    low, high = rows @ truth + np.where(is_equality, 0, room) * [[-1], [1]]
    rows, low, high = np.vstack([rows, np.eye(width)]), np.r_[low, 0 * truth], np.r_[high, np.inf * truth]
    values = np.where(is_fixed, truth, truth * rng.lognormal(0, 0.5, width))

    found = project(values, values * ~is_fixed, Constraints(sparse.csr_array(rows), low, high))
    sums, play = rows @ found.values, 1e-9 * np.abs(rows) @ (values + np.abs(found.values))
    assert ((low - play <= sums) & (sums <= high + play)).all() and not found.gaps.any()
    assert (found.values[is_fixed] == values[is_fixed]).all()
    # Karush, Kuhn and Tucker: the change is a positive mix of the pushes of the limits that bind.
    change, loadings = (found.values - values) / np.sqrt(values), rows * np.sqrt(values) * ~is_fixed
    pushes = np.vstack([loadings[sums <= low + play], -loadings[sums >= high - play], 0 * values])
    pushes /= np.maximum(np.linalg.norm(pushes, axis=1, keepdims=True), 1e-300)
    assert nnls(pushes.T, change, maxiter=10_000)[1] <= 1e-6 * np.linalg.norm(change)


def test_only_the_rows_that_conflict_are_left_with_gaps():
    rows = np.array([[1.0, 1, 0, 0], [1, 0, 0, 0], [0, 1, 0, 0], [0, 1, 1, 0], [0, 0, 0, 1]])
    low, high = np.array([10, -np.inf, -np.inf, 9, 2]), np.array([10, 4, 4, 9, 2.0])
    found = project(np.ones(4), np.ones(4), Constraints(sparse.csr_array(rows), low, high))
    assert (found.strain > 0).tolist() == [True, True, True, False, False]
    assert len(set(found.part[:4])) == 1 and found.part[4] != found.part[0]
