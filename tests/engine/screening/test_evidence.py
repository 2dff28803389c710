"""Misreporting that lasts is corrected or flagged, and never learnt. Series 0 misreports from month 37 on."""

import numpy as np
import pandas as pd
import pytest

from surveymend.config.loading import parse_survey
from surveymend.tasks import impute

NAN, START = np.nan, 37  # a February
POUNDS = 2.20462


@pytest.fixture(scope="module")
def truth(herds):
    return herds(12, 56, noise=0.03)


def sending(truth, values, start=START):
    reported = truth.copy()
    reported[0, start : start + len(values)] = np.round(values)
    return reported


def reasons(out, months=slice(START, None), variable=0):
    return out.reason[0, months, variable].tolist()


@pytest.mark.parametrize("factor", [100, 1000, 0.001])
@pytest.mark.parametrize("slipped", [[1, 1, 1], [0, 1, 1]])
def test_a_slip_by_100_or_1000_never_confirms_itself(chain, engine, truth, factor, slipped):
    reported = truth.copy()
    reported[0, START:] *= np.where(slipped, factor, 1)
    reported[0, -1] = NAN
    out = engine(chain(bounds={}, variables={"a": {}, "b": {"per": "a"}, "c": {"per": "b"}}), reported)
    np.testing.assert_array_equal(out.value[0, :-1], truth[0, :-1])
    np.testing.assert_allclose(out.value[0, -1], truth[0, -1], rtol=0.15)
    assert (out.flagged[0, START:-1] == slipped).all()
    assert (out.upper > out.lower)[0, START:-1][:, np.array(slipped, bool)].all()


@pytest.mark.parametrize("method", ["paper", "carry-forward", "ratio-of-means", "year-ago"])
def test_a_method_that_corrects_no_slip_keeps_flagging_it_and_does_not_learn_it(chain, engine, truth, method):
    out = engine(chain(method), sending(truth, [*truth[0, START : START + 6] * 1000, [NAN] * 3]))
    assert set(reasons(out, slice(START, START + 6))) == {"possible_unit_slip"}
    np.testing.assert_allclose(out.value[0, START + 6], truth[0, START + 6], rtol=0.3)


def test_a_tenfold_change_that_persists_is_accepted_and_stays_flagged(chain, engine, truth):
    out = engine(chain(), reported := sending(truth, truth[0, START:] / 10))
    assert reasons(out)[:3] == ["unit_slip:rescaled", "new_level_after_correction", "level_in_doubt"]
    np.testing.assert_array_equal(out.value[0, START + 1 :], reported[0, START + 1 :])
    assert out.flagged[0, START : START + 12].all()
    # It is ranked against the level before the jump.
    np.testing.assert_allclose(
        out.expected[0, START + 1 : START + 6], truth[0, START + 1 : START + 6], rtol=0.25
    )
    assert (out.risk[0, START + 1 : START + 6] > 3 * reported[0, START + 1 : START + 6]).all()


@pytest.mark.parametrize("factor", [2, POUNDS, 3, 0.4])
@pytest.mark.parametrize("start", [START, START + 1, START + 5])
def test_a_real_step_is_never_changed_and_its_doubt_fades(chain, engine, truth, factor, start):
    out = engine(chain(), reported := sending(truth, truth[0, start:] * factor, start))
    np.testing.assert_array_equal(out.value, reported)
    assert out.flagged[0, start : start + 2].all() and not out.flagged[0, -3:].any()


def test_a_unit_that_starts_with_one_head_and_grows_a_hundredfold_is_not_locked_out(chain, engine, truth):
    reported = sending(
        truth, truth[0] / truth[0, :, :1] * np.r_[[1] * 8, 101 + np.arange(48) % 9][:, None], 0
    )
    np.testing.assert_array_equal(engine(chain(), reported).value, reported)


def test_a_gross_slip_is_corrected_although_a_ratio_has_jumped_too(chain, engine, truth):
    true = (truth[0, START : START + 3] * [1, 0.8, 0.8]).round()
    out = engine(chain(), sending(truth, true * 1000))
    np.testing.assert_array_equal(out.value[0, START : START + 3], true)


def test_an_analyst_ends_a_doubt(chain, engine, truth):
    reported = sending(truth, [*truth[0, START : START + 4] * 1000, [NAN] * 3])
    overrides, confirmed = np.full_like(truth, NAN), np.zeros(truth.shape, bool)
    confirmed[0, START + 1] = True
    out = engine(chain(), reported, overrides=overrides, confirmed=confirmed)
    assert reasons(out)[:4] == ["unit_slip:rescaled", "confirmed", "accepted", "accepted"]
    np.testing.assert_allclose(out.value[0, START + 4], truth[0, START + 4] * 1000, rtol=0.15)


def test_pounds_in_two_linked_weights_blame_the_weights(chain, engine, truth):
    reported = sending(truth, truth[0, START : START + 6] * [1, POUNDS, POUNDS])
    out = engine(chain(), reported)
    np.testing.assert_allclose(out.value, truth, atol=1)
    assert out.reason[0, START + 5].tolist() == ["accepted", "pounds:rescaled", "pounds:rescaled"]
    uncorrected = engine(chain(edit={"undo_slips": False}), reported)
    np.testing.assert_array_equal(uncorrected.value[..., 0], truth[..., 0])


def test_a_running_total_is_taken_apart_from_its_second_return_and_through_new_year(chain, engine, truth):
    running = [*truth[0, 36:48].cumsum(axis=0), *truth[0, 48:].cumsum(axis=0)]
    out = engine(chain(), sending(truth, running, 36))
    assert reasons(out)[:2] == ["possible_running_total", "running_total:increase"]
    np.testing.assert_array_equal(out.value[0, START + 1 :], truth[0, START + 1 :])
    assert not out.flagged[0, 48].any()


@pytest.mark.parametrize("covered", [2, 3, 12])
def test_a_return_for_the_silent_months_too_gives_this_months_share(chain, engine, truth, covered):
    last = START + covered - 1
    out = engine(
        chain(), sending(truth, [*[[NAN] * 3] * (covered - 1), truth[0, START : last + 1].sum(axis=0)])
    )
    assert out.reason[0, last].tolist() == ["several_periods:share"] * 3
    np.testing.assert_allclose(out.value[0, last], truth[0, last], rtol=0.12)
    assert (out.lower < out.upper)[0, last].all() and reasons(out, slice(last + 1, last + 3)) == [
        "accepted"
    ] * 2


def test_copies_stay_flagged_and_are_not_learnt(chain, engine, truth):
    out = engine(chain(), sending(truth, [*[truth[0, START - 1]] * 14, [NAN] * 3]))
    assert set(reasons(out, slice(START, START + 14))) == {"copied"}
    assert out.lower[0, START + 14, 0] < 0.95 * out.value[0, START + 14, 0]


def test_a_series_that_has_always_repeated_itself_is_not_flagged(chain, engine, truth):
    assert not engine(chain(), sending(truth, [truth[0, 0]] * 56, 0)).flagged[0].any()


def test_sudden_zeros_are_flagged_unless_they_are_a_habit(chain, engine, truth):
    reported = sending(truth, np.zeros((3, 3)))
    reported[1, [5, 14, 21, 30, 39]], reported[2, 10::12] = 0, 0
    out = engine(chain(), reported)
    assert reasons(out)[:4] == [*["sudden_zero"] * 3, "accepted"]
    assert (out.risk[0, START] > 0.5 * truth[0, START]).all()
    assert out.reason[1, [5, 39], 0].tolist() == ["sudden_zero", "at_rest"]
    assert out.reason[2, [10, 22], 0].tolist() == ["sudden_zero", "at_rest"]


def test_sudden_zeros_stay_flagged_in_an_annual_survey():
    returns = pd.DataFrame({"firm": "A", "year": range(2010, 2022), "sales": [*range(500, 590, 10), 0, 0, 0]})
    survey = parse_survey('unit = "firm"\nperiod = "year"\nfrequency = "annual"\n[variables.sales]')
    assert impute(returns, survey, start="2015")["reason"].tolist()[-3:] == ["sudden_zero"] * 3


def test_a_series_with_a_past_is_estimated_however_unusual_the_period():
    """Peers whose ratio never moved all change it, which widens every forecast a thousandfold."""
    rng = np.random.default_rng(0)
    heads = np.exp(rng.normal(6, 0.05, (200, 30)))
    ratio = np.full(heads.shape, 2.0)
    ratio[0], ratio[1:, -1] = np.exp(rng.normal(1, 0.4, 30)), np.exp(rng.normal(0.7, 0.4, 199))
    keys = pd.MultiIndex.from_product([range(200), pd.period_range("2022-01", periods=30, freq="M")])
    returns = pd.DataFrame({"a": heads.ravel(), "b": (heads * ratio).ravel()}, keys.set_names(["u", "p"]))
    returns.iloc[29] = NAN
    survey = parse_survey('unit = "u"\nperiod = "p"\nvariables = { a = {}, b = { per = "a" } }')
    assert impute(returns, survey).query("unit == '0'")["status"].tolist()[-2:] == ["imputed"] * 2


def test_a_count_with_two_zeros_is_a_count_with_two_blanks(chain, engine, truth):
    reported = sending(truth, [truth[0, START] * [1, 0, 0], [0, 0, 0]])
    overrides = np.full_like(truth, NAN)
    overrides[0, START + 1, 0] = truth[0, START + 1, 0]
    out = engine(chain(), reported, overrides=overrides)
    assert out.reason[0, START].tolist() == ["accepted", *["zero_for_blank:pooled"] * 2]
    assert out.reason[0, START + 1].tolist() == ["override", *["zero_for_blank:pooled"] * 2]
    np.testing.assert_allclose(out.value, truth, rtol=0.06)


@pytest.mark.parametrize("method", ["pooled", "ratio-of-means"])
def test_a_count_of_zero_carries_no_weight(chain, engine, method):
    past = [[1, 300, 160], [2, 620, 330], [1, 290, 155]]
    out = engine(chain(method), np.array([[*past, [0, 270, 140]], [*past, [NAN, 100, NAN]]]))
    assert out.value[0, -1].tolist() == [1, 270, 140]
    assert out.value[1, -1, 0] == out.lower[1, -1, 0] == 1


def test_a_base_that_is_no_count_may_be_rounded_to_zero(chain, engine):
    variables = {"tonnes": {"decimals": 0, "count": False}, "value": {"per": "tonnes", "decimals": 0}}
    out = engine(chain(variables=variables, bounds={"value": [250, 550]}), np.array([[[1, 300], [0, 100.0]]]))
    assert out.value[0, -1].tolist() == [0, 100]


SPELLS = {
    "thousands": lambda true: true[1:7] * 1000,
    "running total": lambda true: true.cumsum(axis=0)[1:7],
    "copies": lambda true: [true[0]] * 6,
    "an unexplained jump": lambda true: true[1:2] * 4,
}


@pytest.mark.parametrize("kind", SPELLS)
def test_a_doubted_return_teaches_no_peer(chain, herds, engine, kind):
    """In a survey so small that one unit is a fifth of the evidence. The later steps of a running total are
    no larger than true moves, so they have the same small influence."""
    truth = herds(6, 44, noise=0.02)
    truth[1, START : START + 6 : 2] = NAN
    wrong = SPELLS[kind](truth[0, START - 1 :])
    beside_wrong, beside_blank = (
        engine(chain(), sending(truth, sent)) for sent in (wrong, np.multiply(wrong, NAN))
    )
    np.testing.assert_allclose(
        beside_wrong.value[1], beside_blank.value[1], rtol=0.025 if kind == "running total" else 0.01
    )


def test_an_analysts_wild_value_is_kept_flagged_and_moves_nobody(chain, herds, engine):
    truth = herds(6, 40)
    reported, overrides = truth.copy(), np.full_like(truth, NAN)
    reported[:2, 38:], overrides[0, 38] = NAN, truth[0, 38] * 10
    out, without = engine(chain(), reported, overrides=overrides), engine(chain(), reported)
    assert (out.value[0, 38] == overrides[0, 38]).all() and out.flagged[0, 38].all()
    assert set(out.reason[0, 38]) == {"override_far_off"} and (out.risk[0, 38] > truth[0, 38]).all()
    np.testing.assert_allclose(out.value[:, 39], without.value[:, 39], rtol=0.01)
    np.testing.assert_allclose(out.value[1, 38], without.value[1, 38], rtol=0.01)


@pytest.mark.parametrize("method", ["pooled", "ratio-of-means"])
def test_when_all_peers_report_zero_a_silent_unit_is_zero_until_they_resume(chain, engine, truth, method):
    reported = truth.copy()
    reported[1:, START : START + 2], reported[0, START : START + 3] = 0, NAN
    out = engine(chain(method), reported)
    assert not out.value[0, START : START + 2].any() and out.reason[0, START, 0] == "missing:peers_at_rest"
    np.testing.assert_allclose(out.value[0, START + 2], truth[0, START + 2], rtol=0.3)


def test_when_some_peers_report_zero_the_interval_reaches_it_and_the_link_falls(chain, engine, truth):
    reported = truth.copy()
    reported[0, START], reported[np.argsort(truth[1:, START, 0])[:5] + 1, START] = NAN, 0
    pooled, linked = (engine(chain(method), reported) for method in ("pooled", "ratio-of-means"))
    assert pooled.lower[0, START, 0] == 0 < pooled.value[0, START, 0]
    link = reported[1:, START, 0].sum() / reported[1:, START - 1, 0].sum()
    assert linked.value[0, START, 0] == round(truth[0, START - 1, 0] * link)
