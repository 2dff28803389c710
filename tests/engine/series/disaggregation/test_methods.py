"""Each method against its definition, computed densely."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import toeplitz
from scipy.optimize import minimize
from scipy.stats import chi2

from surveymend.engine import restrict
from surveymend.engine.series.disaggregation import disaggregate, guerrero
from surveymend.engine.series.disaggregation.options import METHODS
from surveymend.engine.series.disaggregation.smoothing import lisman_sandee_matrix
from surveymend.engine.series.forecasting.arima import fit_arima

pytestmark = pytest.mark.filterwarnings("ignore:The input has no negative values")


def sums(years, ratio=4):
    return np.kron(np.eye(years), np.ones(ratio))


def annual(values):
    return pd.Series(values, pd.period_range("1920", periods=len(values), freq="Y"), dtype=float)


def bordered(y, differences):
    """Boot-Feibes-Lisman by Lagrange multipliers."""
    c = sums(len(y))
    d = np.diff(np.eye(c.shape[1]), differences, axis=0)
    system = np.block([[d.T @ d, c.T], [c, np.zeros((len(y), len(y)))]])
    return np.linalg.solve(system, np.r_[np.zeros(c.shape[1]), y])[: c.shape[1]]


def textbook_lisman_sandee(y):
    wave = (1 - np.cos(np.pi / 4)) / 2, np.cos(np.pi / 4) / 2
    e, f = ((1 / 4 + w) / 2 for w in wave)
    a, d = (1 / 4 - e + 3 / 32) / 2, (1 / 4 - e - 3 / 32) / 2
    b, c = (1 / 4 - f + 1 / 32) / 2, (1 / 4 - f - 1 / 32) / 2
    matrix = np.array([[a, e, d], [b, f, c], [c, f, b], [d, e, a]])
    padded = np.r_[2 * y[0] - y[1], y, 2 * y[-1] - y[-2]]
    return np.concatenate([matrix @ padded[year : year + 3] for year in range(len(y))])


@st.composite
def problems(draw):
    random = np.random.default_rng(draw(st.integers(0, 10**6)))
    frequency, low_frequency, ratio = draw(
        st.sampled_from([("Q", "Y", 4), ("M", "Y", 12), ("M", "Q", 3), ("M", "Y-MAR", 12), ("Q", "Y-JUN", 4)])
    )
    count, before, after = draw(st.integers(5, 8)), draw(st.integers(0, 5)), draw(st.integers(0, 5))
    named = {
        "sum": np.ones(ratio),
        "mean": np.ones(ratio) / ratio,
        "first": np.eye(ratio)[0],
        "last": np.eye(ratio)[-1],
        "weights": random.uniform(0.1, 2, ratio),
    }
    conversion = draw(st.sampled_from(list(named)))
    size = 10.0 ** draw(st.integers(-4, 12))
    low = pd.Series(
        size * random.uniform(0.05, 2, count), pd.period_range("2001", periods=count, freq=low_frequency)
    )
    if draw(st.booleans()):
        low.iloc[2] = np.nan
    index = pd.period_range(
        low.index[0].asfreq(frequency, "start") - before, periods=before + count * ratio + after
    )
    indicator = pd.Series(10.0 ** draw(st.integers(-3, 9)) * random.lognormal(0, 0.5, len(index)), index)
    weights = named[conversion]
    return low, indicator, weights if conversion == "weights" else conversion, weights, before


@pytest.mark.parametrize("method", METHODS)
def test_every_method_keeps_its_totals(method):
    @settings(max_examples=4 if method == "guerrero" else 25)
    @given(problems(), st.sampled_from([None, 0.0]), st.sampled_from([1, 2]))
    def check(problem, lower_bound, differences):
        low, indicator, conversion, weights, before = problem
        options = {"lower_bound": lower_bound, "differences": differences, "order": (1, 1, 0)}
        values = disaggregate(low, indicator, method, conversion, **options).values
        assert values.index.equals(indicator.index)
        assert np.isfinite(values).all()
        totals = (
            values.iloc[before : before + len(low) * len(weights)].to_numpy().reshape(len(low), -1) @ weights
        )
        np.testing.assert_allclose(totals[low.notna()], low.dropna(), rtol=1e-9)
        assert lower_bound is None or values.min() >= 0

    check()


def test_second_differences_keep_the_totals_over_a_century_of_months(simulate):
    low, indicator, _ = simulate(100, "M")
    values = disaggregate(low, indicator, "denton-cholette", differences=2).values
    np.testing.assert_allclose(sums(100, 12) @ values, low, rtol=1e-12)


@pytest.mark.parametrize(
    ("method", "options", "polynomial"),
    [
        ("ols", {}, [1]),
        ("chow-lin", {"rho": 0.7}, None),
        ("chow-lin", {"rho": 1}, [1, -1]),
        ("fernandez", {}, [1, -1]),
        ("fernandez", {"differences": 2}, [1, -2, 1]),
        ("litterman", {"rho": 0.4}, [1, -1.4, 0.4]),
    ],
)
def test_the_structured_solution_is_the_restriction_kernels(simulate, method, options, polynomial):
    low, indicator, _ = simulate(9)
    low, c = low.iloc[1:-1], sums(9)[1:-1]
    if polynomial is None:
        s = toeplitz(0.7 ** np.arange(36)) / (1 - 0.49)
    else:
        d = np.tril(toeplitz(np.r_[polynomial, np.zeros(36 - len(polynomial))]))
        s = np.linalg.inv(d.T @ d)
    x, inverse = np.column_stack([np.ones(36), indicator]), np.linalg.inv(c @ s @ c.T)
    beta_covariance = np.linalg.inv(x.T @ c.T @ inverse @ c @ x)
    beta = beta_covariance @ x.T @ c.T @ inverse @ low.to_numpy()
    kernel = restrict(x @ beta, s, c, low)
    unexplained = x - s @ c.T @ inverse @ c @ x
    covariance = (
        kernel.statistic / (7 - 2) * (kernel.covariance + unexplained @ beta_covariance @ unexplained.T)
    )

    result = disaggregate(low, indicator, method, **options)
    np.testing.assert_allclose(result.values, kernel.mean, rtol=1e-7)
    np.testing.assert_allclose(result.std_errors, np.sqrt(np.diag(covariance)), rtol=1e-5)


def test_an_observed_stock_has_no_error(simulate):
    _, indicator, truth = simulate()
    errors = disaggregate(annual(truth.to_numpy()[3::4]), indicator, "fernandez", "last").std_errors
    assert ((errors == 0) == (errors.index.quarter == 4)).all()


@pytest.mark.parametrize("method", ["chow-lin", "litterman"])
def test_no_fixed_rho_is_likelier_than_the_estimate_on_irregular_spans(simulate, method):
    _, indicator, truth = simulate(8, "M", ar=(1, -1.3, 0.35), seed=3)
    cuts = np.r_[2, 2 + np.cumsum([12, 7, 3, 12, 9, 14, 6, 12, 5, 10])]
    pieces = [truth.iloc[a:b] for a, b in zip(cuts[:-1], cuts[1:] - np.arange(10) % 2, strict=True)]
    low = pd.Series({f"{piece.index[0]}/{piece.index[-1]}": piece.sum() for piece in pieces})
    best = disaggregate(low, indicator, method)
    others = [*np.linspace(0, 0.999, 15), min(best.rho + 1e-3, 0.999), max(best.rho - 1e-3, 0)]
    assert all(
        disaggregate(low, indicator, method, rho=r).log_likelihood <= best.log_likelihood + 1e-9
        for r in others
    )


class TestLismanSandee:
    def test_the_weights_are_the_published_ones(self):
        a, b, c, d, e, f = 0.073, -0.010, -0.042, -0.021, 0.198, 0.302
        published = [[a, e, d], [b, f, c], [c, f, b], [d, e, a]]
        np.testing.assert_allclose(lisman_sandee_matrix(np.ones(4)), published, atol=6e-4)

    def test_against_the_textbook(self, simulate):
        low = simulate()[0]
        result = disaggregate(low, method="lisman-sandee")
        np.testing.assert_allclose(result.values, textbook_lisman_sandee(low.to_numpy()))
        assert result.std_errors.isna().all()

    @pytest.mark.parametrize("to", [4, 12])
    def test_a_trend_stays_linear_through_the_end_years_and_a_gap(self, to):
        values = disaggregate(annual([10, 20, np.nan, 40, 50, np.nan]), method="lisman-sandee", to=to).values
        np.testing.assert_allclose(np.diff(values), 10 / to**2)

    def test_an_alternating_series_becomes_a_sinusoid(self):
        values = disaggregate(annual([1, -1] * 3), method="lisman-sandee").values
        integral = -np.diff(np.cos(np.pi * np.arange(25) / 4)) / 2
        np.testing.assert_allclose(values.iloc[4:-4], integral[4:-4])


@pytest.mark.parametrize("differences", [1, 2])
def test_boot_feibes_lisman_solves_the_bordered_system(simulate, differences):
    low = simulate()[0]
    result = disaggregate(low, method="boot-feibes-lisman", differences=differences)
    np.testing.assert_allclose(result.values, bordered(low.to_numpy(), differences))


@pytest.mark.parametrize(
    ("method", "smooth"),
    [("vangrevelinghe", textbook_lisman_sandee), ("ginsburgh", lambda y: bordered(y, 1))],
)
def test_the_two_step_methods_follow_their_formula(simulate, method, smooth):
    low, x, _ = simulate()
    totals = sums(10) @ x.to_numpy()
    slope = np.polyfit(totals, low, 1)[0]
    expected = smooth(low.to_numpy()) + slope * (x - smooth(totals))
    np.testing.assert_allclose(disaggregate(low, x, method).values, expected)


@pytest.mark.parametrize("method", ["vangrevelinghe", "ginsburgh", "guerrero", "chow-lin", "litterman"])
def test_an_exact_relation_is_recovered(simulate, method):
    x = simulate()[1]
    result = disaggregate(annual(sums(10) @ (3 + 2 * x.to_numpy())), x, method, order=(0, 1, 0))
    np.testing.assert_allclose(result.values, 3 + 2 * x)


class TestGuerrero:
    def first_stage(self, low, x):
        """With a random walk for the indicator, so that ψ is all ones."""
        c, design = sums(len(low)), np.column_stack([np.ones(len(x)), x])
        w = design @ np.linalg.lstsq(c @ design, low)[0]
        psi = np.tril(np.ones((len(x), len(x))))
        return w, c, restrict(w, np.mean(np.diff(w) ** 2) * psi @ psi.T, c, low)

    def test_one_stage_and_the_compatibility_test(self, simulate, monkeypatch):
        monkeypatch.setattr(guerrero, "ljung_box", lambda *arguments: 0.5)
        low, x, _ = simulate(12)
        *_, kernel = self.first_stage(low, x)
        result = disaggregate(low, x, "guerrero", order=(0, 1, 0))
        np.testing.assert_allclose(result.values, kernel.mean)
        assert result.compatibility.df == 10
        assert result.compatibility.statistic == pytest.approx(kernel.statistic, rel=1e-3)
        assert result.compatibility.p_value == pytest.approx(chi2.sf(kernel.statistic, 10), rel=1e-3)

    def test_the_second_stage_restricts_again_under_the_adjustments_model(self, simulate):
        from statsmodels.tsa.arima_process import arma2ma

        low, x, _ = simulate(12)
        w, c, first = self.first_stage(low, x)
        model = fit_arima(first.mean - w, 4)
        psi = np.tril(toeplitz(arma2ma(model.ar, model.ma, 48)))
        result = disaggregate(low, x, "guerrero", order=(0, 1, 0))
        assert "second stage" in result.model
        np.testing.assert_allclose(result.values, restrict(w, psi @ psi.T, c, low).mean, rtol=1e-5)
        assert np.abs(result.values - first.mean).max() > 0.02

    def test_orders_of_integration(self):
        series = np.random.default_rng(1).normal(size=(20, 80))
        for order in range(3):
            assert sum(guerrero.order_of_integration(one) == order for one in series) >= 16
            series = series.cumsum(axis=1)


@pytest.mark.parametrize(
    ("method", "options", "ar"),
    [
        ("ols", {}, [1]),
        ("chow-lin", {}, [1, -0.8]),
        ("fernandez", {}, [1, -1]),
        ("denton-cholette", {"criterion": "additive"}, [1, -1]),
        ("cholette-dagum", {"criterion": "additive", "bias": "estimate"}, [1, -0.729]),
        ("guerrero", {"order": (0, 1, 0)}, [1, -1]),
    ],
)
def test_intervals_cover(simulate, monkeypatch, method, options, ar):
    monkeypatch.setattr(guerrero, "ljung_box", lambda *arguments: 0.5)  # the benchmark has the second stage
    inside = []
    for seed in range(40):
        low, x, truth = simulate(16, ar=ar, seed=seed)
        frame = disaggregate(low.iloc[:-1], x, method, **options).to_frame()
        inside.append(truth.between(frame["lower"], frame["upper"]).mean())
    assert 0.92 < np.mean(inside) < 0.98


class TestLowerBound:
    low = annual([400, 12, 2, 300, 0, 500])

    def test_it_solves_the_quadratic_programme(self):
        best = minimize(
            lambda z: np.sum(np.diff(z) ** 2) / 1e3,
            np.repeat(self.low.to_numpy() / 4, 4),
            bounds=[(0, None)] * 24,
            constraints={"type": "eq", "fun": lambda z: sums(6) @ z - self.low.to_numpy()},
            method="SLSQP",
            options={"ftol": 1e-13, "maxiter": 500},
        )
        result = disaggregate(self.low, method="boot-feibes-lisman", lower_bound=0)
        np.testing.assert_allclose(result.values, best.x, atol=1e-3)
        assert (result.values["1924"] == 0).all()
        assert result.to_frame()["lower"].min() == 0
        assert not result.warnings

    def test_without_it_negative_output_is_warned_of(self):
        with pytest.warns(UserWarning, match="negative in 1921Q3.*lower_bound=0"):
            disaggregate(self.low, method="boot-feibes-lisman")

    def test_a_benchmark_below_it_is_refused(self):
        with pytest.raises(ValueError, match="benchmark for 1922, 1924 is too small"):
            disaggregate(self.low, method="boot-feibes-lisman", lower_bound=1)
