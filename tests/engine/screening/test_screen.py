"""Wrong returns: which value is blamed, what replaces it, and what it leaves behind."""

import numpy as np
import pytest

NAN = np.nan


@pytest.fixture(scope="module")
def truth(herds):
    return herds(30, 44)


def damaged(truth, factors, month=40):
    """Series i has its return for `month` multiplied by factors[i]."""
    reported = truth.copy()
    reported[: len(factors), month] = (reported[: len(factors), month] * factors).round(3)
    return reported


@pytest.mark.parametrize("power", [10, 100, 1000, 0.01, 0.001])
def test_unit_slips_are_undone(chain, engine, truth, power):
    slipped = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [0, 1, 1], [1, 1, 1]], bool)
    out = engine(chain(), damaged(truth, np.where(slipped, power, 1)))
    np.testing.assert_array_equal(out.value[:, 40], truth[:, 40])
    np.testing.assert_array_equal(out.reason[:5, 40] == "unit_slip:rescaled", slipped)
    assert (out.p_value[:4, 40] == 0).all() and 0 < out.p_value[4, 40] < 0.01


def test_a_fall_to_a_tenth_is_undone_only_where_it_breaks_a_bound(chain, engine, truth):
    slipped = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [0, 1, 1], [1, 1, 1]], bool)
    out = engine(chain(), damaged(truth, np.where(slipped, 0.1, 1)))
    np.testing.assert_array_equal(out.value[:4, 40], truth[:4, 40])
    assert set(out.status[4, 40]) == {"reported"} and out.flagged[4, 40].all()


def test_the_papers_clipping_bends_no_weight_to_a_count_in_thousands(chain, engine, truth):
    out = engine(chain("paper"), damaged(truth, [[1000, 1, 1]]))
    np.testing.assert_array_equal(out.value[0, 40, 1:], truth[0, 40, 1:])
    assert out.reason[0, 40, 0].startswith("implausible:")


def test_only_the_wrong_variable_is_replaced(chain, engine, truth):
    wrong = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [0, 1, 1]], bool)
    out = engine(chain(), damaged(truth, np.where(wrong, 2.7, 1)))
    np.testing.assert_array_equal(out.reason[:4, 40] == "out_of_bounds:pooled", wrong)
    np.testing.assert_allclose(out.value[:4, 40], truth[:4, 40], rtol=0.06)


@pytest.mark.parametrize("method", ["pooled", "paper"])
@pytest.mark.parametrize("bounded", [True, False])
def test_an_absurd_value_beside_a_gap_affects_only_its_own_cell(chain, engine, truth, method, bounded):
    reported = truth.copy()
    reported[0, 40], reported[1, 40, :2], reported[2, 40, 1:] = [1e10, NAN, NAN], [1e10, NAN], [NAN, 1e10]
    reported[3, 41:] = NAN
    out = engine(chain(method, **({} if bounded else {"bounds": {}})), reported)
    np.testing.assert_allclose(out.value[:, 40:42], truth[:, 40:42], rtol=0.5)
    assert (out.status[:, 40] == "corrected").sum() == 3


def test_a_surprising_value_is_flagged_and_kept_unless_asked(chain, engine, truth):
    reported = damaged(truth, [[0.85, 1, 1], [2.5, 2.5, 2.5]])
    flagged, replaced = (engine(chain(edit={"incompatible": how}), reported) for how in ("flag", "replace"))
    np.testing.assert_array_equal(flagged.value, reported)
    assert flagged.reason[:2, 40].tolist() == [["suspect", "accepted", "accepted"], ["suspect"] * 3]
    assert replaced.reason[0, 40].tolist() == ["incompatible:pooled", "accepted", "accepted"]
    np.testing.assert_allclose(replaced.value[:2, 40], truth[:2, 40], rtol=0.2)
    assert flagged.risk[1, 40, 0] > 20 * flagged.risk[1, 39, 0]


@pytest.mark.parametrize("factor", [3, 0.3, 1000])
def test_a_wrong_return_does_not_contaminate_later_months(chain, engine, truth, factor):
    gap = damaged(truth, [[NAN] * 3], month=41)
    clean, spoilt = engine(chain(), gap), engine(chain(), damaged(gap, [[factor] * 3]))
    np.testing.assert_allclose(spoilt.value[0, 41], clean.value[0, 41], rtol=0.06)
    assert set(spoilt.reason[0, 42:].ravel()) == {"accepted"}


@pytest.mark.parametrize("method", ["pooled", "paper", "ratio-of-means"])
@pytest.mark.parametrize("incompatible", ["flag", "replace"])
@pytest.mark.parametrize("factor", [3, 10, 0.1])
def test_a_change_of_level_is_accepted_in_its_second_month(
    chain, herds, engine, method, incompatible, factor
):
    truth = herds(10, 100)
    truth[0, 94:] = (truth[0, 94:] * factor).round()
    out = engine(
        chain(method, edit={"incompatible": incompatible, "alpha": 0.001}),
        damaged(truth, [[NAN] * 3], month=99),
    )
    assert set(out.status[0, 95:99].ravel()) == {"reported"}
    np.testing.assert_allclose(out.value[0, 99], truth[0, 99], rtol=0.5)


def test_the_same_slip_twice_does_not_lock_out_the_true_level(chain, engine, truth):
    out = engine(chain(), damaged(damaged(truth, [[10] * 3]), [[10] * 3], month=41))
    np.testing.assert_array_equal(out.value[0, 42:], truth[0, 42:])
    assert out.risk[0, 41, 0] > truth[0, 41, 0]


@pytest.mark.parametrize(("factor", "reason"), [(-1, "negative:sign_changed"), (-5, "negative:pooled")])
def test_a_negative_value_is_replaced(chain, engine, truth, factor, reason):
    out = engine(chain(), damaged(truth, [[1, factor, 1]]))
    assert out.reason[0, 40].tolist() == ["accepted", reason, "accepted"]
    assert out.p_value[0, 40] == 0


@pytest.mark.parametrize("method", ["pooled", "paper"])
def test_overrides(chain, engine, truth, method):
    reported = damaged(truth, [[10, 10, 10], [1, 1, 1], [1, 1, 0.5], [1, NAN, NAN]])
    overrides = np.full_like(reported, NAN)
    overrides[0, 40], overrides[1, 40, 1] = reported[0, 40], 7
    overrides[2, 40, 2], overrides[3, 40, 0] = truth[2, 40, 2], truth[3, 40, 0] * 2
    out = engine(chain(method, edit={"alpha": 1e-6}), reported, overrides=overrides)
    np.testing.assert_array_equal(
        out.value[:3, 40], np.where(np.isnan(overrides), reported, overrides)[:3, 40]
    )
    assert out.reason[0, 40].tolist() == ["confirmed"] * 3
    assert out.reason[1, 40].tolist() == ["accepted", "override_breaks_bound", "accepted"]
    assert (out.reason[2, 40, 2], out.status[2, 40, 2], out.p_value[2, 40]) == ("override", "overridden", 0)
    np.testing.assert_allclose(out.value[3, 40], truth[3, 40] * 2, rtol=0.3)
