import numpy as np
import pytest
from scipy import stats

from surveymend.engine.numerics.surprise import Baseline, Surprise
from surveymend.engine.screening.compatibility import chi_squared, compatibility, suspects

EXPECTED, SPREAD = [100, 40_000, 21_000], np.array([0.05, 0.02, 0.01])


def judged(forecast, values):
    surprise = Surprise(Baseline.of(forecast), np.array([values], float), np.zeros(3))
    return surprise, compatibility(forecast, surprise)


@pytest.mark.parametrize("wrong", range(3))
def test_the_suspect_is_the_value_that_explains_the_failure(forecast_of, wrong):
    values = EXPECTED * np.where(np.arange(3) == wrong, 1.3, 1)
    surprise, tested = judged(forecast_of(EXPECTED, np.diag(SPREAD**2)), values)
    assert tested.p_value[0] < 0.01
    assert suspects(surprise, tested, 0.01)[0].tolist() == [k == wrong for k in range(3)]


def test_one_value_alone_has_the_p_value_of_students_t(forecast_of):
    _, tested = judged(forecast_of(EXPECTED, np.diag(SPREAD**2)), [100 * np.exp(0.12), np.nan, np.nan])
    assert tested.p_value[0] == pytest.approx(2 * stats.t.sf(0.12 / 0.05, 200), rel=1e-6)


def test_the_papers_test_is_the_chi_squared_of_the_whole_return(forecast_of):
    errors = np.array([1.5, -2.0, 1.0])
    values = EXPECTED * np.exp(np.cumsum(errors * SPREAD))
    p_value = chi_squared(forecast_of(EXPECTED, np.diag(SPREAD**2)), values[None])
    assert p_value[0] == pytest.approx(stats.chi2.sf((errors**2).sum(), 3))
