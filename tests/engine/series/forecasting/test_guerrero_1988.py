"""Tables 1 and 2 of Guerrero (1988): growth of Mexican manufacturing, October 1986 to December 1987."""

import numpy as np
import pandas as pd
import pytest

from surveymend.engine.series.forecasting.arima import forecast_covariance
from surveymend.engine.series.forecasting.orders import Orders
from surveymend.engine.series.forecasting.series import restricted_forecast
from surveymend.engine.series.forecasting.steering import Prior
from surveymend.engine.series.forecasting.targets import History, parse_targets

# Forecast and standard error: the ARIMA model's; Table 1, exact and uncertain; Table 2, the same.
TABLES = np.loadtxt(
    """
     -3.72  0.931  -3.60  0.930  -3.64  0.930  -3.59  0.850  -3.40  0.870
     -3.66  1.251  -3.43  1.247  -3.51  1.249  -3.42  0.996  -3.03  1.061
     -3.55  1.504  -3.27  1.500  -3.37  1.501  -3.25  0.915  -2.63  1.091
     -1.31  1.721  -0.40  1.679  -0.71  1.693  -0.38  0.953   0.23  1.118
     -2.04  1.913  -0.56  1.811  -1.07  1.846  -0.54  0.931   0.06  1.093
     -2.94  2.087  -0.89  1.904  -1.59  1.969  -0.86  0.890  -0.31  1.042
     -2.23  2.248   0.39  1.965  -0.51  2.067   0.42  0.848   0.91  0.979
     -1.82  2.398   1.38  1.996   0.29  2.143   1.41  0.818   1.80  0.918
     -1.07  2.539   2.70  1.998   1.40  2.199   2.73  0.808   3.01  0.873
     -0.71  2.673   3.63  1.971   2.14  2.238   3.66  0.821   3.80  0.855
     -0.19  2.801   4.72  1.915   3.04  2.259   4.75  0.850   4.73  0.871
     -0.03  2.923   5.46  1.827   3.57  2.264   5.48  0.883   5.28  0.919
     -0.05  2.924   5.91  1.551   3.86  2.125   5.93  1.056   5.36  1.184
     -0.05  2.928   6.39  1.179   4.18  1.964   6.40  0.995   5.45  1.331
     -0.05  2.932   7.00  0.000   4.58  1.719   7.00  0.000   5.56  1.332
    """.splitlines()
).reshape(15, 5, 2)


def steered(targets, alpha=0.05, relax=False):
    """From the printed model and forecasts, as the history is unpublished. 0.9313 is σ, not σ² as printed."""
    orders = Orders((0, 1, 1), (0, 0, 1), 12)
    ar, ma = orders.polynomials(np.array([-(1 - 0.896876), -(0.896876 - 0.085819)]))
    covariance = forecast_covariance(np.convolve(ar, orders.differencing()), ma, 0.9313**2, 15)
    past = History(pd.period_range(end="1986-09", periods=129, freq="M"), np.zeros((129, 1)), ("growth",))
    prior = Prior(TABLES[:, 0, :1], covariance, 127, str(orders))
    return restricted_forecast(prior, past, parse_targets(targets, past), alpha, relax)


@pytest.mark.parametrize(
    ("column", "targets", "statistic"),
    [
        (0, [], np.nan),
        (1, ["1987-12 = 7"], 5.781),
        (2, [f"1987-12 = 7 ± {4.5**0.5}"], 3.795),
        (3, ["1987-12 = 7", "mean(1987) = 3"], 5.781),  # printed as 5.871
        (4, [f"1987-12 = 7 ± {3.5**0.5}", f"sum(1987) = 36 ± {3.5**0.5}"], 4.606),
    ],
)
def test_the_tables(column, targets, statistic):
    result = steered(targets)
    np.testing.assert_allclose(result.values, TABLES[:, column, 0], atol=0.012)  # inputs have two decimals
    np.testing.assert_allclose(result.std_errors, TABLES[:, column, 1], atol=0.002)
    assert result.statistic == pytest.approx(statistic, abs=0.005, nan_ok=True)


def test_the_smallest_uncertainty_of_table_1():
    assert steered("1987-12 = 7").smallest_variance == pytest.approx(4.341, abs=0.002)
    relaxed = steered("1987-12 = 7", relax=True)
    stated = steered(f"1987-12 = 7 ± {relaxed.added_variance**0.5}")
    assert stated.p_value == pytest.approx(0.05)
    np.testing.assert_allclose(relaxed.values, stated.values)


def test_the_f_test_and_the_smallest_uncertainty_of_table_2():
    result = steered(["1987-12 = 7", "sum(1987) = 36"], alpha=0.1)
    assert result.f_statistic == pytest.approx(2.891, abs=0.002)
    assert result.p_value < result.f_p_value < 0.1
    assert result.smallest_variance == pytest.approx(3.5, abs=0.02)
    assert "not compatible with the history at the 10% level" in result.summary()
