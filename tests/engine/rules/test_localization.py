import numpy as np
import pytest

from surveymend.engine.rules.localization import localize, suspects

EXPECTED, SHARP = [100, 40_000, 21_000], np.diag([0.05, 0.02, 0.01]) ** 2
NOTHING_FIXED = np.zeros((1, 3), bool)


@pytest.mark.parametrize("wrong", [[1, 0, 0], [0, 1, 0], [0, 0, 1], [0, 1, 1]])
def test_the_values_that_left_their_forecast_are_blamed(cattle, forecast_of, wrong):
    values = np.array([EXPECTED]) * np.where(wrong, 3.0, 1)
    blamed, _ = localize(forecast_of(EXPECTED, SHARP), cattle, values, NOTHING_FIXED)
    assert blamed[0].tolist() == wrong
    assert cattle.hold(np.where(blamed, np.nan, values))[0]


def test_with_a_vague_forecast_the_fewest_values_are_blamed(cattle, forecast_of):
    values = np.array([[100.0, 120_000, 63_000]])
    vague = forecast_of(EXPECTED, np.diag([3, 0.02, 0.01]) ** 2)
    assert localize(vague, cattle, values, NOTHING_FIXED)[0].tolist() == [[True, False, False]]


def test_a_fixed_value_is_never_blamed(cattle, forecast_of):
    values, forecast = np.array([[300.0, 40_000, 21_000]]), forecast_of(EXPECTED, SHARP)
    assert localize(forecast, cattle, values, np.array([[True, False, False]]))[0].tolist() == [[0, 1, 1]]
    blamed, score = localize(forecast, cattle, values, np.ones((1, 3), bool))
    assert not blamed.any() and score[0] == -np.inf


def test_the_suspects_are_the_fewest_values_that_explain_the_failure(forecast_of):
    forecast, values = forecast_of(EXPECTED, SHARP), np.array([[100, 40_000, 23_500.0]])
    assert forecast.test(values)[0] < 0.01
    assert suspects(forecast, values, NOTHING_FIXED, 0.01).tolist() == [[False, False, True]]
