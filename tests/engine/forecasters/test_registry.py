"""A method is one class, and one line in the registry."""

import pandas as pd
import pytest

from surveymend.config import InputError
from surveymend.config.loading import parse_survey, survey_text
from surveymend.config.method import METHODS
from surveymend.data.abattoirs import simulate
from surveymend.flows.stages import run_directly
from surveymend.tasks import impute
from surveymend.tasks.ingest.request import Request
from surveymend.tasks.store import Store
from surveymend.tasks.store.views import connect

TOY = """
from dataclasses import dataclass

import numpy as np

from surveymend.engine.forecasters import Method
from surveymend.engine.forecasters.links import Link
from surveymend.engine.forecasters.office import CarryForwardModel
from surveymend.engine.panel.group_fit import GroupFit
from surveymend.engine.panel.records import Record, Sums


@dataclass(frozen=True)
class Answered(Sums):
    count: np.ndarray


@dataclass(frozen=True)
class Growth(Record):
    rate: np.ndarray


class GrowthFit(GroupFit):
    sums = Answered

    def tally(self, shard, memory):
        return Answered(shard.block.received.sum(axis=0))

    def solve(self, spec, periods, sums, memory):
        return Growth(1 + sums.count / 1000)


class ToyModel(CarryForwardModel):
    def __init__(self, shard, memory):
        super().__init__(shard, memory)
        self.growth = shard.common(Growth)

    def project(self, at):
        last, basis = super().project(at)
        return last.grown(Link(self.growth.rate[at], self.growth.rate[at], False)), basis


class Toy(Method):
    passes = (*Method.passes, (GrowthFit(),))

    def model(self, shard, memory):
        return ToyModel(shard, memory)
"""
"""Last month's value, plus a thousandth for each return of the month: a fit across all the shards."""


def test_a_toy_method_is_one_file_and_one_line(tmp_path, monkeypatch):
    (tmp_path / "toy_method.py").write_text(TOY)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(METHODS, "toy", "toy_method:Toy")

    survey = tmp_path / "survey.toml"
    survey.write_text(survey_text("abattoirs") + '[model]\nmethod = "toy"\n[production]\nshard_size = 7\n')
    returns = simulate(30, 6, seed=2, gaps=0, errors=0).returns
    silent = returns[returns["month"] == "2024-12"].sort_values("heads").iloc[-1]
    returns = returns.drop(index=silent.name)
    cells = impute(returns, survey)
    own = cells[(cells["unit"] == silent["abattoir"]) & (cells["group"] == silent["species"])]
    november, december = own.loc[own["variable"] == "heads", "value"].tolist()[-2:]
    assert december == round(november * (1 + (returns["month"] == "2024-12").sum() / 1000))

    returns.to_csv(tmp_path / "returns.csv", index=False)
    run_directly(Request(survey, tmp_path / "store", "2024-12", [tmp_path / "returns.csv"]))
    with connect(Store.open(tmp_path / "store")) as connection:
        stored = connection.sql('FROM cells ORDER BY unit, "group", period, variable').df()
    in_order = cells.sort_values(["unit", "group", "period", "variable"], ignore_index=True)
    pd.testing.assert_series_equal(stored["value"], in_order["value"])


def test_an_unknown_method_is_refused_with_the_survey_file():
    with pytest.raises(InputError, match=r'model.method: There is no method "poled". Did you mean "pooled"'):
        parse_survey(survey_text("abattoirs") + '[model]\nmethod = "poled"')
