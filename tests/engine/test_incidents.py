"""Faults that release 0.2 had on surveys with rules, each on a small simulated panel."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from surveymend.config import Survey
from surveymend.tasks import impute

WHOLE, SIGNED = {"decimals": 0}, {"decimals": 0, "negative": True}
SHOPS = {
    "variables": {"sales": WHOLE, "costs": WHOLE | {"per": "sales"}},
    "soft_rules": {"always_true": "sales >= 0"},
}
PARTS = {
    "variables": {"home": WHOLE, "export": WHOLE, "total": WHOLE},
    "rules": {"parts": "total = home + export"},
}


def steady(sizes, units=12, months=14):
    """(unit, month, variable), from January 2020. Unit 0 has about the given sizes."""
    rng = np.random.default_rng(0)
    size = np.linspace(1, 2, units)[:, None, None] * sizes
    own = rng.lognormal(0, 0.02, (units, months, 1)) * rng.lognormal(0, 0.01, (units, months, len(sizes)))
    return (size * own).round()


def with_total(parts):
    return np.concatenate([parts, parts.sum(axis=-1, keepdims=True)], axis=-1)


def mend(values, form, method=None):
    """Each column of the cells table, in the shape of `values`."""
    survey = Survey(unit="unit", period="period", **form)
    months = pd.period_range("2020-01", periods=values.shape[1], freq="M").to_timestamp()
    keys = {"unit": [f"u{n:02}" for n in range(len(values))], "period": months}
    index = pd.MultiIndex.from_product(keys.values(), names=keys)
    returns = pd.DataFrame(values.reshape(len(index), -1), index, list(survey.variables))
    cells = impute(returns.reset_index(), survey, start="2020-01", method=method)
    every_cell = pd.MultiIndex.from_product([*keys.values(), survey.variables])
    cells = cells.set_index([*keys, "variable"]).reindex(every_cell)
    return {name: column.to_numpy().reshape(values.shape) for name, column in cells.items()}


def test_carry_forward_does_not_move_with_the_peers():
    values = steady([1150, 650])
    values[:, -1] = (1.2 * values[:, -1]).round()
    values[0, -1] = np.nan
    np.testing.assert_array_equal(mend(values, SHOPS, "carry-forward")["value"][0, -1], values[0, -2])


def test_a_rule_that_is_waived_is_flagged():
    """Seven sites cannot have one of six slots each, and neither the check nor the search can prove it."""
    sites, slots = range(7), range(6)
    rules = {f"site{s}": " + ".join(f"x{s}_{slot}" for slot in slots) + " >= 1" for s in sites}
    for slot in slots:
        for one, other in combinations(sites, 2):
            rules[f"slot{slot}_{one}_{other}"] = f"if x{one}_{slot} > 0 then x{other}_{slot} <= 0"
    variables = {f"x{site}_{slot}": WHOLE for site in sites for slot in slots}
    cells = mend(np.ones((1, 1, len(variables))), {"variables": variables, "rules": rules})
    waived = cells["reason"] == "rule_not_kept"
    assert waived.any()
    assert cells["flagged"][waived].all()
    assert set(cells["rule"][waived]) <= rules.keys()


@pytest.mark.parametrize("declared", [WHOLE, SIGNED], ids=["unsigned", "signed"])
@pytest.mark.parametrize("sizes", [[1900, 800], [5e8, 1.6e8, 8e7]], ids=["two", "three"])
def test_parts_with_a_minus_sign_under_a_right_total_get_their_signs_back(sizes, declared):
    true = with_total(steady(sizes))
    values = true.copy()
    values[0, -1, :-1] *= -1
    parts = list("abc"[: len(sizes)])
    form = {
        "variables": dict.fromkeys([*parts, "total"], declared),
        "rules": {"sum": "total = " + "+".join(parts)},
    }
    cells = mend(values, form)
    np.testing.assert_array_equal(cells["value"], true)
    assert all(reason.endswith(":sign_changed") for reason in cells["reason"][0, -1, :-1])


def test_two_values_that_traded_places_are_changed_back_where_a_rule_shows_it():
    sales, costs = np.moveaxis(steady([5000, 3000]), -1, 0)
    true = np.stack([sales, costs, sales - costs], axis=-1)
    values = true.copy()
    values[0, -1, :2] = true[0, -1, 1::-1]
    form = {
        "variables": {"sales": WHOLE, "costs": WHOLE, "profit": SIGNED},
        "rules": {"balance": "profit = sales - costs"},
    }
    cells = mend(values, form)
    np.testing.assert_array_equal(cells["value"], true)
    assert all(reason.endswith(":exchanged") for reason in cells["reason"][0, -1, :2])


def test_two_parts_that_traded_places_and_keep_the_sum_are_kept_and_flagged():
    values = with_total(steady([1900, 400]))
    values[0, -1, :2] = values[0, -1, 1::-1]
    cells = mend(values, PARTS)
    np.testing.assert_array_equal(cells["value"], values)
    assert (cells["reason"][0, -1, :2] == "possibly_traded_places").all()


def test_a_steady_unit_whose_twenty_flows_all_double_fails_the_test():
    values = steady(np.linspace(1000, 9000, 20))
    values = (values * np.random.default_rng(1).lognormal(0, 0.12, values.shape)).round()
    values[0, -1] *= 2
    cells = mend(values, {"variables": {f"flow{n}": WHOLE for n in range(20)}})
    assert (cells["p_value"][0, -1] < 0.01).all()
    assert cells["flagged"][0, -1].any()
    np.testing.assert_array_equal(cells["value"][0], values[0])


def test_an_undeclared_running_total_is_taken_apart_beside_a_rule():
    true = steady([1150, 650], months=24)
    values = true.copy()
    values[0, 12:] = true[0, 12:].cumsum(axis=0)
    cells = mend(values, SHOPS)
    np.testing.assert_array_equal(cells["value"][0, 14:], true[0, 14:])
    assert cells["flagged"][0, 13:].all()


def test_an_undeclared_running_total_goes_on_through_january_if_the_year_starts_in_april():
    true = steady([1150, 650], months=28)
    values = true.copy()
    values[0, 15:27] = true[0, 15:27].cumsum(axis=0)
    cells = mend(values, SHOPS | {"edit": {"year_starts": 4}})
    np.testing.assert_array_equal(cells["value"][0, 17:], true[0, 17:])
    assert (cells["reason"][0, 24:27] == "running_total:increase").all()
    assert (cells["status"][0, 27] == "reported").all()


def test_a_unit_that_rests_every_winter_is_imputed_as_resting():
    values = steady([1150, 650], months=37)
    values[0, np.arange(37) % 12 < 2] = 0
    values[0, -1] = np.nan
    cells = mend(values, SHOPS)
    assert (cells["value"][0, -1] == 0).all()
    assert (cells["reason"][0, -1] == "missing:resting").all()


def test_a_return_in_thousands_is_rescaled_whole_though_one_small_item_looks_right():
    sales, costs = np.moveaxis(steady([32000, 24000]), -1, 0)
    one_off = np.random.default_rng(2).normal(0, 100, sales.shape).round()
    one_off[0, -1] = 2
    true = np.stack([sales, costs, one_off, sales - costs + one_off], axis=-1)
    values = true.copy()
    values[0, -1] *= 1000
    form = {
        "variables": {"sales": WHOLE, "costs": WHOLE, "one_off": SIGNED, "profit": SIGNED},
        "rules": {"balance": "profit = sales - costs + one_off"},
    }
    np.testing.assert_array_equal(mend(values, form)["value"], true)


def test_an_office_method_only_flags_a_slip_by_default():
    values = steady([1150, 650])
    values[0, -1] *= 1000
    cells = mend(values, SHOPS, "carry-forward")
    np.testing.assert_array_equal(cells["value"], values)
    assert (cells["reason"][0, -1] == "possible_unit_slip").all()
