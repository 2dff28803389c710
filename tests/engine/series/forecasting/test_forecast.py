import numpy as np
import pandas as pd
import pytest
from scipy.optimize import approx_fprime, minimize
from scipy.signal import lfilter
from statsmodels.tsa.api import VAR
from statsmodels.tsa.statespace.sarimax import SARIMAX
from statsmodels.tsa.vector_ar.var_model import forecast as var_forecast

from surveymend.config import InputError, Survey
from surveymend.engine.series.forecasting import forecast

MONTHS = pd.period_range(end="2024-06", periods=120, freq="M")
NOISE = np.random.default_rng(4).normal(size=(120, 3))
WALK = pd.Series(100 + NOISE[:, 0].cumsum(), MONTHS, name="sales")


def walk(targets=None, history=WALK, **options):
    return forecast(history, targets, **{"order": (0, 1, 0)} | options)


def test_a_seasonal_arima_with_a_gap_agrees_with_statsmodels():
    history = pd.Series(lfilter([1, -0.4], np.convolve([1, -1], np.r_[1, [0] * 11, -1]), NOISE[:, 0]), MONTHS)
    history.iloc[50] = np.nan
    ours = forecast(1e9 * history, order=(0, 1, 1), seasonal_order=(1, 1, 0), steps=15)
    theirs = SARIMAX(history, order=(0, 1, 1), seasonal_order=(1, 1, 0, 12)).fit(disp=False).get_forecast(15)
    np.testing.assert_allclose(ours.values / 1e9, theirs.predicted_mean, atol=0.01)
    np.testing.assert_allclose(ours.std_errors / 1e9, theirs.se_mean * (106 / 104) ** 0.5, rtol=2e-3)
    assert ours.residual_df == 104
    assert "1 period(s)" in ours.notes[0]


SEASONAL = pd.Series(
    100 - 12.0 * (MONTHS.month == 6) + 0.7 * NOISE[:, 0].cumsum() + 0.3 * NOISE[:, 1], MONTHS
)[:-1]


def test_standard_errors_allow_for_the_latest_junes_being_missing():
    history = SEASONAL.mask(SEASONAL.index.astype(str).isin(["2022-06", "2023-06"]))
    orders = {"order": (0, 1, 1), "seasonal_order": (1, 1, 0, 12)}
    ours, theirs = forecast(history, steps=14, **orders), SARIMAX(history, **orders).fit(disp=False)
    scale = (1 + 2 / ours.residual_df) ** 0.5
    np.testing.assert_allclose(ours.std_errors, theirs.get_forecast(14).se_mean * scale, rtol=5e-3)
    assert ours.std_errors.iloc[0] > 1.2 * forecast(SEASONAL, **orders).std_errors.iloc[0]

    # A target on the first step is one more observation, which tests the covariances too.
    steered, extended = (
        forecast(history, "2024-06 = 85", steps=14, **orders),
        theirs.append([85.0]).get_forecast(13),
    )
    np.testing.assert_allclose(steered.values[1:], extended.predicted_mean, atol=0.02)
    np.testing.assert_allclose(steered.std_errors[1:], extended.se_mean * scale, rtol=5e-3)


def test_a_month_that_was_never_seen_is_not_forecast_with_confidence():
    history = SEASONAL.mask(SEASONAL.index.month == 6)
    result = forecast(history, order=(0, 1, 1), seasonal_order=(0, 1, 1))
    assert result.std_errors["2024-06"] > 100 and result.std_errors["2024-07"] < 3
    assert "1 period(s) of the forecast are in a season that the history never has" in result.notes[-1]


@pytest.mark.parametrize(
    ("shape", "log", "name"),
    [
        (lambda t: 0 * t, False, "constant"),
        (lambda t: 0 * t + 7.1, True, "constant"),
        (lambda t: 1e9 - 2.5 * t, False, "a straight line"),
        (lambda t: 3 * 1.01**t, True, "a straight line"),
        (lambda t: 5.0 + t % 12, False, "the same every year"),
        (lambda t: t + 9.0 * (t % 12 == 3), False, "a straight line with a fixed season"),
    ],
)
def test_a_series_with_no_errors_gets_its_obvious_forecast(shape, log, name):
    history = pd.Series(shape(np.arange(120.0)), MONTHS).mask(np.arange(120) == 40)
    result = forecast(history, log=log)
    np.testing.assert_allclose(result.values, shape(np.arange(120.0, 132)), rtol=1e-11)
    assert f"The history is {name}," in result.summary() and not result.std_errors.any()
    assert forecast(history, f"2024-07 = {float(shape(120.0))!r}", log=log).values.equals(result.values)
    with pytest.raises(InputError, match="cannot all be met"):
        forecast(history, "2024-07 = 1234", log=log)


def test_the_automatic_choice_finds_a_season_and_a_trend():
    quarters = pd.period_range("2000Q1", periods=68, freq="Q")
    signal = 50 + 0.5 * np.arange(68) + np.tile([8, -3, -9, 4], 17)
    result = forecast(pd.Series(signal[:60] + 0.5 * NOISE[:60, 1], quarters[:60]), steps=8)
    np.testing.assert_allclose(result.values, signal[60:], atol=1)


def test_a_random_walk_steered_to_one_value_is_a_bridge():
    result, step = walk("2024-12 = 130"), np.arange(1, 7)
    np.testing.assert_allclose(result.values[:6], WALK.iloc[-1] + (130 - WALK.iloc[-1]) * step / 6)
    variance = np.mean(np.diff(WALK) ** 2)
    np.testing.assert_allclose(result.std_errors[:6] ** 2, variance * step * (6 - step) / 6, rtol=1e-3)


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize(
    ("targets", "gap"),
    [
        ("sum(2024) = 1250", lambda z: z["2024"].sum() - 1250),  # half observed
        ("sales: mean(2025Q1) = 99", lambda z: z["2025-01":"2025-03"].mean() - 99),
        ("SUM(2024-10/2025-09)=1.2e3", lambda z: z["2024-10":"2025-09"].sum() - 1200),
        ("2025-06 - 2024-12 = -5", lambda z: z["2025-06"] - z["2024-12"] + 5),
        ("sum(2025) = 1.03 * sum(2024) + 2", lambda z: z["2025"].sum() - 1.03 * z["2024"].sum() - 2),
        ({"2025-01": 90, "2025-02": (95, 1e-5)}, lambda z: abs(z["2025-01"] - 90) + abs(z["2025-02"] - 95)),
        (pd.Series([120], pd.PeriodIndex(["2024-09"], freq="M")), lambda z: z["2024-09"] - 120),
    ],
)
def test_exact_targets_are_met(targets, gap, log):
    result = walk(targets, log=log)
    assert gap(pd.concat([WALK, result.values])) == pytest.approx(0, abs=1e-6)
    np.testing.assert_allclose(result.targets["restricted"], result.targets["value"], atol=1e-6)


def test_two_equally_good_forecasts_are_averaged():
    own = walk(steps=1)
    result = walk(own.to_frame().assign(value=own.values + 2), steps=1)
    assert result.values.iloc[0] == pytest.approx(own.values.iloc[0] + 1)
    assert result.std_errors.iloc[0] == pytest.approx(own.std_errors.iloc[0] / 2**0.5)


def test_a_percentage_is_of_the_target():
    assert walk("2024-12 = 200 +- 2%").targets["std_error"].iloc[0] == 4


def test_in_logs_a_sum_is_met_by_the_likeliest_path():
    start = np.log(WALK.iloc[-1])
    best = minimize(
        lambda z: np.sum(np.diff(z, prepend=start) ** 2),
        np.full(6, start),
        constraints={"type": "eq", "fun": lambda z: np.exp(z).sum() / 2000 - 1},
        options={"ftol": 1e-14},
    )
    result = walk("sum(2024-07/2024-12) = 2000", log=True, steps=6)
    np.testing.assert_allclose(result.values, np.exp(best.x), rtol=1e-4)


def test_a_fiscal_history_reads_targets_in_its_own_calendar():
    history = WALK.set_axis(pd.period_range(end="2024Q4", periods=120, freq="Q-MAR"))
    values = walk(["sum(2025) = 400", "2025Q1 = 99"], history).values
    assert (values.index[0].qyear, values.sum(), values.iloc[0]) == pytest.approx((2025, 400, 99))


def test_contradictory_targets_need_relaxing():
    targets = ["2024-12 = 90", "2024-12 = 110"]
    with pytest.raises(InputError, match="cannot all be met"):
        walk(targets)
    relaxed = walk(targets, relax=True)
    stated = walk([f"{target} ± {relaxed.added_variance**0.5}" for target in targets])
    assert stated.p_value == pytest.approx(0.05)
    np.testing.assert_allclose(relaxed.values, stated.values)


class TestVar:
    history = pd.DataFrame(
        lfilter([1], [1, -0.5, 0.2], NOISE[:, :2] @ [[1, 5], [0, 8]], axis=0) + np.array([20, 300]),
        MONTHS,
        ["a", "b"],
    )

    @pytest.fixture
    def _unwidened(self, monkeypatch):
        monkeypatch.setattr("surveymend.engine.series.forecasting.var._WIDEST", 1)

    @staticmethod
    def from_coefficients(fit, steps, summed=False):
        """The covariance that they add to the last step, by the delta method on statsmodels' own."""

        def last(flat):
            constant, *lags = np.split(flat.reshape(fit.params.shape), range(1, len(fit.params), 2))
            path = var_forecast(fit.endog, np.array(lags).mT, constant, steps, np.ones((steps, 1)))
            return path.sum(axis=0) if summed else path[-1]

        slopes = approx_fprime(fit.params.ravel(), last, 1e-7)
        return slopes @ fit.cov_params() @ slopes.T

    def test_it_agrees_with_statsmodels(self, _unwidened):
        ours, theirs = forecast(self.history, lags=2, steps=5), VAR(self.history.to_numpy()).fit(2)
        np.testing.assert_allclose(ours.values, theirs.forecast(self.history.to_numpy(), 5))
        expected = [
            np.diag(theirs.mse(5)[step] + self.from_coefficients(theirs, step + 1)) for step in range(5)
        ]
        np.testing.assert_allclose(ours.std_errors**2, expected, rtol=1e-5)

    def test_intervals_cover_after_a_short_history_that_no_var_made(self):
        inside = []
        for seed in range(60):
            rng = np.random.default_rng(seed)
            values = rng.standard_t(3, (60, 2)) + rng.normal(0, 0.3, (60, 2)).cumsum(axis=0)
            frame = forecast(pd.DataFrame(values[:48], MONTHS[:48], ["a", "b"])).to_frame()
            inside.append(
                (frame["lower"] <= values[48:].ravel("F")) & (values[48:].ravel("F") <= frame["upper"])
            )
        assert 0.92 < np.mean(inside) < 0.98

    def test_a_variable_that_is_a_straight_line_goes_on_as_one(self):
        result = forecast(self.history.assign(b=np.arange(120.0)), steps=3)
        np.testing.assert_allclose(result.values["b"], [120, 121, 122], rtol=1e-6)

    def test_a_target_on_one_variable_moves_the_other(self, _unwidened):
        result, theirs = (
            forecast(self.history, "a: 2024-09 = 23", lags=2),
            VAR(self.history.to_numpy()).fit(2),
        )
        mse = theirs.mse(3)[2] + self.from_coefficients(theirs, 3)
        move = (result.values - result.unrestricted).loc["2024-09"]
        assert move["b"] == pytest.approx(move["a"] * mse[0, 1] / mse[0, 0], rel=1e-5)

    def test_integrated_variables_are_forecast_through_their_differences(self, _unwidened):
        levels = self.history.cumsum()
        ours, theirs = forecast(levels, lags=1, steps=4), VAR(self.history.to_numpy()[1:]).fit(1)
        steps = theirs.forecast(self.history.to_numpy(), 4)
        np.testing.assert_allclose(ours.values, levels.to_numpy()[-1] + steps.cumsum(axis=0))
        variances = sum(np.diag(psi @ theirs.sigma_u @ psi.T) for psi in theirs.ma_rep(3).cumsum(axis=0))
        variances += np.diag(self.from_coefficients(theirs, 4, summed=True))
        np.testing.assert_allclose(ours.std_errors.iloc[-1] ** 2, variances, rtol=1e-5)

    def test_a_units_forecast_keeps_its_bounds_and_a_constant_ratio(self):
        variables = {"heads": {}, "kg": {"per": "heads"}, "meat": {"per": "kg"}}
        survey = Survey(unit="u", period="p", variables=variables, bounds={"kg": [250, 550]})
        heads = 100 * np.exp(0.02 * NOISE[:, 0] + 0.3 * np.sin(np.pi * MONTHS.month.to_numpy() / 6))
        history = pd.DataFrame({"heads": heads, "kg": heads * (500 + 15 * NOISE[:, 1])}, MONTHS)
        history["meat"] = history["kg"] / 2
        history.iloc[30] = 0
        result = forecast(history, "kg: 2024-12 = 90000", survey=survey)
        values = result.values
        assert "seasonal dummies" in result.model
        assert values.loc["2024-12", "kg"] == pytest.approx(90000)
        assert (values["kg"] / values["heads"]).between(250, 550.2).all()
        np.testing.assert_allclose(values["meat"], values["kg"] / 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: walk("2025 = 7"), r"2025 is 12 months. Write sum\(2025\)"),
        (lambda: walk("2025-13 = 7"), '"2025-13" is not a period'),
        (lambda: walk("2025-12"), "one equals sign"),
        (lambda: walk("2025-12 = 1,200"), '",200" cannot be read'),
        (lambda: walk("2025-12 ="), "a side is empty"),
        (lambda: walk("2025-12 = 1e999"), "too large"),
        (lambda: walk("max(2025) = 7"), 'no function "max"'),
        (lambda: walk("2024-01 = 7"), "no period after 2024-06"),
        (lambda: walk("2025-01 - 1990-01 = 7"), "needs 1990-01"),
        (lambda: walk("2205-01 = 7"), "Check its year"),
        (lambda: walk("sale: 2025-01 = 7"), 'Did you mean "sales"'),
        (lambda: walk("2025-01 = -7", log=True), "cannot all be met"),
        (lambda: walk(history=WALK - 100, log=True), "no logarithm"),
        (lambda: walk(history=WALK.iloc[:5]), "too short"),
        (lambda: walk(history=WALK.set_axis(pd.period_range("2024", periods=120, freq="D"))), "is in days"),
        (lambda: walk(history=WALK.iloc[:14], seasonal_order=(0, 1, 1)), "needs 4 more"),
        (lambda: walk(order=(1, 1)), "three whole numbers"),
        (lambda: walk(alpha=5), "alpha is 5"),
        (lambda: forecast(TestVar.history, "2025-01 = 7"), "say which variable"),
        (
            lambda: forecast(
                TestVar.history, survey=Survey(unit="u", period="p", variables={"a": {}, "c": {}})
            ),
            'no column "c"',
        ),
        (lambda: forecast(TestVar.history.iloc[:9]), "too short for a VAR"),
    ],
)
def test_mistakes_are_explained(call, message):
    with pytest.raises(InputError, match=message):
        call()
