import shutil

import numpy as np
import pandas as pd
import pytest

from surveymend.config import InputError
from surveymend.config.loading import survey_text
from surveymend.data.abattoirs import simulate
from surveymend.engine.disaggregation import disaggregate
from surveymend.flows.stages import run_directly
from surveymend.tasks.ingest.request import Request
from surveymend.tasks.series import benchmark
from surveymend.tasks.series.files import unit_history
from surveymend.tasks.store import Store
from surveymend.tasks.store.views import connect

KEYS = ["unit", "group", "period", "variable"]


@pytest.fixture(scope="module")
def _published(tmp_path_factory):
    folder = tmp_path_factory.mktemp("published")
    simulate(24, 28, seed=2).returns.to_csv(folder / "returns.csv", index=False)
    (folder / "survey.toml").write_text(survey_text("abattoirs"), "utf-8")
    run_directly(Request(folder / "survey.toml", folder / "store", "2024-12", [folder / "returns.csv"]))
    return folder / "store"


@pytest.fixture
def store(_published, tmp_path):
    return shutil.copytree(_published, tmp_path / "the store's")


def table(store, name):
    with connect(Store.open(store)) as connection:
        return connection.sql(f"FROM {name} ORDER BY ALL").df()


@pytest.fixture(scope="module")
def census(_published):
    """The edited totals of complete years, raised by 5% in 2023 and by 10% in 2024."""
    cells = table(_published, "cells").dropna(subset="value")
    years = cells.groupby(["unit", "group", cells["period"].dt.year.rename("year"), "variable"])["value"]
    totals = years.sum(min_count=12).unstack().dropna().reset_index()
    totals[["heads", "live_kg", "carcass_kg"]] *= 1 + 0.05 * (totals[["year"]].to_numpy() - 2022)
    return totals.rename(columns={"unit": "abattoir", "group": "species"})


def run(store, figures, **options):
    figures.to_csv(file := store.parent / "census.csv", index=False)
    job = benchmark.BenchmarkJob(benchmark.BenchmarkRequest(store=str(store), file=str(file), **options))
    with job.folder() as folder:
        job.lay_out(folder)
        for shard in range(job.shards):
            benchmark.benchmark_shard(folder, shard)
        return job.publish(folder)


def test_the_years_add_up_and_the_edited_data_stay(store, census):
    cells = table(store, "cells")
    summary = run(store, census)
    result = table(store, "benchmarked")
    assert summary.counts[0].startswith(f"Applied {3 * len(census)} of {3 * len(census)} figures")
    pd.testing.assert_frame_equal(table(store, "cells"), cells)
    pd.testing.assert_frame_equal(result[[*KEYS, "edited"]], cells[KEYS].assign(edited=cells["value"]))
    totals = result.groupby(["unit", "group", result["period"].dt.year, "variable"])["value"].sum().unstack()
    wanted = census.set_index(["abattoir", "species", "year"])
    np.testing.assert_allclose(totals.loc[wanted.index, wanted.columns], wanted, rtol=1e-12)
    assert not list(store.glob(".benchmark*"))

    unit, group, _ = wanted.index[0]
    alone = disaggregate(
        wanted["heads"][unit][group], unit_history(store, unit, group)[0]["heads"], "denton-cholette"
    )
    own = result[(result["unit"] == unit) & (result["group"] == group) & (result["variable"] == "heads")]
    np.testing.assert_allclose(own["value"], alone.values)


def test_shards_change_nothing(store, census, monkeypatch):
    run(store, census.iloc[:5], method="cholette-dagum", bias="estimate")
    whole = table(store, "benchmarked"), table(store, "benchmarks")
    monkeypatch.setattr(benchmark, "_SHARD_SIZE", 9)
    run(store, census.iloc[:5], method="cholette-dagum", bias="estimate")
    pd.testing.assert_frame_equal(table(store, "benchmarked"), whole[0])
    pd.testing.assert_frame_equal(table(store, "benchmarks"), whole[1])


def test_every_figure_is_accounted_for_and_broken_bounds_are_marked(store, census):
    first = census.iloc[[0]].drop(columns="carcass_kg")
    figures = pd.concat(
        [
            first.assign(live_kg=first["live_kg"] * 1000),
            first.assign(year=2022),
            first.assign(abattoir="'; --"),
        ]
    )
    summary = run(store, figures)
    outcomes = table(store, "benchmarks")["outcome"].value_counts().to_dict()
    assert outcomes == {"applied": 2, "incomplete": 2, "unknown_series": 2}
    result = table(store, "benchmarked")
    assert set(result.loc[~result["within_bounds"], "unit"]) == set(first["abattoir"])
    assert set(result.loc[result["reason"] == "follows_ratio", "variable"]) == {"carcass_kg"}
    assert "outside its bounds" in summary.counts[-2]
    assert "live_kg" in summary.details[1]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda f: f.assign(heads=-1), 'row 2, column "heads": "-1" is negative'),
        (lambda f: pd.concat([f, f]), 'row 4, column "year": .* overlaps'),
        (lambda f: f.assign(year="2023-01"), "single month"),
        (lambda f: f.assign(year=[1990, 1991]), "no figure within the store's months"),
        (lambda f: f.iloc[:1].assign(year=2022), "No figure could be applied"),
        (lambda f: f.assign(abattoir=["x", "y"]), "no figure for any of the store's series"),
        (lambda f: f[["abattoir", "species", "year"]], "no annual figures"),
        (lambda f: f.drop(columns="year"), '"year"'),
        (lambda f: f.drop(columns="species"), '"species"'),
    ],
)
def test_bad_figures_are_refused_and_nothing_is_written(store, census, spoil, message):
    with pytest.raises(InputError, match=message):
        run(store, spoil(census.iloc[:2]))
    assert not Store.open(store).side_tables()


def test_a_quarterly_store(tmp_path):
    quarters = [f"{year}-Q{quarter}" for year in (2023, 2024) for quarter in range(1, 5)]
    pd.DataFrame({"u": "A", "p": quarters, "x": [10, 20, 30, 40] * 2}).to_csv(tmp_path / "r.csv", index=False)
    (tmp_path / "s.toml").write_text('unit = "u"\nperiod = "p"\nfrequency = "quarterly"\nvariables.x = {}')
    run_directly(Request(tmp_path / "s.toml", store := tmp_path / "store", "2024-Q4", [tmp_path / "r.csv"]))
    run(store, pd.DataFrame({"u": "A", "year": [2023, 2024], "x": 110}))
    found = table(store, "benchmarked")
    assert found["value"].tolist() == pytest.approx([11, 22, 33, 44] * 2)
    assert found["period"].dt.month.tolist() == [1, 4, 7, 10] * 2
