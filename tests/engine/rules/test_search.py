"""The search and the tests of the rules: in any unit of measure, on whole numbers, and when they give up."""

from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest

from surveymend.config import Survey
from surveymend.config.feasibility import programme
from surveymend.config.rules import Comparison, Rule, parse_rule, sign_rule
from surveymend.engine.rules.linear import search
from surveymend.engine.rules.linear.search import least_change, nearest_rounded
from surveymend.engine.rules.linear.system import RuleSystem
from surveymend.tasks import impute

NAMES = list("abcdef")
SEEDS = [*range(25), 498, 626]  # in the last two, only some roundings keep the rules


def system_of(texts, step=0.0, names=NAMES):
    rules = [parse_rule(text, text, names) for text in texts] + [sign_rule(name) for name in names]
    return RuleSystem(rules, names, np.full(len(names), step), 0)


def padded(*values):
    return np.r_[values, np.ones(len(NAMES) - len(values))]


def random_rules(rng, truth, relations):
    """Some that `truth` keeps, with small whole factors, so that values often lie on a limit."""

    def comparison(relation, room):
        places = rng.choice(len(truth), rng.integers(1, 4), replace=False)
        factors = rng.choice([1.0, -1.0, 1.0, -1.0, 2.0, -3.0], len(places))
        terms = tuple((NAMES[k], factor) for k, factor in zip(places, factors, strict=True))
        return Comparison(terms, relation, float(factors @ truth[places] + room))

    rules = []
    for number in range(rng.integers(2, 7)):
        relation = str(rng.choice(relations))
        then = comparison(relation, {"=": 0, "<=": rng.integers(3), "<": 1 + rng.integers(2)}[relation])
        conditions = [comparison(str(rng.choice(["=", "<=", "<"])), rng.integers(-1, 2))]
        rules.append(Rule(f"r{number}", then, tuple(conditions) if rng.random() < 0.35 else ()))
    return rules + [sign_rule(name) for name in NAMES[: len(truth)]]


def random_case(seed):
    rng = np.random.default_rng(seed)
    truth = rng.integers(0, 9, 6).astype(float)
    rules = random_rules(rng, truth, ["=", "<=", "<"])
    values = np.where(rng.random(6) < 0.4, rng.integers(-2, 15, 6), truth)
    return rules, np.where(rng.random(6) < 0.15, np.nan, values), rng.choice([1.0, 1.0, 2.0, 3.5], 6)


def in_units(rules, units, step):
    """The system for values that are multiplied by `units`, one for each variable."""
    unit = dict(zip(NAMES, units, strict=True))

    def converted(comparison):
        first = unit[comparison.terms[0][0]]
        terms = tuple((name, factor * first / unit[name]) for name, factor in comparison.terms)
        return Comparison(terms, comparison.relation, comparison.constant * first)

    rules = [
        replace(rule, then=converted(rule.then), conditions=tuple(map(converted, rule.conditions)))
        for rule in rules
    ]
    return RuleSystem(rules, NAMES, step * units, 0)


@pytest.mark.parametrize("step", [0, 1])
@pytest.mark.parametrize("seed", SEEDS)
def test_no_decision_depends_on_the_units(seed, step):
    rules, values, weights = random_case(seed)
    plain = in_units(rules, np.ones(6), step)
    expected = least_change(plain, values, weights)
    for units in (np.full(6, 1e-7), np.full(6, 1e16), 10.0 ** np.array([-7, 16, 0, 9, -3, 12])):
        system = in_units(rules, units, step)
        assert (system.failures(values[None] * units) == plain.failures(values[None])).all()
        repair = least_change(system, values * units, weights)
        assert repair.is_least and not repair.waived.any()
        assert (repair.wrong == expected.wrong).all()
        free = repair.wrong | np.isnan(values)
        found = nearest_rounded(system, repair, free, 4.3 * units, units)
        assert not system.fails(found[None]).any()
        assert (found[~free] == (values * units)[~free]).all()


@pytest.mark.parametrize("seed", SEEDS)
def test_strict_rules_on_whole_numbers_get_the_least_change_of_all(seed):
    rng = np.random.default_rng(seed)
    names = NAMES[:4]
    rules = random_rules(rng, rng.integers(0, 5, 4).astype(float), ["<"])
    rules += [parse_rule("most", f"{name} < 6", names) for name in names]
    system = RuleSystem(rules, names, np.ones(4), 0)
    values, weights = rng.integers(0, 8, 4).astype(float), rng.choice([1.0, 2.0, 3.5], 4)
    every = np.array(list(product(range(6), repeat=4)), float)
    repair = least_change(system, values, weights)
    assert weights[repair.wrong].sum() == ((every[~system.fails(every)] != values) @ weights).min()
    assert (repair.point == repair.point.round()).all() and not system.fails(repair.point[None]).any()


@pytest.mark.parametrize(
    ("text", "step", "values", "holds"),
    [
        ("if a > 0 then b > 0", 0, (3e-7, 2e-8), True),
        ("if a > 0 then b > 0", 0, (3e-12, 0), False),
        ("a <= b", 1e-12, (5e-10, 1e-10), False),
        ("a > b", 1, (1e16, 1e16), False),
        ("a > b", 0, (0.1 + 0.2, 0.3), False),
        ("2 * a < 3 * b", 1, (1, 1), True),
        ("a < 0.3 * b", 1, (1, 4), True),
        ("a < 0.3 * b", 1, (3, 10), False),
    ],
)
def test_a_comparison_is_judged_on_the_values_as_they_are(text, step, values, holds):
    assert system_of([text], step).fails(padded(*values)[None])[0] != holds


@pytest.mark.parametrize("filler", [1e9, 1e16, 1e30])
@pytest.mark.parametrize("link", [[], ["d <= a"]])
def test_two_huge_values_spoil_no_other_sum(filler, link):
    system = system_of(["a = b + c", "d = e + f", *link], step=1)
    values = np.array([900, filler, filler, 12, 15, 15])
    repair = least_change(system, values, np.array([3, 1, 1, 1, 2, 2.0]))
    assert repair.wrong.tolist() == [False, True, True, True, False, False]
    for wanted in ([0, 610, 280, 12, 0, 0], [0, filler, 280, 12, 0, 0]):
        spread = np.array([1, 50, 5, 1, 1, 1.0])
        found = nearest_rounded(system, repair, repair.wrong, np.array(wanted, float), spread)
        assert found.tolist() == [900, 620, 280, 30, 15, 15]


def test_a_small_conflict_is_seen_beside_a_huge_sum():
    system = system_of(["a = b + c", "d = e + f", "d <= a"])
    values = np.array([np.nan, 3e16, 1e16, 12, 13, np.nan])
    assert least_change(system, values, padded(1, 1, 1, 2)).wrong.nonzero()[0].tolist() == [4]


@pytest.mark.parametrize("unit", [1e-7, 1, 1e16])
def test_an_estimate_keeps_a_strict_rule_in_the_nearest_way(unit):
    system = system_of(["if a > 0 then b > 0"])
    free = np.arange(6) < 2
    repair = least_change(system, padded(np.nan, np.nan) * unit, np.ones(6))
    a, b = nearest_rounded(system, repair, free, padded(10, -1) * unit, np.full(6, unit))[:2] / unit
    assert a == pytest.approx(10) and 0 < b < 1e-3


def test_rules_that_cannot_hold_are_waived_and_the_others_are_kept():
    system = system_of(["a > 0", "a < 1", "b = c + d"], step=1)
    repair = least_change(system, padded(5, 9, 2, 3), padded(1, 1, 2, 2))
    assert repair.waived.nonzero()[0].tolist() == [1]
    assert repair.wrong.nonzero()[0].tolist() == [1]


def test_a_rule_that_fixed_values_break_is_waived():
    system = system_of(["a = b + c", "d <= a"], step=1)
    repair = least_change(system, padded(9, 2, 3, 50), padded(np.inf, np.inf, np.inf))
    assert repair.waived.nonzero()[0].tolist() == [0]
    assert repair.wrong.nonzero()[0].tolist() == [3] and repair.is_least


@pytest.mark.parametrize("limit", ["_PROGRAMMES_FOR_THE_LEAST", "_SETS_FOR_THE_LEAST"])
def test_a_search_that_settles_for_enough_says_so(monkeypatch, limit):
    monkeypatch.setattr(search, limit, -1)
    system = system_of(["a = b + c", "a = d + e"])
    repair = least_change(system, padded(9, 2, 3, 1, 4), padded(1.5))
    assert not repair.is_least and not repair.waived.any()
    assert repair.wrong.sum() == 2 and not system.fails(repair.point[None]).any()


def test_a_search_with_too_many_cases_waives_the_conditions_and_mends_the_rest(monkeypatch):
    monkeypatch.setattr(search, "_PROGRAMMES_IN_ALL", 40)
    guests, rooms = range(6), range(5)
    names = [f"g{guest}r{room}" for guest in guests for room in rooms] + ["x", "y"]
    texts = [" + ".join(f"g{guest}r{room}" for room in rooms) + " > 0" for guest in guests]
    texts += [
        f"if g{a}r{room} > 0 then g{b}r{room} <= 0" for a, b in combinations(guests, 2) for room in rooms
    ]
    system = system_of([*texts, "x <= y"], names=names)
    repair = least_change(system, np.r_[np.ones(30), 7, 3], np.ones(32))
    assert not repair.is_least
    assert repair.wrong.nonzero()[0].tolist() == [30]
    assert repair.waived.nonzero()[0].tolist() == list(range(len(guests), len(texts)))


def test_a_solver_that_fails_changes_nothing_and_says_so(monkeypatch):
    monkeypatch.setattr(programme, "_minimise", lambda *_: type("Failed", (), {"success": False}))
    values = padded(1, 2, 3)
    repair = least_change(system_of(["a = b + c"]), values, padded(2))
    assert not repair.is_least and repair.waived.nonzero()[0].tolist() == [0]
    assert not repair.wrong.any() and (repair.point == values).all()


def test_rounding_that_gives_up_takes_the_values_of_the_repair(monkeypatch):
    system = system_of(["a = b + c"], step=1)
    values = padded(10, np.nan, np.nan)
    repair = least_change(system, values, np.ones(6))
    arguments = system, repair, np.isnan(values), padded(0, 4, 4), padded(1, 1, 2)
    assert nearest_rounded(*arguments)[:3].tolist() == [10, 4, 6]
    monkeypatch.setattr(search, "_PROGRAMMES_TO_ROUND", 0)
    found = nearest_rounded(*arguments)
    assert (found == repair.point).all() and found[1] + found[2] == 10


def edited(values, variables, rules):
    """The cells for `values` (unit, month, variable)."""
    units, months, _ = values.shape
    keys = pd.MultiIndex.from_product(
        [
            [f"u{unit}" for unit in range(units)],
            pd.period_range("2024-01", periods=months, freq="M").astype(str),
        ],
        names=["unit", "month"],
    )
    returns = pd.DataFrame(values.reshape(len(keys), -1), keys, list(variables)).reset_index()
    definition = {"unit": "unit", "period": "month", "variables": variables, "rules": rules}
    return impute(returns, Survey.model_validate(definition))


@pytest.mark.parametrize("unit", [1e-7, 1, 1e16])
def test_returns_that_keep_a_strict_rule_are_published_as_sent(unit):
    values = unit * np.random.default_rng(0).uniform(2, 3, (4, 4, 2))
    cells = edited(values, {"a": {}, "b": {}}, {"both": "if a > 0 then b > 0"})
    assert len(cells) == values.size and (cells["value"] == cells["reported"]).all()


def test_the_size_of_a_filler_changes_no_published_value():
    month = np.arange(4)[:, None]
    values = np.tile([900.0, 600, 300, 20, 15, 5] + month * [5, 3, 2, 0, 0, 0], (6, 1, 1))
    variables = {name: {"decimals": 0} for name in NAMES}
    published = []
    for filler in (1e9, 9999999999999999):
        values[0, -1] = [915, filler, filler, 20, 25, 25]
        cells = edited(values, variables, {"one": "a = b + c", "two": "d = e + f"})
        assert not cells["reason"].str.startswith("rule_not_kept").any()
        published.append(cells["value"].tolist())
    assert published[0] == published[1] and min(published[1]) >= 0
