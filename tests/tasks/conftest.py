import hashlib
import shutil
from itertools import count

import numpy as np
import pandas as pd
import pytest

from surveymend.config.loading import survey_text
from surveymend.data.abattoirs import simulate
from surveymend.flows.stages import run_directly
from surveymend.tasks import impute
from surveymend.tasks.ingest.request import Request, Retract
from surveymend.tasks.ingest.retraction import retraction_request
from surveymend.tasks.store import Store
from surveymend.tasks.store.views import connect

KEYS = ["unit", "group", "period", "variable"]
ORDER = {"cells": KEYS, "totals": ["group", "domain", "period", "variable"]}


class Office:
    """A simulated survey from 2023-07 to 2024-12, with its files and its store in one folder."""

    def __init__(self, folder, returns):
        self.folder, self.returns, self._numbers = folder, returns.copy(), count(100)
        self.survey, self.store = folder / "survey.toml", folder / "store"
        folder.mkdir(exist_ok=True)
        self.settings()

    def settings(self, production="", other=""):
        self.survey.write_text(f"{survey_text('abattoirs')}\n[production]\n{production}\n{other}", "utf-8")

    def file(self, rows, name=None):
        path = self.folder / (name or f"file{next(self._numbers)}.csv")
        pd.DataFrame(rows).to_csv(path, index=False)
        return path

    def months(self, first, last=None):
        return self.returns[self.returns["month"].between(first, last or first)]

    def steady(self, month):
        """The complete return for `month` of a large series that reports every month."""
        complete = self.returns.dropna()
        series = complete.groupby(["abattoir", "species"])["heads"].agg(["size", "median"])
        unit, group = series.sort_values(["size", "median"]).index[-1]
        return complete[(complete[["abattoir", "species", "month"]] == [unit, group, month]).all(axis=1)]

    def run(self, period, *returns, **options):
        files = [self.file(rows) if isinstance(rows, pd.DataFrame) else rows for rows in returns]
        return run_directly(Request(self.survey, self.store, period, files, **options))

    def retract(self, run, file=None, why="a mistake"):
        return run_directly(
            retraction_request(self.survey, self.store, Retract(run, "MG", why, file), False, None)
        )

    def table(self, name, as_of=None, **options):
        with connect(Store.open(self.store), as_of, **options) as connection:
            table = connection.sql(f"FROM {name}").to_arrow_table().to_pandas(date_as_object=False)
        return table.sort_values(ORDER[name], ignore_index=True) if name in ORDER else table

    def cells_of(self, one_return, as_of=None):
        unit, group, month = one_return[["abattoir", "species", "month"]].iloc[0]
        cells = self.table("cells", as_of)
        wanted = (cells["unit"] == unit) & (cells["group"] == group) & (cells["period"] == month)
        return cells[wanted].set_index("variable")

    def assert_equals_impute(self, returns, start, first="1900-01"):
        """The cells from month `first` on are those that `impute --from start` gives for these returns."""
        expected = impute(returns, self.survey, start=start).sort_values(KEYS)
        self.assert_same(self.table("cells"), expected, first)

    @staticmethod
    def assert_same(one, other, first="1900-01", last="2100-01"):
        one, other = (t[t["period"].between(first, last)].reset_index(drop=True) for t in (one, other))
        assert len(one)
        pd.testing.assert_frame_equal(one, other, rtol=1e-7, atol=0)

    def checksums(self, under="."):
        files = (path for path in (self.store / under).rglob("*") if path.is_file())
        return {path: hashlib.sha256(path.read_bytes()).hexdigest() for path in files}

    def copy(self, folder):
        shutil.copytree(self.folder, folder, dirs_exist_ok=True)
        return Office(folder, self.returns)


@pytest.fixture
def _blank_reports(monkeypatch):
    """A real report would double the time of every run here. The flows' tests write real ones."""
    monkeypatch.setattr(
        "surveymend.tasks.review.report.write_report", lambda store, month, path: path.touch()
    )
    monkeypatch.setattr("surveymend.tasks.publish.summary._write_review_page", lambda *_: None)


class Plants(Office):
    """Thirty simulated plants from 2022-01 to 2025-12, with no errors or gaps. P00 is the largest."""

    def __init__(self, folder, seed=0):
        rng = np.random.default_rng(seed)
        months = pd.period_range("2022-01", "2025-12", freq="M")
        size = 3000 / np.arange(2, 32)[:, None] * (1 + 0.08 * np.sin(np.arange(48) * np.pi / 6))
        heads = (size * rng.lognormal(0, 0.04, size.shape) * rng.lognormal(0, 0.01, 48)).round()
        keys = pd.MultiIndex.from_product(
            [[f"P{n:02}" for n in range(30)], months.astype(str)], names=["unit", "month"]
        )
        live = (heads * rng.normal(400, 8, size.shape)).round()
        super().__init__(
            folder, pd.DataFrame({"heads": heads.ravel(), "live": live.ravel()}, keys).reset_index()
        )

    def settings(self, production="", other=""):
        self.survey.write_text(
            'unit = "unit"\nperiod = "month"\n[variables.heads]\ndecimals = 0\n'
            '[variables.live]\nper = "heads"\n'
            f"[bounds]\nlive = [250, 550]\n[production]\n{production}\n{other}"
        )

    def start(self, **options):
        return self.run("2024-12", self.months("2022-01", "2024-12"), **options)

    def decide(self, period, unit, month, action, name=None, **more):
        row = {"unit": unit, "period": month, "action": action, "who": "MG", "why": "rang them"} | more
        return self.run(period, overrides=[self.file([row], name)])

    def heads(self, as_of=None):
        totals = self.table("totals", as_of).query("level == 'survey' and variable == 'heads'")
        return totals.set_index(totals["period"].dt.strftime("%Y-%m"))["value"]

    @staticmethod
    def changed(rows, unit=None, times=1, **columns):
        """A copy in which one unit's rows, or all, are multiplied or given other values."""
        rows, chosen = rows.copy(), rows["unit"] == (unit or rows["unit"])
        rows.loc[chosen, ["heads", "live"]] = (rows.loc[chosen, ["heads", "live"]] * times).round()
        for name, value in columns.items():
            rows.loc[chosen, name.replace("code", "unit")] = value
        return rows


@pytest.fixture(scope="session")
def new_plants():
    return Plants


@pytest.fixture
def plants(tmp_path, _blank_reports):
    return Plants(tmp_path / "plants")


@pytest.fixture(scope="session")
def simulated():
    return simulate(48, 18, seed=5).returns


@pytest.fixture
def office(tmp_path, simulated, _blank_reports):
    return Office(tmp_path / "office", simulated)


@pytest.fixture(scope="session")
def _loaded(tmp_path_factory, simulated):
    office = Office(tmp_path_factory.mktemp("loaded"), simulated)
    office.run("2024-10", office.file(office.months("2023-07", "2024-10"), "history.csv"), first="2024-04")
    return office


@pytest.fixture
def loaded(_loaded, tmp_path, _blank_reports):
    """Its run 1 has published up to 2024-10, with start-up history before 2024-04. 2024-06 is frozen."""
    return _loaded.copy(tmp_path / "loaded")
