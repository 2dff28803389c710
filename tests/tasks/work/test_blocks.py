"""What users declare: the periods that a return covers, running totals, and the overrides that
change returns."""

import numpy as np
import pandas as pd
import pytest

from surveymend.config import InputError
from surveymend.config.loading import survey_text
from surveymend.data.abattoirs import simulate
from surveymend.tasks import impute

NAMES = ["heads", "live_kg", "carcass_kg"]
TRUTH = simulate(24, 24, seed=3, gaps=0, errors=0).returns
UNIT, GROUP = TRUTH.groupby(["abattoir", "species"])["heads"].min().idxmax()
OWN = (TRUTH["abattoir"] == UNIT) & (TRUTH["species"] == GROUP)


def during(first, last):
    return OWN & TRUTH["month"].between(first, last)


def in_one(first, last):
    """The unit is silent until `last`, and then reports the sum."""
    returns, rows = TRUTH.copy(), TRUTH.index[during(first, last)]
    returns.loc[rows[-1], [*NAMES, "months"]] = [*TRUTH.loc[rows, NAMES].sum(), len(rows)]
    return returns.drop(index=rows[:-1])


def own(cells, first, last, column="value"):
    rows = cells[(cells["unit"] == UNIT) & (cells["group"] == GROUP) & cells["period"].between(first, last)]
    return rows.pivot(index="period", columns="variable", values=column)[NAMES].to_numpy()


def decision(period, action, value=None, variable=None):
    keys = {"unit": UNIT, "group": GROUP, "period": period, "variable": variable}
    return keys | {"action": action, "new_value": value, "who": "AB", "why": "Rang"}


def assert_spread(cells, first, last):
    true = TRUTH.loc[during(first, last), NAMES].to_numpy()
    np.testing.assert_array_equal(own(cells, first, last).sum(axis=0), true.sum(axis=0))
    np.testing.assert_allclose(own(cells, first, last), true, rtol=0.3)
    assert own(cells, first, last, "reason")[-2:, 0].tolist() == ["missing:share", "declared_periods:share"]
    assert not own(cells, first, last, "flagged").any()
    assert (own(cells, first, last, "lower") < own(cells, first, last, "upper")).all()


def test_a_declared_return_is_shared_among_its_months_in_every_kind_of_run(office):
    office.settings(other='[input]\nperiods_covered = "months"')
    office.returns = returns = in_one("2024-07", "2024-09")
    assert_spread(impute(returns, office.survey, start="2024-06"), "2024-07", "2024-09")
    office.run("2024-06", office.months("2023-01", "2024-06"))
    for month in ("2024-07", "2024-08", "2024-09", "2024-10"):
        office.run(month, office.months(month))
    office.assert_equals_impute(office.months("2023-01", "2024-10"), "2024-06")


def test_frozen_months_keep_their_estimates_whether_or_not_the_cache_is_there(office, tmp_path):
    office.settings("revision_window = 1", '[input]\nperiods_covered = "months"')
    office.returns = in_one("2024-06", "2024-09")
    office.run("2024-08", office.months("2023-01", "2024-08"), first="2024-05")
    office.run("2024-09", office.months("2024-09"))
    replayed = office.copy(tmp_path / "replayed")
    replayed.settings("revision_window = 1", '[input]\nperiods_covered = "months"')
    (replayed.store / "cache" / "checkpoint" / "checkpoint.json").unlink()
    for each in (office, replayed):
        each.run("2024-10", each.months("2024-10"))
    office.assert_same(office.table("cells"), replayed.table("cells"))
    reasons = own(office.table("cells"), "2024-06", "2024-09", "reason")[:, 0].tolist()
    assert reasons == ["missing:pooled", "missing:pooled", "missing:share", "declared_periods:share"]
    true = TRUTH.loc[during("2024-09", "2024-09"), NAMES]
    np.testing.assert_allclose(own(office.table("cells"), "2024-09", "2024-09"), true, rtol=0.25)


def test_a_covered_month_with_its_own_return_is_taken_off(office):
    office.settings(other='[input]\nperiods_covered = "months"')
    returns = pd.concat([in_one("2024-07", "2024-09"), TRUTH[during("2024-08", "2024-08")]])
    values = own(impute(returns, office.survey), "2024-07", "2024-09")
    true = TRUTH.loc[during("2024-07", "2024-09"), NAMES].to_numpy()
    assert (values[1] == true[1]).all() and (values.sum(axis=0) == true.sum(axis=0)).all()


@pytest.mark.parametrize("months", [0, 2.5, 13])
def test_a_number_of_months_that_cannot_be_is_refused(office, months):
    office.settings(other='[input]\nperiods_covered = "months"')
    with pytest.raises(InputError, match=r'"months".* is not a number of months. Give 1 to 12'):
        impute(TRUTH.assign(months=np.where(TRUTH.index == 5, months, np.nan)), office.survey)


@pytest.mark.parametrize(("setting", "starts"), [("true", 1), (f'["{UNIT}"]', 1), ("true", 4)])
def test_declared_running_totals_are_taken_apart(office, setting, starts):
    office.settings(other=f"[edit]\nrunning_totals = {setting}\nyear_starts = {starts}")
    truth = TRUTH[TRUTH["month"] >= f"2023-{starts:02}"]
    year = (pd.PeriodIndex(truth["month"], freq="M") - (starts - 1)).year
    running = truth.assign(**truth.groupby(["abattoir", "species", year])[NAMES].cumsum())
    running = running if setting == "true" else running.where(truth["abattoir"] == UNIT, truth)
    cells = impute(running[~during("2024-07", "2024-08")[running.index]], office.survey, start="2024-01")
    assert_spread(cells, "2024-07", "2024-09")
    np.testing.assert_array_equal(
        own(cells, "2023-04", "2024-06"), TRUTH.loc[during("2023-04", "2024-06"), NAMES]
    )
    assert set(own(cells, "2024-10", "2024-12", "reason").ravel()) <= {
        "accepted:increase",
        "suspect:increase",
    }
    assert set(own(cells, "2024-10", "2024-12", "status").ravel()) == {"reported"}


def test_a_stock_is_not_added_up(tmp_path):
    survey = tmp_path / "survey.toml"
    text = survey_text("abattoirs").replace("[variables.heads]", "[variables.heads]\nstock = true")
    survey.write_text(f"{text}\n[edit]\nrunning_totals = true")
    truth = TRUTH[OWN & (TRUTH["month"] >= "2024-01")]
    cells = impute(truth.assign(**truth[NAMES[1:]].cumsum()), survey)
    np.testing.assert_array_equal(own(cells, "2024-01", "2024-12"), truth[NAMES])


def test_an_analyst_spreads_a_return(office):
    office.returns = in_one("2024-10", "2024-12").drop(columns="months")
    office.run("2024-12", office.returns, first="2024-06")
    office.run("2024-12", overrides=[office.file([decision("2024-12", "spread", 3)])])
    assert_spread(office.table("cells"), "2024-10", "2024-12")


def test_a_factor_holds_from_its_month_until_the_next(office):
    office.returns = TRUTH.copy()
    office.returns.loc[during("2024-05", "2024-11"), NAMES[1:]] *= 7
    office.run("2024-10", office.months("2023-01", "2024-10"), first="2024-01")
    sevenths = [decision("2024-05", "rescale", 1 / 7, name) for name in NAMES[1:]]
    assert "revised 2024-07 to 2024-10" in office.run("2024-10", overrides=[office.file(sevenths)]).headline
    office.run("2024-11", office.months("2024-11"))
    office.run(
        "2024-12", office.months("2024-12"), overrides=[office.file([decision("2024-12", "rescale", 1)])]
    )
    cells = office.table("cells")
    np.testing.assert_array_equal(
        own(cells, "2024-07", "2024-12"), TRUTH.loc[during("2024-07", "2024-12"), NAMES]
    )
    assert own(cells, "2024-11", "2024-11", "status").tolist() == [["reported", "overridden", "overridden"]]
    assert own(cells, "2024-11", "2024-11", "reason")[0, 1] == "accepted:rescaled_by_analyst"


@pytest.mark.parametrize("variable", [None, "live_kg"])
def test_impute_sets_the_reported_value_aside_until_it_is_revised(office, variable):
    office.returns = TRUTH.copy()
    aside = [variable] if variable else NAMES
    office.run("2024-12", TRUTH, overrides=[office.file([decision("2024-12", "impute", None, variable)])])
    blank = TRUTH.copy()
    blank.loc[during("2024-12", "2024-12"), aside] = np.nan
    cells, chosen = office.table("cells"), np.isin(NAMES, aside)
    expected = own(impute(blank, office.survey), "2024-12", "2024-12")
    np.testing.assert_array_equal(own(cells, "2024-12", "2024-12"), expected)
    assert set(own(cells, "2024-12", "2024-12", "reason")[0, chosen]) == {"set_aside:pooled"}
    assert not own(cells, "2024-12", "2024-12", "flagged").any()

    revised = TRUTH[during("2024-12", "2024-12")].assign(**(TRUTH[NAMES] + 1))
    office.run("2024-12", revised)
    np.testing.assert_array_equal(own(office.table("cells"), "2024-12", "2024-12"), revised[NAMES])


@pytest.mark.parametrize(
    ("row", "words"),
    [(("spread", 1), "Give 2 to 12"), (("spread",), "needs a number"), (("rescale", 0), "is not a factor")],
)
def test_a_bad_number_in_an_override_is_refused(office, row, words):
    with pytest.raises(InputError, match=words):
        office.run("2024-12", TRUTH, overrides=[office.file([decision("2024-12", *row)])])


def test_the_run_points_out_a_rescaled_month_that_may_have_been_true(office):
    office.returns = TRUTH.copy()
    office.returns.loc[during("2024-11", "2024-12"), NAMES] *= 10
    office.run("2024-11", office.months("2023-01", "2024-11"))
    notes = office.run("2024-12", office.months("2024-12")).notes
    (note,) = (note for note in notes if f'"{UNIT} ({GROUP})" is no longer corrected from 2024-12' in note)
    assert "in 2024-11 was probably wrong" in note
