import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surveymend.engine import totals


def _error(value, lower, upper, rho):
    terms = totals.error_terms(*totals.error_shape(value, lower, upper))
    return totals.error_interval(
        {name: term.sum(keepdims=True) for name, term in terms.items()}, np.array([rho])
    )


@pytest.mark.parametrize("rho", [0, 0.3, 1])
def test_one_estimate_keeps_its_own_interval(rho):
    error = _error(np.array([100.0]), np.array([70.0]), np.array([160.0]), rho)
    assert np.ravel(error) == pytest.approx([-30, 60])


def test_perfectly_correlated_intervals_add_up():
    error = _error(np.array([100.0, 10]), np.array([70.0, 9]), np.array([160.0, 12]), 1)
    assert np.ravel(error) == pytest.approx([-31, 62])


@pytest.mark.parametrize("units", [3, 30, 300])
@pytest.mark.parametrize("rho", [0, 0.1, 0.6])
def test_against_simulated_sums_of_correlated_lognormals(units, rho):
    rng = np.random.default_rng(units)
    median, sigma = rng.lognormal(5, 1, units), rng.uniform(0.05, 0.5, units)
    z = math.sqrt(rho) * rng.standard_normal((8000, 1))
    z = z + math.sqrt(1 - rho) * rng.standard_normal((8000, units))
    drawn = (median * np.expm1(sigma * z)).sum(axis=1)
    error = _error(median, median * np.exp(-1.96 * sigma), median * np.exp(1.96 * sigma), rho)
    assert (drawn < error[0]).mean() == pytest.approx(0.025, abs=0.01)
    assert (drawn > error[1]).mean() == pytest.approx(0.025, abs=0.01)


def test_correlation_rises_when_few_answer_or_all_are_missed_one_way():
    def rho(log_surprises):
        terms = totals.surprise_terms(np.exp(log_surprises), np.ones(len(log_surprises)))
        return totals.correlation({name: term.sum() for name, term in terms.items()})

    noise = np.random.default_rng(0).normal(0, 0.1, 400)
    assert rho(noise) < 0.1 < rho(noise[:2])
    assert rho(noise[:0]) > 0.4
    assert rho(noise - 0.3) > 0.8


@given(st.lists(st.floats(-1e300, 1e300), max_size=30))
def test_digits_add_up_without_rounding(numbers):
    _, place, amount = totals.digits(np.array(numbers))
    by_place = [amount[place == one].sum() for one in set(place)]
    assert sum(map(Fraction, by_place)) == sum(map(Fraction, numbers))
