"""The pooled method's accuracy and calibration, on seeded simulated data."""

import numpy as np
import pytest

from surveymend.data.paper_model import simulate_paper_model
from surveymend.engine.forecasters.pooled.analogues import (
    PERIODS,
    SCORE_BITS,
    Analogues,
    likeness_history,
    score_history,
    tally_likeness,
)
from surveymend.engine.panel.state import Memory


def hide(truth, share=0.1, seed=1, since=24):
    hidden = np.random.default_rng(seed).random(truth.shape[:2]) < share
    hidden[:, :since] = False
    return np.where(hidden[..., None], np.nan, truth), hidden


def log_error(out, truth, where):
    return np.abs(np.log(out.value / truth))[where].mean()


def covered(out, truth):
    return (out.lower <= truth) & (truth <= out.upper)


def test_intervals_and_p_values_are_calibrated(chain, herds, engine):
    truth = herds(300, 60)
    reported, hidden = hide(truth)
    out = engine(chain(), reported)
    assert 0.935 <= covered(out, truth)[hidden].mean() <= 0.965
    p_values = out.p_value[:, 24:][~hidden[:, 24:]]
    for level, least, most in ((0.01, 0.003, 0.016), (0.05, 0.035, 0.065), (0.5, 0.45, 0.55)):
        assert least <= (p_values < level).mean() <= most


@pytest.mark.parametrize("spread", [0, 0.4])
def test_a_shock_to_every_unit_is_followed_and_raises_few_alarms(chain, herds, engine, spread):
    truth = herds(300, 44)
    truth[:, 40:] = (truth[:, 40:] * np.random.default_rng(2).lognormal(-2.3, spread, (300, 1, 1))).round()
    reported, hidden = hide(truth, 0.2)
    out = engine(chain(), reported)
    for month in (40, 41, 43):
        assert abs(np.log(out.value / truth)[hidden[:, month], month].mean()) < 0.15
        assert covered(out, truth)[hidden[:, month], month].mean() >= 0.85
        assert (out.p_value[:, month] < 0.01).mean() <= 0.05
    assert (out.status[:, 40:] == "corrected").mean() < 0.005


def test_the_test_keeps_its_level_over_decades(engine):
    """The base of this model has a wandering trend, under which the starting coefficients lag behind."""
    survey, truth = simulate_paper_model(150, 300)
    assert 0.003 <= (engine(survey.with_method("pooled"), truth).p_value[:, -60:] < 0.01).mean() <= 0.013


def test_intervals_widen_when_nobody_has_answered(chain, herds, engine):
    coverage = []
    for seed in range(12):
        truth = herds(30, 36, seed, noise=0.02)
        reported = truth.copy()
        reported[:, -1] = np.nan
        coverage.append(covered(engine(chain(), reported), truth)[:, -1].mean())
    assert np.mean(coverage) >= 0.88


@pytest.mark.parametrize("busy_months", [[11], [4, 5, 6, 7]])
def test_one_units_sharp_season_is_learnt(chain, herds, engine, busy_months):
    truth = herds(20, 48)
    truth[0, np.isin(np.arange(48) % 12, busy_months)] *= 10
    reported = truth.copy()
    reported[0, [36 + busy_months[0], 24 + busy_months[-1] + 1]] = np.nan
    out = engine(chain(), reported)
    np.testing.assert_allclose(out.value[0, 12:], truth[0, 12:], rtol=0.35)


def test_a_survey_of_one_unit(chain, herds, engine):
    truth = herds(1, 120)
    reported, hidden = hide(truth, 0.3)
    pooled, carried = (engine(chain(method), reported) for method in ("pooled", "carry-forward"))
    assert log_error(pooled, truth, hidden) < log_error(carried, truth, hidden)
    assert covered(pooled, truth)[hidden].mean() >= 0.85


def test_a_new_unit_starts_from_its_group(chain, herds, engine):
    truth = herds(40, 40)
    reported = truth.copy()
    reported[0, :38], reported[0, 38, 1:], reported[0, 39] = np.nan, np.nan, np.nan
    out = engine(chain(), reported)
    assert out.reason[0, 38].tolist() == ["untested", "missing:group_ratio", "missing:group_ratio"]
    assert out.reason[0, 39, 0] == "missing:group_model"
    np.testing.assert_allclose(out.value[0, 38:], truth[0, 38:], rtol=0.3)


def test_it_learns_which_units_move_together(chain, herds, engine):
    truth = herds(60, 72, noise=0.02)
    regions = np.random.default_rng(3).lognormal(0, 0.1, (6, 72, 1))
    truth = (truth * np.tile(regions, (10, 1, 1))).round()
    reported, hidden = hide(truth, since=48)
    assert log_error(engine(chain(), reported), truth, hidden) < 0.065  # the regions' shocks alone are 0.08


def test_a_units_other_groups_inform_it(chain, herds, engine):
    unit, group = np.arange(400) // 2, np.arange(400) % 2
    truth = (
        herds(400, 36, noise=0.02) * np.random.default_rng(4).lognormal(0, 0.1, (200, 36, 1))[unit]
    ).round()
    reported, hidden = hide(truth)
    linked, apart = (engine(chain(), reported, group=group, unit=units) for units in (unit, None))
    assert log_error(linked, truth, hidden) < 0.75 * log_error(apart, truth, hidden)


def test_analogues_equal_a_ridge_regression_on_the_other_units():
    rng, members = np.random.default_rng(5), {0: np.arange(9)}
    scores = rng.integers(-80, 81, (PERIODS + 1, 9, 1)).astype(np.int8)
    sums = tally_likeness(score_history(scores, Memory({}, 9)), members, 1)
    model = Analogues(scores, likeness_history(sums, Memory({}, 1)), members, Memory({}, 9))
    model.errors[:] = rng.normal(size=model.errors.shape)
    u = scores[..., 0] / 2**SCORE_BITS
    weights = np.diag(0.98 ** np.arange(PERIODS, 0, -1))
    others, strength = u[:-1, 1:], 2 * ((u[:-1] ** 2).sum(axis=1).mean() + 5)
    slopes = np.linalg.solve(
        others.T @ weights @ others + strength * np.eye(8), others.T @ weights @ model.errors[0, 0]
    )
    assert model.predict(PERIODS)[0, 0] == pytest.approx(u[-1, 1:] @ slopes, abs=1e-6)


def test_models_and_diagnostics_are_described(chain, herds, engine):
    reported = herds(30, 60)
    reported[0] = np.nan
    out = engine(chain(), reported)
    models = out.model.coefficients()
    assert np.isnan(models.values["coefficient"]).all(axis=1).tolist() == [True] + [False] * 29
    checks = out.model.diagnostics()
    assert set(checks.labels["test"]) == {"ljung_box", "jarque_bera"}
    assert (checks.values["p_value"][1:] < 0.01).mean() < 0.15
