import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from surveymend.config import InputError
from surveymend.engine import restrict
from surveymend.engine.numerics.restriction import condition, condition_on_coordinates


def problem(seed, n, m, batch=()):
    rng = np.random.default_rng(seed)
    root, noise = rng.normal(size=(*batch, n, n + 2)), rng.normal(size=(*batch, m, m))
    shapes = ((n,), (m, n), (m,))
    mean, c, y = (rng.normal(size=(*batch, *shape)) for shape in shapes)
    return mean, root @ root.mT, c, y, noise @ noise.mT


@given(st.integers(0, 10**6), st.integers(1, 8), st.integers(1, 8), st.booleans())
def test_matches_the_dense_formula(seed, n, m, exact):
    m = min(m, n)
    mean, s, c, y, u = problem(seed, n, m)
    inverse = np.linalg.inv(c @ s @ c.T + (0 if exact else u))
    gain, gap = s @ c.T @ inverse, y - c @ mean
    result = restrict(mean, s, c, y, None if exact else u)
    np.testing.assert_allclose(result.mean, mean + gain @ gap, rtol=1e-6, atol=1e-8)
    np.testing.assert_allclose(result.covariance, (np.eye(n) - gain @ c) @ s, atol=1e-6)
    assert result.statistic == pytest.approx(gap @ inverse @ gap, rel=1e-6)
    assert (result.df, result.p_value) == (m, pytest.approx(stats.chi2.sf(result.statistic, m)))


@given(st.integers(0, 10**6), st.integers(1, 5), st.integers(1, 6))
def test_the_short_way_for_given_coordinates_is_the_general_one(seed, n, rank):
    rng = np.random.default_rng(seed)
    mean, root = rng.normal(size=(4, n)), rng.integers(-2, 3, size=(4, n, rank)).astype(float)
    chosen = rng.random((3, 4, n)) < 0.6
    gap = rng.normal(size=chosen.shape) * chosen
    general = condition(mean, root @ root.mT, chosen[..., None] * np.eye(n), gap)
    short = condition_on_coordinates(mean, root @ root.mT, chosen, gap)
    for name, expected in vars(general).items():
        np.testing.assert_allclose(getattr(short, name), expected, atol=1e-9, err_msg=name)


def test_a_batch_equals_its_members():
    mean, s, c, y, _ = problem(1, 4, 2, batch=(5,))
    together = restrict(mean, s, c[0], y)
    for i in range(5):
        alone = restrict(mean[i], s[i], c[0], y[i])
        np.testing.assert_allclose(together.mean[i], alone.mean)
        assert together.p_value[i] == pytest.approx(alone.p_value)


def test_a_repeated_or_missing_restriction_counts_for_nothing():
    mean, s, c, y, _ = problem(2, 4, 2)
    plain = restrict(mean, s, c, y)
    padded = restrict(mean, s, [*c, c[0] + c[1], c[0]], [*y, y.sum(), np.nan])
    np.testing.assert_allclose(padded.mean, plain.mean)
    assert (padded.df, padded.statistic) == (2, pytest.approx(plain.statistic))


def test_contradictory_restrictions_are_incompatible():
    result = restrict([0, 0], np.eye(2), [[1, 0], [1, 0]], [1, 2])
    assert (result.statistic, result.p_value) == (np.inf, 0)


def test_variances_may_stand_for_a_diagonal_u():
    mean, s, c, y, _ = problem(3, 3, 2)
    np.testing.assert_allclose(restrict(mean, s, c, y, 2.0).mean, restrict(mean, s, c, y, 2 * np.eye(2)).mean)
    np.testing.assert_allclose(
        restrict(mean, s, c, y, [1, 3]).mean, restrict(mean, s, c, y, np.diag([1, 3])).mean
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([0, 0], np.eye(3), [1, 1], 1), "covariance has shape"),
        (([0, 0], np.eye(2), [1, 1, 1], 1), "c has shape"),
        (([0, np.nan], np.eye(2), [1, 1], 1), "mean holds"),
        (([0, 0], -np.eye(2), [1, 1], 1), "negative variance"),
    ],
)
def test_bad_arguments_are_named(arguments, words):
    with pytest.raises(InputError, match=words):
        restrict(*arguments)
