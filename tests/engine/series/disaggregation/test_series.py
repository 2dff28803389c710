"""What `disaggregate` accepts, refuses and reports."""

import numpy as np
import pandas as pd
import pytest

from surveymend.config import InputError
from surveymend.engine.series.disaggregation import compare_methods, disaggregate, rank_indicators
from surveymend.engine.series.disaggregation.options import METHODS


@pytest.fixture(scope="module")
def low(simulate):
    return simulate()[0]


@pytest.fixture(scope="module")
def x(simulate):
    return simulate()[1]


@pytest.mark.parametrize(
    "relabel",
    [
        lambda s: s.to_timestamp(),
        lambda s: s.to_timestamp(how="end"),
        lambda s: s.set_axis(s.index.astype(str)),
        lambda s: s.iloc[::-1],
        lambda s: s.astype("Float64"),
    ],
)
def test_other_forms_of_the_same_input(low, x, relabel):
    expected = disaggregate(low, x.to_frame()).values
    pd.testing.assert_series_equal(disaggregate(relabel(low), relabel(x)).values, expected)


@pytest.mark.parametrize(("to", "count"), [(None, 40), (4, 40), ("Q", 40), (12, 120), ("monthly", 120)])
def test_the_frequency_without_an_indicator(low, to, count):
    assert len(disaggregate(low.set_axis(low.index.year), method="denton-cholette", to=to).values) == count


def test_fiscal_quarters_keep_their_labels(x):
    fiscal = x.set_axis(pd.period_range("1921Q1", periods=40, freq="Q-MAR"))
    low = 2 * fiscal.groupby(fiscal.index.asfreq("Y-MAR")).sum()
    np.testing.assert_allclose(disaggregate(low, fiscal, "denton-cholette").values / fiscal, 2)


def test_an_indicator_that_starts_in_mid_year(low, x):
    with pytest.warns(UserWarning, match="benchmarks for 1920 were not used"):
        result = disaggregate(low, x["1920Q3":])
    pd.testing.assert_series_equal(result.values, disaggregate(low.iloc[1:], x["1920Q3":]).values)
    assert "2 before, 0 after" in result.summary()


def test_an_indicator_that_is_too_short(low, x):
    with pytest.raises(InputError, match=r"too short: it runs from 1920Q1 to 1928Q2 .* 1928, 1929\. Extend"):
        disaggregate(low, x[:"1928Q2"])
    with pytest.warns(UserWarning, match="1928, 1929 were not used"):
        assert len(disaggregate(low, x[:"1928Q2"], trim=True).benchmarks) == 8


@pytest.mark.parametrize("method", ["denton-cholette", "cholette-dagum"])
def test_zero_months_stay_zero_under_proportional_benchmarking(low, x, method):
    resting = x.mask(x.index.year == 1922, 0)
    values = disaggregate(low.mask(low.index.year == 1922, 0), resting, method, bias="estimate").values
    assert ((values == 0) == (resting == 0)).all()
    with pytest.raises(InputError, match="benchmark for 1922 cannot be met"):
        disaggregate(low, resting, method)


def test_one_benchmark_scales_the_indicator(low, x):
    result = disaggregate(low.iloc[:1], x, "denton-cholette")
    np.testing.assert_allclose(result.values, x * low.iloc[0] / x["1920"].sum())
    assert result.std_errors.isna().all()


def test_an_option_that_does_not_apply_is_noted(low, x):
    assert "Note: fernandez has no option rho" in disaggregate(low, x, "fernandez", rho=0.5).summary()


def test_many_series_share_or_pair_indicators_and_fail_alone(low, x):
    lows = pd.DataFrame({"a": low, "b": 2 * low, "empty": np.nan})
    with pytest.warns(UserWarning, match='"empty" was not done'):
        shared = disaggregate(lows, x)
    np.testing.assert_allclose(shared.values["b"], 2 * disaggregate(low, x).values)
    assert list(shared.failures) == ["empty"]
    assert shared.to_frame().loc["a"].equals(shared["a"].to_frame())
    paired = disaggregate(lows[["a", "b"]], pd.DataFrame({"b": x**2, "a": x}), "denton-cholette")
    np.testing.assert_allclose(paired["b"].values, disaggregate(2 * low, x**2, "denton-cholette").values)
    assert paired.std_errors.shape == (40, 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y, x: disaggregate(y, x, "chowlin"), 'Did you mean "chow-lin"'),
        (lambda y, x: disaggregate(y, x, conversion=[1, 1]), "2 conversion weights, but a benchmark spans 4"),
        (lambda y, x: disaggregate(y, x, rho=1.5), "rho is 1.5"),
        (lambda y, x: disaggregate(y, x, to=12), "indicators are in quarters"),
        (lambda y, x: disaggregate(y, to=26), "to is 26"),
        (lambda y, x: disaggregate(x, y), "low-frequency series first"),
        (lambda y, x: disaggregate(y.to_numpy(), x), "Give a pandas Series"),
        (lambda y, x: disaggregate(y.reset_index(drop=True), x), 'label "0" .* is not a period'),
        (lambda y, x: disaggregate(pd.concat([y, y]), x), "1920 and 1920 overlap"),
        (lambda y, x: disaggregate(y, x.drop(x.index[5])), '"x" has no value for 1921Q2'),
        (lambda y, x: disaggregate(y, x.mask(x == x.iloc[1], np.inf)), "1920Q2 is infinite"),
        (
            lambda y, x: disaggregate(y, pd.DataFrame({"a": x, "b": 2 * x})),
            '"b" is constant or a combination',
        ),
        (lambda y, x: disaggregate(y, pd.DataFrame({"a": x, "b": x}), "denton"), "follows one indicator"),
        (lambda y, x: disaggregate(y.iloc[:2], x), "too short: 2 benchmark"),
        (lambda y, x: disaggregate(y, method="guerrero"), "needs an indicator"),
        (lambda y, x: disaggregate(pd.Series({"1920-02/1921-01": 5}), x), "not made of whole quarters"),
        (lambda y, x: disaggregate(y, x, "cholette-dagum", alterability={"1950": 0}), "names 1950"),
    ],
)
def test_mistakes_are_explained(low, x, call, message):
    with pytest.raises(InputError, match=message):
        call(low, x)


def test_the_true_indicator_ranks_first(simulate):
    low, x, _ = simulate(20)
    candidates = pd.DataFrame({"other": simulate(20, seed=5)[1], "flat": 1.0, "true": x})
    table = rank_indicators(low, candidates, order=(0, 1, 0))
    assert table.index.tolist() == ["true", "other", "flat"]
    assert table.loc["other", "p_value"] < 0.01
    assert table.loc["true", "correlation"] > 0.9
    assert "constant" in table.loc["flat", "note"]


def test_methods_are_compared_by_mape_and_rmspe(simulate):
    low, x, truth = simulate()
    table = compare_methods(low, x, truth, order=(0, 1, 0))
    errors = 100 * (disaggregate(low, x, "ols").values - truth) / truth
    assert set(table.index) == set(METHODS)
    assert table["mape"].is_monotonic_increasing
    assert table.loc["ols", "mape"] == pytest.approx(errors.abs().mean())
    assert table.loc["ols", "rmspe"] == pytest.approx((errors**2).mean() ** 0.5)
    among = compare_methods(low, reference="boot-feibes-lisman", methods=["ginsburgh", "denton-cholette"])
    assert among["mape"].iloc[0] == pytest.approx(0, abs=1e-9)
    assert "needs an indicator" in among.loc["ginsburgh", "note"]
