"""Simulated returns that follow the paper's model exactly, to measure its test and its intervals."""

import numpy as np

from ..config.survey import Survey
from ..engine.numerics.arrays import Floats
from ..engine.numerics.autoregression import deterministic_terms
from ..engine.panel.spec import Spec

_SURVEY = {
    "unit": "unit",
    "period": "period",
    "variables": {"heads": {}, "live": {"per": "heads"}, "carcass": {"per": "heads"}},
    "bounds": {"live": [250, 550], "carcass": [125, 302.5]},
    "model": {"method": "paper"},
}
_LAGS = np.array([[-0.9, -0.4, -0.4], [-0.6, -0.2, -0.2], [-0.3, -0.1, -0.1]])  # (lag, variable)
_SPREAD = np.array([0.005, 0.08, 0.08])
_CORRELATION = np.array([[1, 0.2, 0.2], [0.2, 1, 0.7], [0.2, 0.7, 1]])


def simulate_paper_model(series: int, months: int, seed: int = 0) -> tuple[Survey, Floats]:
    """The survey, and its true returns (series, month, variable) from a January on."""
    survey, rng = Survey.model_validate(_SURVEY), np.random.default_rng(seed)
    changes = rng.multivariate_normal(np.zeros(3), _CORRELATION, (months, series)) * _SPREAD
    dummies = deterministic_terms(survey.calendar, np.arange(months), seasonal=True)
    changes += dummies[:, None] @ rng.normal(size=(dummies.shape[1], 3)) * _SPREAD
    for month in range(3, months):
        changes[month] += (_LAGS[:, None] * changes[month - 3 : month][::-1]).sum(axis=0)
    z = changes.cumsum(axis=0)
    z[..., 0] = z[..., 0].cumsum(axis=0)
    spec = Spec.of(survey, [None])
    bounds = spec.bounds(np.zeros(series, int))
    scale = spec.scale(series).as_in_the_paper(bounds.low, bounds.high, spec.bounded)
    return survey, scale.backward(
        z + scale.forward(np.tile([500.0, 200_000, 105_000], (series, 1)))
    ).swapaxes(0, 1)
