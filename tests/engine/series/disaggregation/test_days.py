"""Days and weeks, against the textbook's dense formulae with C made day by day."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import toeplitz

from surveymend.config import InputError
from surveymend.engine import disaggregate

MONTHS = pd.period_range("2023-11", "2024-10", freq="M")


def case(frequency, conversion="sum", low=MONTHS):
    """Benchmarks, an indicator that runs beyond them, and C."""
    rng, index = np.random.default_rng(0), pd.period_range("2023-10-20", "2024-11-20", freq=frequency)
    x = pd.Series(100 + rng.normal(0, 2, len(index)).cumsum(), index, name="x")
    days = pd.period_range(low[0].start_time, low[-1].end_time, freq="D")
    counts = pd.crosstab(days.asfreq(low.freq), days.asfreq(frequency)).reindex(columns=index, fill_value=0)
    c = counts.to_numpy() / (
        counts.to_numpy().sum(axis=1, keepdims=True) if conversion == "mean" else counts.max(axis=None)
    )
    return pd.Series(c @ (5 + 2 * x + rng.normal(0, 1, len(x)).cumsum()), low), x, c


def chow_lin(y, x, c, rho):
    design, s = np.column_stack([np.ones(len(x)), x]), toeplitz(rho ** np.arange(len(x)))
    inverse, aggregated = np.linalg.inv(c @ s @ c.T), c @ design
    beta = np.linalg.solve(aggregated.T @ inverse @ aggregated, aggregated.T @ inverse @ y)
    gap = y - aggregated @ beta
    likelihood = np.linalg.slogdet(inverse)[1] - len(y) * np.log(gap @ inverse @ gap)
    return design @ beta + s @ c.T @ inverse @ gap, likelihood


@pytest.mark.parametrize("conversion", ["sum", "mean"])
@pytest.mark.parametrize(
    ("frequency", "low"),
    [
        ("D", MONTHS),
        ("W", MONTHS),
        ("W-WED", pd.period_range("2024Q1", "2024Q3", freq="Q")),
        ("D", pd.period_range("2024-01-01", periods=30, freq="W")),
    ],
)
def test_against_dense_formulae(frequency, low, conversion):
    y, x, c = case(frequency, conversion, low)
    found = disaggregate(y, x, "chow-lin", conversion, rho=0.9)
    np.testing.assert_allclose(found.values, chow_lin(y.to_numpy(), x, c, 0.9)[0], rtol=1e-9)

    changes = np.diff(np.diag(1 / x), axis=0)
    system = np.block([[changes.T @ changes, c.T], [c, np.zeros((len(y),) * 2)]])
    denton = np.linalg.solve(system, np.r_[changes.T @ changes @ x, y])[: len(x)]
    np.testing.assert_allclose(disaggregate(y, x, "denton-cholette", conversion).values, denton, rtol=1e-8)


def test_rho_is_the_likeliest_though_weeks_straddle_the_months():
    y, x, c = case("W")
    best = max(chow_lin(y.to_numpy(), x, c, rho)[1] for rho in np.linspace(0, 0.999, 300))
    assert chow_lin(y.to_numpy(), x, c, disaggregate(y, x).rho)[1] >= best - 1e-9


@pytest.mark.parametrize("frequency", ["D", "W"])
@pytest.mark.parametrize(
    "method", ["ols", "fernandez", "litterman", "denton", "cholette-dagum", "ginsburgh", "guerrero"]
)
def test_the_other_methods_keep_the_totals(method, frequency):
    y, x, c = case(frequency)
    np.testing.assert_allclose(c @ disaggregate(y, x, method).values, y, rtol=1e-9)


def test_with_no_indicator_a_level_flow_gives_level_days_and_weeks():
    low = pd.Series(10.0 * MONTHS.days_in_month, MONTHS)
    days, weeks = (disaggregate(low, None, "denton-cholette", to=to).values for to in "DW")
    assert (len(days), str(weeks.index[0])) == (366, "2023-10-30/2023-11-05")
    np.testing.assert_allclose(np.r_[days, weeks / 7], 10)


def test_a_lower_bound_keeps_the_totals_of_straddled_months():
    y, x, c = case("W")
    y.iloc[4] = 60
    values = disaggregate(y, x, "denton-cholette", differences=2, lower_bound=5).values
    assert values.min() == pytest.approx(5)
    np.testing.assert_allclose(c @ values, y, rtol=1e-7)


@pytest.mark.parametrize("how", ["start", "end"])
def test_weeks_may_be_dated_by_their_monday_or_their_sunday(how):
    y, x, _ = case("W")
    result = disaggregate(y, x.set_axis(x.index.to_timestamp(how=how).normalize()), rho=0.5)
    assert result.values.equals(disaggregate(y, x, rho=0.5).values)
    assert "taken for weeks, such as 2023-10-16/2023-10-22" in result.notes[0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y, x: disaggregate(y, x[x.index.day_of_week < 5]), "no value for 2023-10-21.*every day"),
        (lambda y, x: disaggregate(y, x.to_timestamp()[::14]), "neither a day, a week nor a month"),
        (lambda y, x: disaggregate(y, x, to="W"), "indicators are in days"),
        (lambda y, x: disaggregate(y, x, "vangrevelinghe"), "benchmarks of one length"),
        (lambda y, x: disaggregate(x, y), "no longer than the months"),
    ],
)
def test_mistakes_are_explained(call, message):
    with pytest.raises(InputError, match=message):
        call(*case("D")[:2])


def test_guerrero_can_stop_after_its_first_stage():
    index = pd.period_range("2000Q1", periods=80, freq="Q")
    rng = np.random.default_rng(1)
    x = pd.Series(100 + rng.normal(1, 2, 80).cumsum(), index)
    y = (x + rng.normal(size=80).cumsum()).groupby(index.asfreq("Y")).sum()
    one, two = (disaggregate(y, x, "guerrero", order=(0, 1, 0), stages=stages) for stages in (1, None))
    assert "second stage" in two.model and "first stage only" in one.model
    c, walk = np.kron(np.eye(20), np.ones(4)), np.minimum.outer(*[np.arange(1, 81)] * 2)
    gap = y.to_numpy() - c @ one.preliminary
    np.testing.assert_allclose(
        one.values, one.preliminary + walk @ c.T @ np.linalg.solve(c @ walk @ c.T, gap)
    )
