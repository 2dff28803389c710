import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surveymend.engine.totals.macro_editing import predict_signed_too, predict_totals


def seasonal(count=200, periods=72, seed=0):
    noise = np.random.default_rng(seed).normal(0, 0.015, (count, periods)).cumsum(axis=1)
    return 1000 * np.exp(0.3 * np.sin(np.arange(periods) * np.pi / 6) + noise)


def predict(totals, accepted=()):
    return predict_totals(totals, 12, np.zeros(totals.shape), np.isin(np.arange(totals.shape[1]), accepted))


def test_ordinary_totals_are_seldom_off_and_a_slip_of_a_seventh_nearly_always():
    totals = seasonal()
    assert predict(totals).off[:, 36:].mean() < 0.015
    totals[:, -1] *= 1.15
    assert predict(totals).off[:, -1].mean() > 0.97


def test_a_purely_seasonal_total_is_predicted_exactly():
    totals = np.tile(np.arange(1.0, 13), 4)[None]
    assert predict(totals).expected[0, 24:] == pytest.approx(totals[0, 24:])


def test_a_step_stays_off_until_accepted_and_a_spike_only_once():
    step, spike = np.repeat(seasonal(1), 2, axis=0)
    step[60:], spike[60] = 2 * step[60:], 2 * spike[60]
    off = predict(np.array([step, spike])).off[:, 60:66]
    assert off.tolist() == [[True] * 6, [True] + [False] * 5]
    assert predict(step[None], accepted=[61]).off[0, 60:64].tolist() == [True, True, False, False]


def test_a_closure_in_the_first_year_is_not_taken_for_a_season():
    totals = 1000 * np.exp(np.random.default_rng(0).normal(0, 0.01, (50, 48)))
    totals[:, 4:] /= 2
    assert not predict(totals).off[:, [16, 17, 28, 29, 40]].any()


def test_a_season_that_was_undone_each_year_must_come_again_in_the_third():
    totals = np.tile([*[100.0] * 5, 150, 200, 150, *[100] * 4], 3)
    flat = np.where(np.arange(36) == 30, 150, totals)
    assert predict(np.array([totals, flat]), accepted=range(24)).off[:, 30].tolist() == [False, True]


@given(st.integers(1, 39), st.floats(0, 5), st.floats(1e-3, 1e6))
def test_a_prediction_uses_only_the_past_and_has_no_unit(at, factor, scale):
    totals = seasonal(3, 40)
    changed = np.c_[totals[:, :at], totals[:, at:] * factor] * scale
    assert predict(changed).expected[:, :at] == pytest.approx(
        scale * predict(totals).expected[:, :at], nan_ok=True
    )


def test_a_total_that_changes_sign_is_judged_against_its_size():
    totals = np.random.default_rng(0).normal(0, 10, (1, 40))
    totals[0, -1] = -300
    found = predict_signed_too(
        totals, np.full((1, 40), 1000.0), np.ones(1, bool), 4, 0 * totals, np.zeros(40, bool)
    )
    assert np.flatnonzero(found.off).tolist() == [39]
    assert -100 < found.lower[0, -1] < found.expected[0, -1] < found.upper[0, -1] < 100
