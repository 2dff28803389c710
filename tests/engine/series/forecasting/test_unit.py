"""Forecasts of a unit's whole return, on simulated histories."""

import numpy as np
import pandas as pd
import pytest

from surveymend.config import InputError, Survey
from surveymend.engine.series.forecasting import forecast

MONTHS = pd.period_range(end="2024-12", periods=72, freq="M")
SIGNED = {"negative": True}
ACCOUNTS = Survey(
    unit="u",
    period="p",
    variables={
        "staff": {},
        "wages": {"per": "staff"},
        "other": {},
        "fines": {},
        "rent": {},
        "costs": {},
        "sales": {},
        "freight": {"per": "sales"},
        "gains": SIGNED,
        "profit": SIGNED,
    },
    bounds={"wages": [20, 30]},
    rules={"costs": "wages + other + fines + rent = costs", "balance": "profit = sales - costs + gains"},
)


def survey_of(variables, **tables):
    return Survey(unit="u", period="p", variables=variables, **tables)


def around(*levels, spread=0.03, seed=0):
    """(level, month)."""
    return np.array(levels)[:, None] * np.random.default_rng(seed).lognormal(0, spread, (len(levels), 72))


def accounts():
    staff, pay, other, margin, freight = around(40, 25, 500, 1.0, 0.1)
    gains = np.random.default_rng(1).normal(0, 20, 72)
    costs = staff * pay + other + 70
    sales = costs * margin
    columns = (
        staff,
        staff * pay,
        other,
        0.0,
        70.0,
        costs,
        sales,
        sales * freight,
        gains,
        sales - costs + gains,
    )
    return pd.DataFrame(dict(zip(ACCOUNTS.variables, columns, strict=True)), MONTHS)


@pytest.mark.parametrize("months", [72, 20, 4], ids=["one VAR", "autoregressions", "random walks"])
@pytest.mark.parametrize("steered", [False, True])
def test_the_forecast_keeps_the_sums_the_bounds_and_the_items_that_never_move(months, steered):
    targets = ["profit: sum(2025) = -600", "costs: 2025-06 = 1700"] * steered
    result = forecast(accounts().iloc[-months:], targets, survey=ACCOUNTS)
    found = result.values
    assert result.model.startswith("VAR") == (months == 72)
    np.testing.assert_allclose(found[["wages", "other", "fines", "rent"]].sum(axis=1), found["costs"])
    np.testing.assert_allclose(found["sales"] - found["costs"] + found["gains"], found["profit"], atol=1e-8)
    assert (found["wages"] / found["staff"]).between(20, 30).all()
    np.testing.assert_allclose(found[["fines", "rent"]], [[0, 70]] * 12)
    np.testing.assert_allclose(found[["staff", "other"]].mean(), [40, 500], rtol=0.1)
    np.testing.assert_allclose(result.targets["restricted"], [-600, 1700] * steered)
    assert not any("breaks" in note for note in result.notes)

    table = result.to_frame()
    assert ((table["lower"] <= table["value"]) & (table["value"] <= table["upper"])).all()
    gains = table[table["variable"] == "gains"]
    np.testing.assert_allclose(gains["upper"] - gains["value"], gains["value"] - gains["lower"])
    assert (gains["lower"] < 0).all()


def test_the_currency_changes_nothing():
    history, survey = accounts(), ACCOUNTS.model_copy(update={"bounds": {}})
    plain = forecast(history, "profit: sum(2025) = -600", survey=survey)
    huge = forecast(1e12 * history, "profit: sum(2025) = -600e12", survey=survey)
    np.testing.assert_allclose(huge.values / 1e12, plain.values, rtol=1e-5, atol=1e-5)
    np.testing.assert_allclose(huge.std_errors / 1e12, plain.std_errors, rtol=1e-5, atol=1e-5)


def test_a_wide_forms_total_has_the_error_of_parts_that_move_together():
    parts = [f"part{number}" for number in range(20)]
    common = around(1.0, spread=0.1, seed=1)
    history = pd.DataFrame((common * around(*[100] * 20, spread=0.01)).T, MONTHS, parts)
    history["total"] = history.sum(axis=1)
    survey = survey_of({name: {} for name in history}, rules={"sum": "total = " + " + ".join(parts)})
    result = forecast(history, "total: 2025-01 = 2300", survey=survey)
    assert result.unrestricted_errors["total"].iloc[0] == pytest.approx(200, rel=0.3)
    np.testing.assert_allclose(result.values[parts].iloc[0], 115, rtol=0.03)
    np.testing.assert_allclose(result.values[parts].sum(axis=1), result.values["total"])


def test_bounded_shares_of_a_total_and_a_second_breakdown_add_up():
    total, share, other_share = around(1000, 0.3, 0.6)
    columns = {"total": total, "home": total * share, "north": total * other_share}
    history = pd.DataFrame(columns, MONTHS).eval("export = total - home").eval("south = total - north")
    survey = survey_of(
        {"total": {}, "home": {"per": "total"}, "export": {"per": "total"}, "north": {}, "south": {}},
        bounds={"home": [0.2, 0.4], "export": [0, 1]},
        rules={"markets": "total = home + export", "regions": "total = north + south"},
    )
    found = forecast(history, ["home: 2025-03 = 380", "north: 2025-03 = 700"], survey=survey).values
    np.testing.assert_allclose(found.loc["2025-03", ["home", "north"]], [380, 700])
    np.testing.assert_allclose(found["home"] + found["export"], found["total"])
    np.testing.assert_allclose(found["north"] + found["south"], found["total"])
    assert (found["home"] / found["total"]).between(0.2, 0.4).all()


def test_an_item_that_is_often_zero_is_forecast_at_its_mean_and_never_below_zero():
    sales, grants = around(1000, 90)
    grants *= np.random.default_rng(2).random(72) < 0.3
    history = pd.DataFrame({"sales": sales, "grants": grants}, MONTHS)
    survey = survey_of({"sales": {}, "grants": {"per": "sales"}})
    assert forecast(history, survey=survey).values["grants"].mean() == pytest.approx(grants.mean(), rel=0.2)
    steered = forecast(history, "grants: sum(2025) = 20", survey=survey)
    assert steered.values["grants"].sum() == pytest.approx(20)
    assert (steered.to_frame()["lower"] >= 0).all()


def test_items_that_stopped_were_dropped_are_blank_or_are_new():
    names = ["sales", "stopped", "dropped", "blank", "new"]
    history = pd.DataFrame(around(1000, 50, 60, np.nan, 80).T, MONTHS, names)
    history.loc["2024-11":, "blank"] = 5, 6
    history.loc["2024-01":, "stopped"] = 0
    history.loc["2024-07":, "dropped"] = np.nan
    history.loc[:"2024-08", "new"] = np.nan
    variables = {name: {} for name in names} | {"dropped": {"to": "2024-06"}, "new": {"per": "dropped"}}
    result = forecast(history, survey=survey_of(variables))
    assert result.values.columns.tolist() == ["sales", "stopped", "new"]
    np.testing.assert_allclose(result.values.mean(), [1000, 0, 80], rtol=0.1)
    assert "dropped, blank" in result.notes[0]


def test_a_unit_at_rest_in_its_last_month_is_forecast_from_the_months_before():
    heads, weight = around(100, 400)
    history = pd.DataFrame({"heads": heads, "kg": heads * weight}, MONTHS)
    history.iloc[-1] = 0
    result = forecast(history, survey=survey_of({"heads": {}, "kg": {"per": "heads"}}))
    np.testing.assert_allclose(result.values, history.iloc[[-2] * 12])


@pytest.mark.parametrize("level", [0, -50])
def test_a_survey_of_one_signed_variable(level):
    history = pd.DataFrame({"balance": around(level)[0]}, MONTHS)
    table = forecast(history, survey=survey_of({"balance": SIGNED})).to_frame()
    np.testing.assert_allclose(table[["lower", "value", "upper"]], level, rtol=0.1)


def test_a_limit_that_a_target_breaks_is_named():
    history = pd.DataFrame(around(100, 90).T, MONTHS, ["offered", "sold"])
    survey = survey_of({"offered": {}, "sold": {}}, rules={"capacity": "sold <= offered"})
    assert not any("capacity" in note for note in forecast(history, survey=survey).notes)
    assert "capacity" in forecast(history, "sold: 2025-03 = 130", survey=survey).notes[-1]


@pytest.mark.parametrize(
    ("months", "targets", "message"),
    [
        (2, [], '"staff" has 2 usable'),
        (72, ["fines: 2025-01 = 5"], "cannot all be met"),
        (72, ["wages: 2025-01 = 1000", "other: 2025-01 = 500", "costs: 2025-01 = 1500"], "cannot all be met"),
    ],
)
def test_what_cannot_be_done_is_explained(months, targets, message):
    with pytest.raises(InputError, match=message):
        forecast(accounts().iloc[-months:], targets, survey=ACCOUNTS)
