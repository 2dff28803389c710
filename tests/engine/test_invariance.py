"""What carries no information changes no decision and no estimate, on random forms under every method."""

import json
import os
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from surveymend.config import Survey
from surveymend.config.calendar import CALENDARS
from surveymend.config.method import METHODS
from surveymend.flows.stages import run_directly
from surveymend.tasks import impute
from surveymend.tasks.ingest.request import Request
from surveymend.tasks.store.views import connect

KEYS = ["unit", "period", "variable"]
DECISIONS = ["status", "reason", "flagged"]
ESTIMATES = ["value", "lower", "upper"]
COUNTS = {"staff"}  # every other variable is money
LIVE = 4  # the last periods, which see only their past
EXAMPLES = int(os.environ.get("SURVEYMEND_EXAMPLES", 1))  # a method; raise it for a longer search
SEEDS = st.integers(0, 10**6)


def seeded():
    """A seed has no simpler neighbour, so a failure is not shrunk."""
    phases = [Phase.generate]
    return settings(max_examples=EXAMPLES, derandomize=True, deadline=None, database=None, phases=phases)


@dataclass(frozen=True)
class Case:
    """A simulated survey. `definition` has the tables of its survey file."""

    definition: dict
    returns: pd.DataFrame
    periods: list[str]

    @property
    def variables(self):
        return self.definition["variables"]

    def with_tables(self, returns=None, **tables):
        returns = self.returns if returns is None else returns
        return replace(self, definition=self.definition | tables, returns=returns)

    def cells(self, method):
        survey = Survey.model_validate(self.definition)
        cells = impute(self.returns, survey, start=self.periods[-LIVE], method=method)
        return cells.astype(dict.fromkeys(["unit", "variable", "status", "reason"], str))


class Form:
    """A random form, and its true values (unit, period)."""

    def __init__(self, rng, units, periods, per_year):
        self.rng = rng
        self.shape = units, periods
        self.common = 0.1 * np.sin(2 * np.pi * np.arange(periods) / per_year) + rng.normal(0, 0.02, periods)
        self.money = {"decimals": 0} if rng.random() < 0.5 else {}
        self.variables, self.bounds, self.rules, self.values = {}, {}, {}, {}
        sections = [self.bounded_tree, self.free_tree, self.sum_of_parts, self.account]
        for place in rng.permutation(len(sections))[: rng.integers(1, 4)]:
            sections[place]()
        self.add("rent", self.level(6))
        for item in (self.signed_item, self.zero_item, self.constant_item, self.new_item):
            if rng.random() < 0.4:
                item()

    def level(self, log_size):
        size = self.rng.normal(log_size, 0.6, (self.shape[0], 1))
        drift = self.rng.normal(0, 0.015, self.shape).cumsum(axis=1)
        return np.exp(size + self.common + drift + self.rng.normal(0, 0.03, self.shape))

    def ratio(self, usual):
        return (
            usual * self.rng.uniform(0.9, 1.1, (self.shape[0], 1)) * self.rng.lognormal(0, 0.02, self.shape)
        )

    def add(self, name, values, **declared):
        self.variables[name] = ({"decimals": 0} if name in COUNTS else self.money) | declared
        self.values[name] = values.round() if "decimals" in self.variables[name] else values
        return self.values[name]

    def bounded_tree(self):
        staff = self.add("staff", self.level(5))
        wages = self.add("wages", staff * self.ratio(30), per="staff")
        self.add("tax", wages * self.ratio(0.2), per="wages")
        self.bounds |= {"wages": [15, 60], "tax": [0.1, 0.4]}

    def free_tree(self):
        orders = self.add("orders", self.level(8))
        self.add("freight", orders * self.ratio(0.3), per="orders")
        self.add("packing", orders * self.ratio(0.1), per="orders")

    def sum_of_parts(self):
        self.add("total", self.add("home", self.level(8)) + self.add("export", self.level(7)))
        self.rules["parts"] = "total = home + export"

    def account(self):
        sales = self.add("sales", self.level(9))
        costs = self.add("costs", sales * self.ratio(0.95))
        self.add("profit", sales - costs, negative=True)
        self.rules["balance"] = "profit = sales - costs"

    def signed_item(self):
        self.add("gains", self.rng.normal(50, 200, self.shape), negative=True)

    def zero_item(self):
        self.add("fines", np.zeros(self.shape))

    def constant_item(self):
        self.add("capital", self.level(7)[:, :1].repeat(self.shape[1], axis=1))

    def new_item(self):
        is_begun = np.arange(self.shape[1]) >= self.shape[1] - self.rng.integers(1, 4, (self.shape[0], 1))
        self.add("grants", self.level(5) * is_begun, negative=bool(self.rng.integers(2)))


@cache
def simulate(seed, method):
    """With gaps, a newcomer and two slips. Each method gets other surveys."""
    rng = np.random.default_rng([seed, list(METHODS).index(method)])
    calendar = CALENDARS[rng.choice(list(CALENDARS))]
    units, periods = int(rng.integers(8, 14)), int(rng.integers(8, 15))
    form = Form(rng, units, periods, calendar.per_year)
    values = np.stack(list(form.values.values()), axis=-1)
    values[0, -rng.integers(1, LIVE)] *= 1000
    values[1, -rng.integers(1, LIVE), rng.integers(values.shape[-1])] *= rng.choice([-1, 7, 100])
    values[2, : -rng.integers(2, LIVE + 2)] = np.nan
    values[rng.random(values.shape[:2]) < 0.06] = np.nan
    values[rng.random(values.shape) < 0.04] = np.nan

    labels = [calendar.label(calendar.number(2010, 1) + step) for step in range(periods)]
    index = pd.MultiIndex.from_product([[f"u{n:02}" for n in range(units)], labels], names=KEYS[:2])
    returns = pd.DataFrame(values.reshape(len(index), -1), index, list(form.variables))
    has_blank_rows = method.startswith("ons-")  # their library imputes only the rows that it is given
    returns = (returns if has_blank_rows else returns.dropna(how="all")).reset_index()
    definition = {"unit": "unit", "period": "period", "frequency": calendar.frequency}
    if rng.random() < 0.3:
        returns["trade"] = np.where(returns["unit"] < "u05", "food", "metal")
        definition["group"] = "trade"
    definition |= {"variables": form.variables, "bounds": form.bounds, "rules": form.rules}
    return Case(definition, returns, labels)


@cache
def original_cells(seed, method):
    return simulate(seed, method).cells(method)


# Each change gives the cells of the changed survey, in the terms of the original.


def idle_hard_rule(case, method):
    first, *_, last = case.variables
    return case.with_tables(rules=case.definition["rules"] | {"idle": f"{first} + {last} <= 1e14"}).cells(
        method
    )


def idle_soft_rule(case, method):
    first, *_, last = case.variables
    return case.with_tables(soft_rules={"idle": f"{first} + {last} <= 1e14"}).cells(method)


def lone_variable_renamed_and_put_first(case, method):
    others = {name: variable for name, variable in case.variables.items() if name != "rent"}
    returns = case.returns.rename(columns={"rent": "a_lease"})
    cells = case.with_tables(returns, variables={"a_lease": case.variables["rent"]} | others).cells(method)
    return cells.replace({"variable": {"a_lease": "rent"}})


def units_in_reverse(case, method):
    names = sorted(case.returns["unit"].unique())
    mirror = {"unit": dict(zip(names, reversed(names), strict=True))}
    return case.with_tables(case.returns.replace(mirror)).cells(method).replace(mirror)


def in_another_currency(case, method, factor):
    money = [name for name in case.variables if name not in COUNTS]
    precision = {"decimals": -round(np.log10(factor))} if "decimals" in case.variables["rent"] else {}
    variables = case.variables | {name: case.variables[name] | precision for name in money}
    bounds = {
        name: [end * factor for end in pair] if variables[name]["per"] in COUNTS else pair
        for name, pair in case.definition["bounds"].items()
    }
    returns = case.returns.assign(**{name: case.returns[name] * factor for name in money})
    cells = case.with_tables(returns, variables=variables, bounds=bounds).cells(method)
    cells.loc[cells["variable"].isin(money), ESTIMATES] /= factor
    return cells


def money_in_thousandths(case, method):
    return in_another_currency(case, method, 1e3)


def differences(case, cells, changed):
    """The cells whose decisions differ, or whose estimates do by more than rounding."""
    one, other = (each.set_index(KEYS).sort_index() for each in (cells, changed))
    assert one.index.equals(other.index)
    is_rounded = {name: "decimals" in variable for name, variable in case.variables.items()}
    step = one.index.get_level_values("variable").map(is_rounded).to_numpy(float)
    size = one[ESTIMATES].abs().max(axis=1).fillna(0).to_numpy()
    allowed = (step + 1e-5 * size + 1e-9)[:, None]
    same = np.isclose(one[ESTIMATES], other[ESTIMATES], rtol=0, atol=allowed, equal_nan=True).all(axis=1)
    same &= (one[DECISIONS] == other[DECISIONS]).all(axis=1).to_numpy()
    shown = ["reason", "flagged", *ESTIMATES]
    return one.loc[~same, ["reported", *shown]].join(other[shown].add_suffix("_changed"))


CHANGES = [
    idle_hard_rule,
    idle_soft_rule,
    lone_variable_renamed_and_put_first,
    units_in_reverse,
    money_in_thousandths,
]


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("method", METHODS)
@seeded()
@given(SEEDS)
def test_a_change_that_says_nothing_changes_nothing(method, change, seed):
    case = simulate(seed, method)
    found = differences(case, original_cells(seed, method), change(case, method))
    assert found.empty, found.to_string()


def unrounded(case):
    variables = {
        name: {key: value for key, value in variable.items() if key != "decimals" or name in COUNTS}
        for name, variable in case.variables.items()
    }
    return case.with_tables(variables=variables)


@pytest.mark.parametrize("method", METHODS)
@seeded()
@given(SEEDS)
def test_tiny_and_huge_currencies_get_the_same_results(method, seed):
    case = unrounded(simulate(seed + 1, method))
    cells = case.cells(method)
    for factor in (1e-7, 1e12):
        found = differences(case, cells, in_another_currency(case, method, factor))
        assert found.empty, f"times {factor:g}\n{found.to_string()}"


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {as_toml(each)}" for key, each in value.items()) + "}"
    return json.dumps(value)


def publish(case, method, folder):
    """Gives the store's cells, and the survey's totals."""
    tables = case.definition | {"model": {"method": method}, "production": {"max_imputed_share": 1.0}}
    survey = folder / "survey.toml"
    survey.write_text("\n".join(f"{key} = {as_toml(value)}" for key, value in tables.items()))
    case.returns.to_csv(returns := folder / "returns.csv", index=False)
    request = Request(
        survey, folder / "store", case.periods[-1], [returns], first=case.periods[-2], force=True
    )
    summary = run_directly(request)
    with connect(summary.store) as connection:
        return connection.sql("FROM cells").df(), connection.sql("FROM totals WHERE level = 'survey'").df()


@pytest.fixture(scope="module")
def _blank_pages():
    """Drawing them would double the time of a run."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("surveymend.tasks.review.report.write_report", lambda store, month, path: path.touch())
        patch.setattr("surveymend.tasks.publish.summary._write_review_page", lambda *_: None)
        yield


@pytest.mark.usefixtures("_blank_pages")
@pytest.mark.parametrize("method", METHODS)
@seeded()
@given(SEEDS)
def test_a_run_publishes_every_return(tmp_path_factory, method, seed):
    case = simulate(seed + 2, method)
    cells, totals = publish(case, method, tmp_path_factory.mktemp("run"))
    sent = case.returns[list(case.variables)]
    assert cells["reported"].count() == sent.count().sum()
    assert np.isfinite(cells.loc[cells["reported"].notna(), "value"]).all()
    added = cells.groupby(["period", "variable"])["value"].sum()
    published = totals.set_index(["period", "variable"])["value"].reindex(added.index).fillna(0)
    np.testing.assert_allclose(published, added, rtol=1e-9, atol=1e-6)
