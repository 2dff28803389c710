import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from surveymend.engine.numerics.arrays import rounded
from surveymend.engine.numerics.tree import trees_of
from surveymend.engine.rules.bounds import Bounds

NAN = np.nan


def chain(parent, low, high, step):
    """Its base is a count, if it is a whole number."""
    trees = trees_of(parent)
    return Bounds(trees, low, high, step, np.zeros(len(parent), bool), trees.is_root & (step == 1))


CATTLE = chain((-1, 0, 1), np.array([[0, 250, 0.5]]), np.array([[np.inf, 550, 0.55]]), np.ones(3))


@pytest.mark.parametrize(
    ("values", "holds"),
    [
        ([100, 40000, 21000], True),
        ([100, 40000, 19000], False),
        ([100, NAN, 12500], True),
        ([100, NAN, 12000], False),  # under 250 × 0.5 a head
        ([100, NAN, 31000], False),
        ([0, 0, 0], True),
        ([0, 40000, NAN], False),
        ([NAN, NAN, -1], False),
    ],
)
def test_bounds_and_implied_bounds(values, holds):
    assert CATTLE.hold(np.array([values], float))[0] == holds


def test_rounding_excuses_two_goats_that_weigh_no_tonnes():
    goats = chain((-1, 0), np.array([[0, 0.008]] * 2), np.array([[np.inf, 0.06]] * 2), np.ones(2))
    assert goats.hold(np.array([[2.0, 0], [200, 0]])).tolist() == [True, False]


@given(st.integers(0, 10**6), st.integers(2, 6))
def test_ranges_match_linear_programming(seed, width):
    rng = np.random.default_rng(seed)
    parent = (-1, *(int(rng.integers(k)) for k in range(1, width)))
    low, high = rng.uniform(0.2, 1, width), rng.uniform(1.1, 3, width)
    bounds = chain(parent, low[None], high[None], np.zeros(width))
    values = np.where(rng.random(width) < 0.5, rng.uniform(50, 200, width), NAN)
    values[rng.integers(width)] = 100
    unit = np.eye(width)
    links = [
        row
        for k, p in enumerate(parent)
        if k
        for row in (low[k] * unit[p] - unit[k], unit[k] - high[k] * unit[p])
    ]
    boxes = [(0, None) if np.isnan(value) else (value, value) for value in values]
    solved = [linprog(sign * unit[-1], links, np.zeros(len(links)), bounds=boxes) for sign in (1, -1)]
    assert bounds.hold(values[None])[0] == solved[0].success
    if solved[0].success:
        ends = [end[0, -1] for end in bounds.ranges(values[None], np.zeros(width))]
        np.testing.assert_allclose(ends, [solved[0].fun, -solved[1].fun], rtol=1e-7)


def test_estimates_are_rounded_inside_the_exact_bounds():
    placed = CATTLE.place(np.array([[3, NAN, NAN]]), np.array([[NAN, 1001.2, 100]]))
    assert placed.tolist() == [[3, 1001, 501]]


def test_rounding_gives_the_nearest_float_to_the_decimal():
    assert rounded(np.array([0.3000001, 1234.0, 0.123]), np.array([0.1, 100, 0])).tolist() == [
        0.3,
        1200,
        0.123,
    ]
