import numpy as np
import pytest

from surveymend.engine.return_forecast import ReturnForecast
from surveymend.engine.rules.bounds import Bounds
from surveymend.engine.scales import Scale


@pytest.fixture
def cattle():
    """Bounds on heads, live and carcass weight, for one return."""
    return Bounds((-1, 0, 1), np.array([[0, 250, 0.45]]), np.array([[np.inf, 550, 0.62]]), np.ones(3))


@pytest.fixture
def forecast_of(cattle):
    """Makes a normal forecast of one return, from its values and the covariance of its log ratios."""

    def make(values, covariance):
        scale = Scale.logs(cattle)
        mean = scale.forward(np.array([values], float))
        return ReturnForecast(
            rows=np.arange(1),
            scale=scale,
            mean=mean,
            covariance=np.array([covariance], float),
            tails=None,
            tolerance=np.zeros_like(mean),
            basis=np.ones(mean.shape, int),
            seen=np.array([24]),
        )

    return make
