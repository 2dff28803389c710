import numpy as np
import pytest

from surveymend.engine.numerics.surprise import Baseline
from surveymend.engine.rules.localization import localize

EXPECTED, SHARP = [100, 40_000, 21_000], np.diag([0.05, 0.02, 0.01]) ** 2
NOTHING_FIXED = np.zeros((1, 3), bool)


def culprits(forecast, edits, values, fixed=NOTHING_FIXED):
    return localize(Baseline.of(forecast), edits, values, np.ones(3), fixed, None)


@pytest.mark.parametrize("wrong", [[1, 0, 0], [0, 1, 0], [0, 0, 1], [0, 1, 1]])
def test_the_values_that_left_their_forecast_are_blamed(cattle, forecast_of, wrong):
    values = np.array([EXPECTED]) * np.where(wrong, 3.0, 1)
    found = culprits(forecast_of(EXPECTED, SHARP), cattle, values)
    assert found.solved[0] and found.wrong[0].tolist() == wrong
    assert cattle.hold(np.where(found.wrong, np.nan, values))[0]


def test_with_a_vague_forecast_the_fewest_values_are_blamed(cattle, forecast_of):
    values = np.array([[100.0, 120_000, 63_000]])
    vague = forecast_of(EXPECTED, np.diag([3, 0.02, 0.01]) ** 2)
    assert culprits(vague, cattle, values).wrong.tolist() == [[True, False, False]]


def test_a_fixed_value_is_never_blamed(cattle, forecast_of):
    values, forecast = np.array([[300.0, 40_000, 21_000]]), forecast_of(EXPECTED, SHARP)
    assert culprits(forecast, cattle, values, np.array([[True, False, False]])).wrong.tolist() == [[0, 1, 1]]
    found = culprits(forecast, cattle, values, np.ones((1, 3), bool))
    assert not found.wrong.any() and not found.solved[0]
