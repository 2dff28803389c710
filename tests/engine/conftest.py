import numpy as np
import pytest

from surveymend.config.loading import parse_survey
from surveymend.engine.numerics.return_forecast import Correlations, ReturnForecast, Tails
from surveymend.engine.panel.spec import Spec

CATTLE = """
unit = "unit"
period = "period"
[variables]
heads = { decimals = 0 }
live = { decimals = 0, per = "heads" }
carcass = { decimals = 0, per = "live" }
[bounds]
live = [250, 550]
carcass = [0.45, 0.62]
"""


@pytest.fixture
def cattle():
    """The edits on heads, live and carcass weight, for one return."""
    return Spec.of(parse_survey(CATTLE), [None]).edits(np.zeros(1, int), np.ones(3, bool))


@pytest.fixture
def forecast_of():
    """Makes a normal forecast of one return, from its values and the covariance of its log ratios."""

    def make(values, covariance):
        scale = Spec.of(parse_survey(CATTLE), [None]).scale(1)
        mean, variance = scale.forward(np.array([values], float)), np.diag(covariance)
        correlation = covariance / np.sqrt(np.outer(variance, variance))
        return ReturnForecast(
            rows=np.arange(1),
            scale=scale,
            mean=mean,
            variance=variance[None],
            tolerance=np.zeros_like(mean),
            zero_chance=np.zeros_like(mean),
            basis=np.ones(mean.shape, int),
            seen=np.full(mean.shape, 24),
            tails=Tails.student(200, 3),
            correlations=Correlations(lambda rows: correlation[None]),
            normal=np.ones(1, bool),
        )

    return make
