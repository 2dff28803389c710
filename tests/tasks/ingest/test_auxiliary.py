"""Auxiliary data and measures of size, from the files to the store."""

import numpy as np
import pandas as pd
import pytest

from surveymend.config import InputError
from surveymend.config.loading import parse_survey
from surveymend.tasks import evaluate, impute

TAX = "[variables.tax]\nauxiliary = true\n"


@pytest.fixture
def taxed(plants):
    """P00 doubles in 2025-01, and is silent."""
    plants.settings(other=TAX)
    rows = plants.returns
    doubles = (rows["unit"] == "P00") & (rows["month"] == "2025-01")
    plants.tax = rows[["unit", "month"]].assign(tax=rows["heads"] * 7.0 * (1 + doubles))
    plants.truth, plants.returns = 2 * rows.loc[doubles, "heads"].item(), rows[~doubles]
    return plants


def estimate(office):
    cells = office.table("cells").query("unit == 'P00' and variable == 'heads' and period >= '2025-01-01'")
    return cells.iloc[0]


def test_a_late_file_revises_the_estimate_and_can_be_retracted(taxed):
    other_firms = taxed.tax.assign(unit="X" + taxed.tax["unit"])
    history = pd.concat([taxed.tax, other_firms]).query("month <= '2024-12'")
    summary = taxed.run("2024-12", history, taxed.months("2022-01", "2024-12"))
    assert any("for 30 of the survey's 30 units" in note for note in summary.notes)
    taxed.run("2025-01", taxed.months("2025-01"))
    before = taxed.table("cells")
    assert estimate(taxed)["value"] < 0.6 * taxed.truth

    late = taxed.file(taxed.tax.query("month <= '2025-01'"))
    assert list(taxed.run("2025-01", late).runs[0].auxiliary.values()) == [30]
    assert estimate(taxed)["value"] == pytest.approx(taxed.truth, rel=0.15)
    assert estimate(taxed)["reason"] == "missing:auxiliary"
    assert (
        set(taxed.table("cells")["variable"]) == set(taxed.table("totals")["variable"]) == {"heads", "live"}
    )
    in_memory = impute(taxed.months("2022-01", "2025-01"), taxed.survey, start="2024-12", auxiliary=taxed.tax)
    taxed.assert_same(taxed.table("cells"), in_memory.sort_values(["unit", "period", "variable"]))
    assert not taxed.run("2025-01", late).runs

    taxed.retract(3)
    taxed.assert_same(taxed.table("cells"), before)


def test_a_file_for_frozen_months_waits_and_says_so(taxed):
    taxed.start()
    notes = taxed.run("2024-12", taxed.tax.query("month == '2023-05'")).notes
    assert any(note.startswith("Auxiliary values for frozen months, kept but not used: 30") for note in notes)


def test_it_may_come_with_the_returns_and_a_revision_without_it_keeps_it(taxed):
    together = taxed.tax.merge(taxed.returns, how="left")
    taxed.run("2025-01", together.query("month <= '2025-01'"))
    first = estimate(taxed)["value"]
    assert first == pytest.approx(taxed.truth, rel=0.15)
    assert not taxed.run("2025-01", together.query("month == '2025-01'").drop(columns="tax")).runs
    scores = evaluate(together, taxed.survey, methods=["pooled", "carry-forward"], repeats=1).imputation
    errors = scores.query("variable == 'all' and missing == 'all'").set_index("method")["log_error"]
    assert errors["pooled"] < errors["carry-forward"] / 2


def test_a_units_value_serves_all_its_groups_and_a_long_file_blanks_no_return(taxed, tmp_path):
    text = taxed.survey.read_text().replace("period =", 'group = "kind"\nperiod =')
    survey = parse_survey(text + '[input]\nvariable_column = "variable"\nvalue_column = "value"\n')
    returns = pd.concat([taxed.months("2022-01", "2025-01").assign(kind=kind) for kind in "ab"])
    long = returns.melt(["unit", "kind", "month"])
    for tax in (taxed.tax, taxed.tax.melt(["unit", "month"])):
        cells = impute(long, survey, auxiliary=tax)
        own = cells.query("status != 'reported' and variable == 'heads'")["value"]
        np.testing.assert_allclose(own, [taxed.truth] * 2, rtol=0.15)


def test_mistakes_are_named(taxed):
    returns = taxed.months("2022-01", "2022-06")
    assert "The auxiliary variable tax has no values yet" in impute(returns, taxed.survey).attrs["notes"][0]
    assert 'that "paper" does not use: tax' in " ".join(
        impute(returns, taxed.survey, method="paper").attrs["notes"]
    )
    with pytest.raises(InputError, match='none of the survey\'s units, but for others such as "0P00"'):
        taxed.run("2022-06", returns, taxed.tax.assign(unit="0" + taxed.tax["unit"]))
    with pytest.raises(InputError, match='there is no column "live"'):
        taxed.run("2022-06", returns.merge(taxed.tax).drop(columns="live"))
    with pytest.raises(InputError, match='row 2, column "tax": "much" is not a number'):
        taxed.run("2022-06", returns, taxed.tax.assign(tax="much"))
    with pytest.raises(
        InputError, match=r'variables\.tax: an auxiliary variable is never edited, so it has no "per"'
    ):
        parse_survey(taxed.survey.read_text() + 'per = "heads"')
    with pytest.raises(InputError, match=r'unknown key "auxiliaries"\. List them under \[variables\]'):
        parse_survey(taxed.survey.read_text() + "[auxiliaries.staff]")


def test_a_unit_that_never_answered_is_constructed_from_the_registers_size(plants):
    staff = plants.returns.groupby("unit")["heads"].mean().div(10).round().rename("Staff").reset_index()
    truth, plants.returns = plants.months("2025-01"), plants.returns.query("unit != 'P03'")
    plants.settings(other='[model]\nconstruction = true\nsize = "staff"')
    with pytest.raises(InputError, match='the size "staff" needs a register with that column'):
        plants.start()
    with pytest.raises(InputError, match='row 2, column "Staff": "-1" is not a size'):
        plants.start(register=plants.file(staff.assign(Staff=-1)))
    plants.start(register=plants.file(staff))
    summary = plants.run("2025-01", plants.months("2025-01"))
    own = plants.table("cells").query("unit == 'P03' and variable == 'heads'").iloc[-1]
    assert own["reason"] == "never_answered:constructed_from_size" and summary.counts.unresolved == 0
    assert own["lower"] < truth.query("unit == 'P03'")["heads"].item() < own["upper"] < 1.5 * own["lower"]
    assert plants.heads()["2025-01"] == pytest.approx(truth["heads"].sum(), rel=0.01)
