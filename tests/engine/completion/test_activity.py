"""Births, deaths, rests and the start-up history."""

import numpy as np
import pytest

from surveymend.engine.panel.block import CLOSED, OPEN, UNLISTED

NAN = np.nan
pytestmark = pytest.mark.parametrize("method", ["pooled", "paper"])


def test_a_series_lives_from_its_first_return_until_it_closes(chain, herds, engine, method):
    reported = herds(6, 24)
    reported[:3, :4], reported[:3, 10:] = NAN, NAN
    registered = np.full((6, 24), UNLISTED)
    registered[1], registered[2, :12], registered[2, 12:] = OPEN, OPEN, CLOSED
    out = engine(chain(method, edit={"close_after": 3}), reported, registered=registered)
    assert [np.flatnonzero(months)[[0, -1]].tolist() for months in out.present[:3]] == [
        [4, 12],
        [4, 23],
        [4, 11],
    ]


def test_a_blank_row_outside_a_series_life_is_kept_unresolved(chain, herds, engine, method):
    reported = herds(3, 6)
    reported[0, :2] = NAN
    out = engine(chain(method), reported, received=np.ones((3, 6), bool))
    assert out.present.all()
    assert (out.status[0, 1, 0], out.reason[0, 1, 0]) == ("unresolved", "not_open")


def test_a_unit_at_rest_is_kept_and_stays_out_of_the_fit(chain, herds, engine, method):
    truth = herds(20, 40)
    reported = truth.copy()
    reported[0, 30:33], reported[0, 33], reported[0, 35] = 0, NAN, NAN
    reported[1, 30] = [0, NAN, NAN]
    out = engine(chain(method), reported)
    assert out.reason[0, 32:34, 1].tolist() == ["sudden_zero", "after_sudden_zeros:resting"]
    assert not out.value[0, 30:34].any() and not out.value[1, 30].any()
    assert np.isnan(out.p_value[0, 30])
    np.testing.assert_allclose(out.value[0, 34:36], truth[0, 34:36], rtol=0.25)


def test_a_seasonal_unit_stops_and_starts_as_in_other_years(chain, herds, engine, method):
    truth = herds(5, 40)
    truth[0, np.arange(40) % 12 > 8] = 0
    reported = truth.copy()
    reported[0, 33:37] = NAN
    np.testing.assert_allclose(engine(chain(method), reported).value, truth, rtol=0.5)


def test_a_variable_that_is_always_zero_is_imputed_as_zero(chain, herds, engine, method):
    reported = herds(5, 10)
    reported[0, :, 2], reported[0, -1] = 0, NAN
    out = engine(chain(method, bounds={}), reported)
    assert out.reason[0, -2, 2] == "zero"
    assert out.value[0, -1, 2] == 0 < out.value[0, -1, 1]


def test_with_nothing_to_go_on(chain, engine, method):
    reported = np.array([[[10, NAN, NAN]]])
    middle, nothing = engine(chain(method), reported), engine(chain(method, bounds={}), reported)
    assert middle.value[0, 0].tolist() == [10, 4000, 2140]
    assert middle.reason[0, 0, 1] == "missing:bounds_middle"
    assert (nothing.status[0, 0, 1], nothing.reason[0, 0, 1]) == ("unresolved", "missing:no_basis")


def test_start_up_gaps_are_filled_from_later_months_too(chain, herds, engine, method):
    truth = herds(200, 30, noise=0.01)
    truth = (truth * np.exp(np.random.default_rng(0).normal(0, 0.08, (200, 30, 1)).cumsum(axis=1))).round()
    reported = truth.copy()
    reported[:100, 20:23] = NAN
    smoothed, filtered = (engine(chain(method), reported, history=months) for months in (29, 0))
    errors = [np.abs(np.log(out.value / truth))[:100, 20:23].mean() for out in (smoothed, filtered)]
    assert errors[0] < 0.8 * errors[1]
    assert set(smoothed.reason[:100, 20:23].ravel()) == {"missing:interpolated"}
    assert ((smoothed.lower <= truth) & (truth <= smoothed.upper))[:100, 20:23].mean() > 0.88


def test_a_ratio_is_carried_back_to_before_its_first_report(chain, herds, engine, method):
    truth = herds(1, 8)
    reported = truth.copy()
    reported[0, :2, 1:] = NAN
    np.testing.assert_allclose(engine(chain(method, bounds={}), reported, history=7).value, truth, rtol=0.08)


def test_a_slip_in_a_first_return_is_flagged_by_the_start_up_history(chain, herds, engine, method):
    truth = herds(3, 8)
    reported = truth.copy()
    reported[0, 0] *= 1000
    out = engine(chain(method, edit={"undo_slips": True}), reported, history=7)
    np.testing.assert_array_equal(out.value, reported)
    assert out.flagged[0, 0].all() and (out.risk[0, 0] > 100 * truth[0, 0]).all()
