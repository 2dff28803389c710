import numpy as np
import pytest

from surveymend.engine.completion.estimation import estimate

EXPECTED = [100, 40_000, 21_000]
SPREAD = np.array([0.1, 0.03, 0.01])
COVARIANCE = np.array([[1, 0.3, 0], [0.3, 1, -0.2], [0, -0.2, 1]]) * np.outer(SPREAD, SPREAD)
NO_PEAK = np.zeros((1, 3))


@pytest.mark.parametrize("gaps", [[0], [1], [2], [0, 1], [0, 2], [1, 2], [0, 1, 2]])
def test_an_estimate_is_the_conditional_normal_of_the_logs(cattle, forecast_of, gaps):
    known = np.array([104, 42_000, 22_000.0])
    known[gaps] = np.nan
    seen, path = np.flatnonzero(~np.isnan(known)), np.tril(np.ones((3, 3)))
    mean, covariance = np.log(EXPECTED), path @ COVARIANCE @ path.T
    gain = covariance[np.ix_(gaps, seen)] @ np.linalg.inv(covariance[np.ix_(seen, seen)])
    centre = mean[gaps] + gain @ (np.log(known[seen]) - mean[seen])
    reach = 1.959964 * np.sqrt(
        np.diag(covariance[np.ix_(gaps, gaps)] - gain @ covariance[np.ix_(seen, gaps)])
    )

    found = estimate(forecast_of(EXPECTED, COVARIANCE), cattle, known[None], NO_PEAK)
    for ours, theirs in ((found.value, centre), (found.lower, centre - reach), (found.upper, centre + reach)):
        np.testing.assert_allclose(ours[0, gaps], np.exp(theirs), atol=0.51, rtol=1e-5)
    assert (found.value[0, seen] == known[seen]).all() and np.isnan(found.lower[0, seen]).all()


def test_an_estimate_and_its_interval_stay_inside_the_bounds(cattle, forecast_of):
    heavy = forecast_of([100, 60_000, 31_000], COVARIANCE)
    found = estimate(heavy, cattle, np.array([[100, np.nan, np.nan]]), NO_PEAK)
    assert found.value[0, 1] == 55_000 and found.upper[0, 1] <= 550 * 100.5


def test_an_estimate_is_at_most_ten_times_the_peak(cattle, forecast_of):
    peak = np.array([EXPECTED]) / 20
    found = estimate(forecast_of(EXPECTED, COVARIANCE), cattle, np.full((1, 3), np.nan), peak)
    assert found.value.tolist() == (10 * peak).tolist()
