"""Registers and questionnaires that change over time."""

import pandas as pd
import pytest

from surveymend.tasks import impute


@pytest.fixture
def units(plants):
    return pd.DataFrame({"unit": plants.returns["unit"].unique(), "weight": 1.0, "region": "north"})


def true_heads(plants):
    return plants.returns.groupby("month")["heads"].sum()


@pytest.mark.parametrize("dated", ["by flag", "by rows"])
def test_new_weights_and_domains_leave_earlier_months_alone_even_when_reopened(plants, units, dated):
    plants.settings('domains = ["region"]')
    plants.start(register=plants.file(units))
    new = units.assign(weight=2.0, region="south")
    if dated == "by rows":
        options = {
            "register": plants.file(
                pd.concat([units.assign(to="2024-12"), new.assign(**{"from": "2025-01"})])
            )
        }
    else:
        options = {"register": plants.file(new), "register_from": "2025-01"}
    outcome = plants.run("2025-01", plants.months("2025-01"), **options)
    assert [check.name for check in outcome.worst.checks if check.fails] == ["Movement"]
    plants.run("2025-01", plants.changed(plants.months("2024-03")[:1], times=1.01), reopen="2024-01")
    ratio = (plants.heads() / true_heads(plants)).round(2)
    assert ratio["2024-01":"2025-01"].tolist() == [1] * 12 + [2]
    domains = plants.table("totals").query("level == 'domain'").groupby("domain")["period"].max()
    assert domains.astype(str).to_dict() == {"region=north": "2024-12-01", "region=south": "2025-01-01"}


def test_an_undated_register_rewrites_the_open_months_and_says_so(plants, units):
    plants.start(register=plants.file(units))
    outcome = plants.run("2025-01", plants.months("2025-01"), register=plants.file(units.assign(weight=1.01)))
    assert (plants.heads() / true_heads(plants)).round(2)["2024-09":"2025-01"].tolist() == [1] + [1.01] * 4
    (reason,) = outcome.worst.reasons()
    assert "3 months changed, at most by +1.0%" in reason
    assert "--register-from" in reason


def test_a_unit_that_a_dated_register_leaves_out_has_left(plants, units):
    plants.start(register=plants.file(units))
    january = plants.months("2025-01")[:-1]
    plants.run("2025-01", january, register=plants.file(units[:-1]), register_from="2025-01")
    assert plants.heads()["2025-01"] == january["heads"].sum()
    assert plants.heads()["2024-12"] == true_heads(plants)["2024-12"]


@pytest.mark.parametrize(("ended", "heir"), [(["P01"], "new"), (["P01", "P02"], "new"), (["P01"], "P02")])
def test_a_successor_is_imputed_from_its_predecessors_history(plants, units, ended, heir):
    plants.start(register=plants.file(units))
    ends = units["unit"].isin(ended)
    register = units.assign(closed=ends.map({True: "2024-12"}), successor=ends.map({True: heir}))
    register = pd.concat([register, pd.DataFrame({"unit": [heir], "weight": 1.0})]).drop_duplicates("unit")
    silent = plants.months("2025-01")["unit"].isin([*ended, heir])
    plants.run("2025-01", plants.months("2025-01")[~silent], register=plants.file(register))
    cells = plants.table("cells").query("variable == 'heads' and period >= '2025-01-01'").set_index("unit")
    assert not set(ended) & set(cells.index)
    assert cells.loc[heir, "value"] == pytest.approx(plants.months("2025-01")[silent]["heads"].sum(), rel=0.1)
    assert plants.heads()["2024-12"] == true_heads(plants)["2024-12"]


def test_a_listed_unit_that_never_answers_is_due_and_can_be_given_a_value(plants, units):
    outcome = plants.start(register=plants.file(pd.concat([units, units[:1].assign(unit="N")])))
    assert outcome.counts.response_rate == pytest.approx(30 / 31)
    assert '"N"' in outcome.worst.reasons()[0]
    plants.decide("2024-12", "N", "2024-12", "set", variable="heads", new_value=50)
    assert plants.heads()["2024-12"] == true_heads(plants)["2024-12"] + 50


@pytest.mark.parametrize("start", ['from = "2025-01"', ""])
def test_a_new_question_has_no_totals_before_it_was_asked(plants, start):
    plants.start()
    plants.settings(other=f'[variables.offal]\nper = "live"\n{start}')
    plants.run("2025-01", plants.months("2025-01").eval("offal = live / 10"), accept_survey=True)
    plants.run("2025-02", plants.months("2025-02").eval("offal = live / 10"), reopen="2024-01")
    offal = plants.table("totals").query("variable == 'offal'")
    assert offal["period"].astype(str).tolist() == ["2025-01-01", "2025-02-01"]


def test_a_question_that_has_ended_is_not_imputed(plants):
    plants.settings(other='[variables.offal]\nper = "live"\nto = "2024-11"')
    returns = plants.months("2023-01", "2024-12").eval("offal = live / 10")
    returns.loc[returns["month"] == "2024-12", "offal"] = None
    outcome = plants.run("2024-12", returns)
    assert (outcome.counts.imputed, outcome.verdict) == (0, "Ready to publish")
    for cells in (plants.table("cells"), impute(returns, plants.survey, start="2024-12")):
        assert str(cells.query("variable == 'offal'")["period"].max())[:7] == "2024-11"
