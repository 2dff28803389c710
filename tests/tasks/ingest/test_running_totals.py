"""Declared running totals that fall: by mistake, by a restatement, or because another year has started."""

import numpy as np
import pandas as pd
import pytest

from surveymend.config.errors import SurveymendError
from surveymend.tasks import impute
from surveymend.tasks.ingest.check import check_files
from surveymend.tasks.store import Store

NAMES = ["heads", "live"]
RUNNING = "[edit]\nrunning_totals = true\n"
UNIT = "P03"


class Year:
    """Plants that send running totals for 2023 and 2024."""

    def __init__(self, plants, starts=1):
        self.plants = plants
        self.truth = plants.months(f"2023-{starts:02}", "2024-12")
        year = (pd.PeriodIndex(self.truth["month"], freq="M") - (starts - 1)).year
        plants.returns = self.truth.assign(**self.truth.groupby(["unit", year])[NAMES].cumsum())
        plants.settings(other=RUNNING)

    def rows(self, first, last=None):
        return (self.truth["unit"] == UNIT) & self.truth["month"].between(first, last or first)

    def true_heads(self, first, last=None):
        return self.truth.loc[self.rows(first, last), "heads"].to_numpy()

    def scale(self, factor, first, last=None):
        rows = self.rows(first, last)
        self.plants.returns.loc[rows, NAMES] = (self.plants.returns.loc[rows, NAMES] * factor).round()

    def restate(self, share):
        """From July on, the first half of 2024 is lower by `share`."""
        first_half = self.truth.loc[self.rows("2024-01", "2024-06"), NAMES].sum()
        self.plants.returns.loc[self.rows("2024-07", "2024-12"), NAMES] -= (share * first_half).round()

    def cells(self):
        return impute(self.plants.returns, self.plants.survey, start="2024-01")

    def notes(self):
        notes = check_files([self.plants.file(self.plants.returns)], self.plants.survey).notes
        return [note for note in notes if "unning totals" in note]


@pytest.fixture
def year(plants):
    return Year(plants)


def own(cells, first, last=None, column="value", variable="heads"):
    rows = (cells["unit"] == UNIT) & (cells["variable"] == variable)
    return cells.loc[rows & cells["period"].between(first, last or first), column].to_numpy()


@pytest.mark.parametrize("rules", ["", '[rules]\nfew = "heads <= 90000"'])
@pytest.mark.parametrize(("factor", "first"), [(0, "2024-06"), (0.1, "2024-06"), (0, "2024-05")])
def test_the_increase_after_a_dip_is_on_the_last_believed_total(year, factor, first, rules):
    year.plants.settings(other=RUNNING + rules)
    year.scale(factor, first, "2024-06")
    cells = year.cells()
    np.testing.assert_allclose(own(cells, first, "2024-07"), year.true_heads(first, "2024-07"), rtol=0.15)
    assert own(cells, first, "2024-06", "flagged").all()
    assert not own(cells, "2024-07", column="flagged").any()
    np.testing.assert_array_equal(own(cells, "2024-08", "2024-12"), year.true_heads("2024-08", "2024-12"))


@pytest.mark.parametrize("window", [0, 3])
@pytest.mark.parametrize("silent", [[], ["2024-05"]])
def test_a_dip_is_passed_over_whether_or_not_its_month_is_frozen(year, window, silent):
    plants = year.plants
    plants.settings(f"revision_window = {window}", RUNNING)
    year.scale(0, "2024-06")
    plants.returns = plants.returns[
        ~((plants.returns["unit"] == UNIT) & plants.returns["month"].isin(silent))
    ]
    plants.run("2024-06", plants.months("2023-01", "2024-06"), first="2024-04")
    plants.run("2024-07", plants.months("2024-07"))
    published = own(plants.table("cells"), "2024-05", "2024-07")
    np.testing.assert_allclose(published, year.true_heads("2024-05", "2024-07"), rtol=0.15)


def test_a_signed_total_may_fall_but_is_passed_over_in_a_nil_return(year):
    plants = year.plants
    plants.settings(other=RUNNING + "[variables.profit]\nnegative = true")
    plants.returns["profit"] = -10.0 * plants.returns["month"].str[-2:].astype(int)
    year.scale(0, "2024-06")
    plants.returns.loc[year.rows("2024-06"), "profit"] = 0
    assert own(year.cells(), "2024-01", "2024-12", variable="profit").tolist() == [-10] * 12


@pytest.mark.parametrize("share", [0.2, 0.4])  # with the first, August is above June again
def test_the_increase_after_a_restatement_is_on_the_lower_total(year, share):
    year.restate(share)
    cells = year.cells()
    assert own(cells, "2024-07", column="flagged").all()
    np.testing.assert_array_equal(own(cells, "2024-08", "2024-12"), year.true_heads("2024-08", "2024-12"))
    (note,) = year.notes()
    assert f'fall within their year: "{UNIT}" for 2024-07.' in note and "`rescale`" in note


def test_rescaling_the_earlier_months_spreads_a_restatement(year):
    plants = year.plants
    year.restate(0.4)
    plants.run("2024-12", plants.returns, first="2024-01")
    row = {"unit": UNIT, "action": "rescale", "who": "MG", "why": "restated"}
    rows = [row | {"period": "2024-01", "new_value": 0.6}, row | {"period": "2024-07", "new_value": 1}]
    plants.run("2024-12", overrides=[plants.file(rows)], reopen="2024-01")
    published = own(plants.table("cells"), "2024-01", "2024-12")
    np.testing.assert_allclose(published[:6], 0.6 * year.true_heads("2024-01", "2024-06"), atol=1)
    assert published.sum() == plants.returns.loc[year.rows("2024-12"), "heads"].item()


def test_a_fall_that_an_analyst_confirms_is_believed(year):
    plants = year.plants
    year.scale(0.1, "2024-06")
    plants.run("2024-07", plants.months("2023-01", "2024-07"), first="2024-04")
    plants.decide("2024-07", UNIT, "2024-06", "confirm")
    may, june, july = plants.returns.loc[year.rows("2024-05", "2024-07"), "heads"]
    cells = plants.table("cells")
    assert own(cells, "2024-06").item() == june - may
    assert own(cells, "2024-07").item() == july - june


def test_a_year_that_starts_in_another_month_is_noted_with_the_value_that_fits(plants):
    year = Year(plants, starts=4)
    (note,) = year.notes()
    assert "year_starts = 1 looks wrong: 30 of 30" in note and "set year_starts = 4 " in note
    plants.settings(other=RUNNING + "year_starts = 4")
    assert year.notes() == []


def test_the_run_that_first_meets_the_new_year_notes_it(plants):
    Year(plants, starts=4)
    plants.run("2024-03", plants.months("2023-04", "2024-03"))
    with pytest.raises(SurveymendError, match=r"(?s)The gate is closed.*set year_starts = 4 "):
        plants.run("2024-04", plants.months("2024-04"))
    plants.run("2024-04", plants.months("2024-04"), force=True)
    runs = Store.open(plants.store).runs()
    assert [sum("set year_starts = 4 " in note for note in run.notes) for run in runs] == [0, 1]


def test_a_quarterly_survey_counts_the_start_in_quarters(plants):
    Year(plants, starts=4)
    returns = plants.returns[plants.returns["month"].str[-2:].isin(["03", "06", "09", "12"])]
    quarters = pd.PeriodIndex(returns["month"], freq="M").asfreq("Q").strftime("%Y-Q%q")
    plants.settings(other=RUNNING + "year_starts = 4")
    plants.survey.write_text('frequency = "quarterly"\n' + plants.survey.read_text())
    notes = check_files([plants.file(returns.assign(month=quarters))], plants.survey).notes
    (note,) = [note for note in notes if "year_starts" in note]
    assert "fall in quarter 2 of the calendar year, as in 2024-Q2" in note and "set year_starts = 2 " in note


def test_only_declared_units_are_noted(year):
    year.restate(0.4)
    year.plants.settings(other='[edit]\nrunning_totals = ["P00"]')
    assert year.notes() == []
