import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surveymend.engine.numerics.exact_sums import digits
from surveymend.engine.totals import error as totals
from surveymend.engine.totals.error import ErrorTerms, Surprises


def _added(terms):
    """One total for each record of terms."""
    return type(terms[0])(*np.array([[term.sum() for term in vars(each).values()] for each in terms]).T)


def _error(value, lower, upper, rho):
    return totals.error_interval(
        _added([ErrorTerms.of(*totals.error_shape(value, lower, upper))]), np.array([rho])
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


NOISE = np.random.default_rng(0).normal(0, 0.1, 400)


def _sums(log_surprises, estimates=50):
    """Of a total with some estimates of 100 ± 20, beside respondents who were missed by so much."""
    value = np.full(estimates, 100.0)
    errors = ErrorTerms.of(*totals.error_shape(value, value - 20, value + 20))
    return errors, Surprises.of(np.exp(log_surprises), np.ones(len(log_surprises))), value.sum()


def _intervals(*rows, part_of=None):
    errors, surprises, forecasts = zip(*rows, strict=True)
    part_of = np.array(part_of or [-1] * len(rows))
    return totals.total_interval(_added(errors), _added(surprises), np.array(forecasts), part_of)


def test_the_interval_widens_as_fewer_answer():
    _, (many, few, none) = _intervals(_sums(NOISE), _sums(NOISE[:4]), _sums(NOISE[:0]))
    independent = 20 * math.sqrt(50)
    assert independent < many < 2 * independent < few
    assert none > 3 * independent


def test_a_fall_that_the_forecasts_missed_in_all_respondents_is_covered():
    (below,), (above,) = _intervals(_sums(NOISE + math.log(0.4)))
    assert below < -0.6 * 5000 < above < 1000


def test_a_silent_group_widens_the_whole_surveys_interval_as_much_as_its_own():
    rows = _sums(NOISE), _sums(NOISE[:0]), _sums(NOISE, estimates=0)
    _, (whole, silent, complete) = _intervals(*rows, part_of=[-1, 0, 0])
    assert (whole, complete) == (pytest.approx(silent), 0)


@given(st.lists(st.floats(-1e300, 1e300), max_size=30))
def test_digits_add_up_without_rounding(numbers):
    _, _, place, amount = digits("x", np.array(numbers))
    by_place = [amount[place == one].sum() for one in set(place)]
    assert sum(map(Fraction, by_place)) == sum(map(Fraction, numbers))
