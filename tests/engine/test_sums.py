"""Editing and imputing the simulated business survey."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from surveymend.config import load_survey
from surveymend.config.loading import parse_survey, survey_text
from surveymend.data.business import simulate
from surveymend.tasks import evaluate, impute

SURVEY = load_survey("business")
NAMES = list(SURVEY.variables)
RETURNS, TRUTH = simulate(120, 12, seed=3)
LAST = (TRUTH["firm"] == "F0007") & (TRUTH["quarter"] == "2024-Q4")


def wide(cells, column="value"):
    return cells.pivot(index=["unit", "period"], columns="variable", values=column)[NAMES]


def assert_rules_hold(cells, slack=0):
    v = wide(cells).dropna()
    sums = ["income - sales - other_income", "costs - materials - wages - other_costs"]
    sums += ["operating_profit - income + costs", "profit - operating_profit - net_interest + tax"]
    assert max(v.eval(each).abs().max() for each in sums) <= slack
    assert (v.drop(columns=["operating_profit", "net_interest", "profit"]) >= 0).all(axis=None)
    assert (v["wages"] + 0.5).between(4 * (v["staff"] - 0.5), 60 * (v["staff"] + 0.5) + 1).all()
    assert not ((v["sales"] > 0) & (v["materials"] <= 0)).any()
    assert (v == v.round()).all(axis=None)


def last_return(survey=SURVEY, **changes):
    returns = TRUTH.astype(dict.fromkeys(NAMES, float))
    for name, change in changes.items():
        returns.loc[LAST, name] *= change
    cells = impute(returns, survey).query("unit == 'F0007'").tail(len(NAMES)).set_index("variable")
    return cells.assign(truth=TRUTH[LAST].iloc[0][NAMES].astype(float))


@pytest.fixture(scope="module")
def cells():
    return impute(RETURNS, SURVEY, start="2023-Q1")


def test_published_returns_keep_the_rules_and_the_right_values_are_changed(cells):
    assert_rules_hold(cells, slack=2)
    truth = TRUTH.melt(["firm", "quarter"], NAMES, value_name="truth").rename(columns={"firm": "unit"})
    truth["period"] = pd.PeriodIndex(truth["quarter"].str.replace("-", ""), freq="Q").start_time
    both = cells.merge(truth).query("period >= '2023-01-01'")
    corrected, imputed = (both[both["status"] == status] for status in ("corrected", "imputed"))
    assert len(corrected) > 20
    assert (corrected["reported"] != corrected["truth"]).mean() > 0.85
    assert corrected.query("reason.str.startswith('breaks_rule')")["rule"].isin(SURVEY.rules).all()
    assert 0.92 < imputed["truth"].between(imputed["lower"], imputed["upper"]).mean() < 0.99
    assert (cells.loc[cells["status"] == "reported", "p_value"].between(1e-300, 0.01)).mean() < 0.025


def test_estimates_add_up_exactly():
    hidden = np.random.default_rng(0).random(TRUTH[NAMES].shape) < 0.3
    assert_rules_hold(impute(TRUTH.assign(**TRUTH[NAMES].mask(hidden)), SURVEY))


@pytest.mark.parametrize("name", ["sales", "materials", "costs", "profit", "other_costs"])
@pytest.mark.parametrize("factor", [1000, -1, 0, 1.6])
def test_one_wrong_value_is_put_right(name, factor):
    found = last_return(**{name: factor})
    assert found.index[found["status"] != "reported"].tolist() == [name]
    assert found["value"].tolist() == found["truth"].tolist()
    assert isinstance(found.loc[name, "rule"], str)


def test_two_gross_errors_in_one_sum_are_preferred_to_one_innocent_total():
    found = last_return(materials=1000, other_costs=1000)
    assert found.index[found["status"] != "reported"].tolist() == ["materials", "other_costs"]


def test_a_return_in_another_unit_is_rescaled():
    found = last_return(**{name: 1000 for name in NAMES if name != "staff"})
    assert found["value"].tolist() == found["truth"].tolist()


@pytest.mark.parametrize("factor", [-1, 100])
def test_a_slip_in_a_value_that_is_in_no_sum_is_undone_exactly(factor):
    found = last_return(staff=factor)
    assert found["value"].tolist() == found["truth"].tolist()


def test_sudden_zeros_stay_flagged():
    returns = TRUTH.copy()
    returns.loc[(TRUTH["firm"] == "F0007") & (TRUTH["quarter"] > "2024-Q1"), NAMES] = 0
    sales = impute(returns, SURVEY).query("unit == 'F0007' and variable == 'sales'")
    assert sales["reason"].tolist()[-3:] == ["sudden_zero"] * 3


def test_a_gap_is_deduced_and_names_its_rule():
    found = last_return(materials=np.nan).loc["materials"]
    assert (found["value"], found["reason"], found["rule"]) == (
        found["truth"],
        "missing:deduced",
        "costs_sum",
    )


def test_a_reliable_value_is_spared():
    text = survey_text("business").replace("materials = {", "materials = { reliability = 50,")
    assert last_return(parse_survey(text), materials=1.1).loc["materials", "status"] == "reported"


def test_a_soft_rule_only_flags():
    found = last_return(parse_survey(survey_text("business") + 'few = "staff <= 1"'))
    assert found.loc["staff", ["status", "reason", "rule", "flagged"]].tolist() == [
        "reported",
        "soft_rule",
        "few",
        True,
    ]


def test_one_period_is_imputed_from_its_peers():
    truth = TRUTH[TRUTH["quarter"] == "2024-Q4"].reset_index(drop=True)
    returns = truth.astype(dict.fromkeys(NAMES, float))
    returns.loc[:19, ["materials", "wages", "other_costs"]] = np.nan
    cells = impute(returns, SURVEY)
    assert_rules_hold(cells)
    assert np.abs(np.log(wide(cells)["materials"][:20].to_numpy() / truth["materials"][:20])).median() < 0.15


def test_neither_shards_nor_spans_nor_later_periods_change_a_result(engine):
    cube = RETURNS.set_index(["firm", "quarter"])[NAMES].astype(float)
    cube = cube.reindex(pd.MultiIndex.from_frame(TRUTH[["firm", "quarter"]])).to_numpy().reshape(120, 12, -1)
    group = np.arange(120) % 3
    whole, cut = (
        engine(SURVEY, cube, group=group),
        engine(SURVEY, cube[:, :9], group=group, shards=[7, 70], spans=[5]),
    )
    for name, array in cut.arrays.items():
        np.testing.assert_array_equal(array, whole.arrays[name][:, :9], name)


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_whatever_is_reported_the_rules_hold(seed):
    rng, returns = np.random.default_rng(seed), TRUTH[:96].astype(dict.fromkeys(NAMES, float))
    shape = returns[NAMES].shape
    junk = rng.choice([np.nan, np.nan, 0, -1, 1, 1e3, 1e9, -1e12], shape)
    returns[NAMES] = returns[NAMES].mask(rng.random(shape) < rng.choice([0, 0, 0, 0.1, 0.6], (96, 1)), junk)
    cells = impute(returns, SURVEY)
    assert_rules_hold(cells, slack=2)
    assert not cells.query("status == 'corrected' and not (lower <= value <= upper)").size


def test_evaluate_ranks_the_fitted_method_first():
    scores = evaluate(TRUTH, SURVEY, months=6, repeats=1).imputation.query("variable == 'all'")
    assert scores.sort_values("log_error")["method"].iloc[0] == "pooled"


def test_blanks_that_mean_none_are_pointed_out(cells):
    notes = impute(TRUTH.assign(other_income=TRUTH["other_income"].replace(0, np.nan)), SURVEY).attrs["notes"]
    assert ['blank = "zero"' in note for note in notes] == [True]
    assert not cells.attrs["notes"]


def test_a_declared_return_for_two_quarters_is_shared_and_keeps_the_rules():
    survey = parse_survey(survey_text("business") + '[input]\nperiods_covered = "covers"')
    returns, flows = TRUTH.assign(covers=1), [name for name in NAMES if name != "staff"]
    both = returns.index[LAST][0] - np.array([1, 0])
    returns.loc[both[1], [*flows, "covers"]] = returns.loc[both, [*flows, "covers"]].sum()
    cells = impute(returns.drop(both[0]), survey)
    assert_rules_hold(cells, slack=2)
    assert wide(cells).loc["F0007", "sales"][-2:].sum() == TRUTH.loc[both, "sales"].sum()


def test_a_question_that_is_not_yet_asked_has_no_cells_and_no_rule():
    text = survey_text("business").replace("tax = {", 'tax = { from = "2024-Q1",')
    cells = impute(TRUTH.assign(tax=TRUTH["tax"].where(TRUTH["quarter"] >= "2024")), parse_survey(text))
    assert set(cells["status"]) == {"reported"}
    assert str(cells.query("variable == 'tax'")["period"].min().date()) == "2024-01-01"


def test_a_silent_successor_is_imputed_from_its_predecessor(tmp_path):
    (tmp_path / "register.csv").write_text("firm,industry,closed,successor\nF0007,,2024-Q3,heir\n")
    survey = parse_survey(
        survey_text("business") + '[production]\nregister = "register.csv"', str(tmp_path / "s.toml")
    )
    now = wide(impute(TRUTH[~LAST], survey)).xs("2024-10-01", level="period")
    assert "F0007" not in now.index
    assert now.loc["heir", "sales"] == pytest.approx(TRUTH.loc[LAST, "sales"].item(), rel=0.2)


def test_a_first_period_of_one_day_overrules_no_later_return():
    returns = TRUTH.astype(dict.fromkeys(NAMES, float))
    returns.loc[(returns["firm"] == "F0007").idxmax(), NAMES] /= 100
    own = impute(returns, SURVEY).query("unit == 'F0007'")[len(NAMES) :]
    assert set(own["status"]) == {"reported"}
