import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surveymend.config import Survey
from surveymend.engine.panel.spec import Spec
from surveymend.engine.series.benchmarking.figures import AnnualFigures, FigureOutcome, Reason, Total
from surveymend.engine.series.benchmarking.panel import BenchmarkedPanel
from surveymend.engine.series.disaggregation import disaggregate
from surveymend.engine.series.disaggregation.options import parse_options

EDITED = np.random.default_rng(0).uniform(50, 100, (3, 40, 2))


PAIR = {"variables": {"a": {}, "b": {"per": "a"}}}
ACCOUNTS = {
    "variables": {
        "staff": {},
        "wages": {"per": "staff"},
        "other": {},
        "costs": {},
        "sales": {},
        "profit": {"negative": True},
    },
    "bounds": {"wages": [20, 30]},
    "rules": {
        "costs": "costs = wages + other",
        "balance": "profit = sales - costs",
        "overheads": "other <= 0.6 * costs",
        "paid": "if staff > 0 then wages > 0",
    },
}


def benchmark(edited, rows, method="denton-cholette", survey=PAIR, totals=()):
    """`rows` are the series, variable, year from 1970, and value."""
    *keys, value = np.array(sorted(rows), float).T
    series, variable, year = np.array(keys, int)
    figures = AnnualFigures(series, variable, 12 * year, 12 * year + 11, value)
    spec, group = Spec.of(Survey(unit="u", period="p", **survey), [None]), np.zeros(len(edited), int)
    return BenchmarkedPanel(edited, 0, spec, group, figures, parse_options(method, lower_bound=0), totals)


def accounts(rng, series=6, months=30):
    staff = rng.lognormal(3, 1, (series, 1)) * rng.uniform(0.7, 1.3, (series, months))
    wages = staff * rng.uniform(20, 30, staff.shape)
    other = wages * rng.uniform(0.2, 1.5, staff.shape)
    sales = (wages + other) * rng.uniform(0.8, 1.3, staff.shape)
    return np.stack([staff, wages, other, wages + other, sales, sales - wages - other], axis=-1)


def keeps_the_rules(values, within=1e-8):
    staff, wages, other, costs, sales, profit = np.moveaxis(values, -1, 0)
    gaps = [abs(costs - wages - other), abs(profit - sales + costs), other - 0.6 * costs]
    return (
        np.max([*gaps, 20 * staff - wages, wages - 30 * staff, -values[..., :5].min(axis=-1)], axis=0)
        <= within * costs
    )


def total_of(series, weights=1.0, months=30):
    return Total(np.array(series), np.ones((len(series), months)) * np.reshape(weights, (-1, 1)))


@given(st.integers(0, 10**6))
def test_any_figures_of_a_sound_census_are_met_and_every_rule_is_kept(seed):
    rng = np.random.default_rng(seed)
    edited = accounts(rng)
    census = (0.7 * edited + 0.4 * accounts(rng))[:, :24].reshape(6, 2, 12, 6).sum(axis=2)
    weights = rng.uniform(1, 5, 6)
    members = [[0, 1, 2], [3, 4, 5], [0, 3], [1, 2, 4, 5], list(range(6))]  # groups, domains and the survey
    census = np.vstack([census, [np.tensordot(weights[own], census[own], 1) for own in members]])
    chosen = np.argwhere(rng.random(census.shape) < rng.uniform(0.1, 0.9))
    rows = [(series, variable, year, census[series, year, variable]) for series, year, variable in chosen]
    panel = benchmark(edited, rows, survey=ACCOUNTS, totals=[total_of(own, weights[own]) for own in members])

    assert (panel.outcomes == FigureOutcome.APPLIED).all() and not panel.contradicted.any()
    found = panel.values[:, :24].reshape(6, 2, 12, 6).sum(axis=2)
    found = np.vstack([found, [np.tensordot(weights[own], found[own], 1) for own in members]])
    np.testing.assert_allclose(found[tuple(chosen.T)], census[tuple(chosen.T)], rtol=1e-8, atol=1e-6)
    assert keeps_the_rules(panel.values).all()


def test_the_parts_of_a_benchmarked_sum_share_its_change():
    edited = accounts(np.random.default_rng(1))[..., 1:4]
    survey = {"variables": {name: {} for name in "abc"}, "rules": {"sum": "a + b = c"}}
    panel = benchmark(edited, [(0, 2, 0, 1.1 * edited[0, :12, 2].sum())], survey=survey)
    np.testing.assert_allclose(panel.values[0], 1.1 * edited[0], rtol=1e-4)
    assert (panel.reasons[0, :, :2] == Reason.KEEPS_RULES).all()


def test_figures_that_contradict_a_rule_are_met_and_named_and_the_other_years_keep_it():
    edited = accounts(np.random.default_rng(2))
    years = edited[:, :24].reshape(6, 2, 12, 6).sum(axis=2)
    rows = [
        (s, v, y, years[s, y, v] * (1.2 if (s, y, v) == (0, 0, 4) else 1)) for s, y, v in np.ndindex(2, 2, 6)
    ]
    panel = benchmark(edited, rows, survey=ACCOUNTS)
    named = {
        tuple(row[:3]): names for row, names in zip(sorted(rows), panel.contradicted, strict=True) if names
    }
    assert {(0, 4, 0), (0, 5, 0)} <= named.keys() and {key[::2] for key in named} == {(0, 0)}
    assert named[0, 4, 0] == "balance"
    np.testing.assert_allclose(panel.after, [row[3] for row in sorted(rows)])
    assert np.argwhere(~keeps_the_rules(panel.values)).tolist() == [[0, month] for month in range(12)]


def test_figures_that_agree_only_to_rounding_contradict_nothing():
    survey = {"variables": {name: {"decimals": 0} for name in "abc"}, "rules": {"sum": "a + b = c"}}
    edited = np.tile([10.0, 20, 30], (2, 30, 1))
    rows = [(0, 0, 0, 130), (0, 1, 0, 250), (0, 2, 0, 381), (1, 0, 0, 100), (2, 0, 0, 230.4)]
    panel = benchmark(edited, rows, survey=survey, totals=[total_of([0, 1])])
    assert not panel.outcomes.any() and not panel.contradicted.any()
    np.testing.assert_allclose(panel.after, [130, 250, 381, 100, 230])


def test_a_totals_figure_moves_the_units_that_have_none_as_denton_moves_their_sum():
    rows = [(0, 0, 0, 1000), (3, 0, 0, 5000), (3, 0, 1, 4000)]
    panel = benchmark(EDITED, rows, totals=[total_of([0, 1, 2], [1, 2, 3], 40)])
    assert panel.values[0, :12, 0].sum() == pytest.approx(1000)
    np.testing.assert_allclose(panel.after, [1000, 5000, 4000])
    factors = panel.values[1:] / EDITED[1:]
    np.testing.assert_allclose(factors, np.broadcast_to(factors[:1, :, :1], factors.shape))
    assert np.abs(np.diff(factors[0, :, 0])).max() < 0.03 and factors[0, -1, 0] == pytest.approx(
        factors[0, 23, 0]
    )
    assert panel.reasons[1, ::24, 0].tolist() == [Reason.SHARE_OF_TOTAL, Reason.EXTRAPOLATED]


def test_totals_that_disagree_are_left_out_and_the_others_are_met():
    totals = [total_of(own, months=40) for own in ([0], [1, 2], [0, 1, 2])]
    rows = [(3, 0, 0, 900), (4, 0, 0, 1800), (5, 0, 0, 3000), (5, 0, 1, 2800)]
    panel = benchmark(EDITED, rows, totals=totals)
    assert panel.outcomes.tolist() == [FigureOutcome.CONFLICTING] * 3 + [FigureOutcome.APPLIED]
    np.testing.assert_allclose(panel.values, benchmark(EDITED, rows[3:], totals=totals).values)


def test_a_series_gets_what_disaggregate_gives_and_its_ratios_follow():
    panel = benchmark(EDITED, [(1, 0, 0, 1000), (1, 0, 2, 800)])
    months = pd.Series(EDITED[1, :, 0], pd.period_range("1970-01", periods=40, freq="M"))
    alone = disaggregate(pd.Series({1970: 1000, 1972: 800}), months, "denton-cholette")
    np.testing.assert_allclose(panel.values[1, :, 0], alone.values)
    np.testing.assert_allclose(panel.std_errors[1, :, 0], alone.std_errors)
    np.testing.assert_allclose(
        panel.values[1, :, 1] / panel.values[1, :, 0], EDITED[1, :, 1] / EDITED[1, :, 0]
    )
    np.testing.assert_array_equal(panel.values[[0, 2]], EDITED[[0, 2]])
    assert panel.reasons[1, ::12, 0].tolist() == [Reason.BENCHMARKED, Reason.EXTRAPOLATED] * 2
    assert (panel.reasons[1, :, 1] == Reason.FOLLOWS_RATIO).all()
    assert (panel.reasons[0] == Reason.NO_FIGURE).all()


def test_a_figure_that_cannot_be_applied_does_not_stop_the_others():
    edited = EDITED.copy()
    edited[0, 14], edited[1, :12] = np.nan, 0
    panel = benchmark(edited, [(0, 0, 0, 900), (0, 0, 1, 900), (0, 0, 3, 900), (1, 0, 0, 5), (1, 0, 1, 0)])
    applied, incomplete = FigureOutcome.APPLIED, FigureOutcome.INCOMPLETE
    assert panel.outcomes.tolist() == [applied, incomplete, incomplete, FigureOutcome.ALL_ZERO, applied]
    np.testing.assert_allclose(panel.after, [900, np.nan, np.nan, np.nan, 0], atol=1e-9)
    np.testing.assert_array_equal(np.isnan(panel.values), np.isnan(edited))
    assert np.nanmin(panel.values) == 0


def test_a_method_that_fails_leaves_the_series_as_edited():
    panel = benchmark(EDITED, [(0, 0, 0, 900)], "chow-lin")
    assert panel.outcomes.tolist() == [FigureOutcome.FAILED]
    assert "too short" in panel.notes[0]
    np.testing.assert_array_equal(panel.values, EDITED)
