import os
import shutil

import numpy as np
import pandas as pd
import pytest

from surveymend.config import InputError
from surveymend.config.loading import survey_text
from surveymend.data.abattoirs import simulate
from surveymend.engine.series.disaggregation import disaggregate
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
    return shutil.copytree(_published, tmp_path / "the store's?"[: None if os.name == "posix" else -1])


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
    assert summary.counts[1].startswith("2 of them contradict a rule")
    assert set(table(store, "benchmarks")["contradicts"].dropna()) == {"bounds.live_kg"}


def test_figures_near_the_bounds_leave_no_return_outside_them(store, census):
    cattle = census[census["species"] == "cattle"].drop(columns="carcass_kg")
    run(store, cattle.assign(live_kg=cattle["heads"] * 545))
    result, figures = table(store, "benchmarked"), table(store, "benchmarks")
    assert result["within_bounds"].all() and figures["contradicts"].isna().all()
    np.testing.assert_allclose(figures["benchmarked"], figures["annual"])


def test_figures_for_groups_domains_and_the_survey_are_met_by_the_weighted_totals(office):
    units = office.returns["abattoir"].unique()
    register = pd.DataFrame({"unit": units, "weight": 1 + np.arange(len(units)) % 3})
    register["state"] = np.resize(["North", "South"], len(units))
    office.file(register, "register.csv")
    office.settings('register = "register.csv"\ndomains = ["state"]')
    office.run("2024-12", office.returns)
    totals = office.table("totals").query("period >= '2024' and variable == 'heads'")
    year = totals.fillna({"group": "", "domain": ""}).groupby(["group", "domain"])["value"].sum()
    wanted = [year["cattle", ""] * 1.1, year["", "state=North"] * 0.95, year["", "all"] * 1.02, 5]
    keys = {"species": ["cattle", None, None, None], "state": [None, "North", None, "Atlantis"]}
    summary = run(office.store, pd.DataFrame(keys | {"year": 2024, "heads": wanted}))
    assert summary.counts[0] == "Applied 3 of 4 figures, to 0 series and 3 totals."
    assert "unknown_series" in summary.counts[1]
    cells = table(office.store, "benchmarked").merge(register, on="unit")
    heads = cells.query("period >= '2024' and variable == 'heads'").eval("weighted = weight * value")
    found = [
        heads.query(which)["weighted"].sum()
        for which in ("group == 'cattle'", "state == 'North'", "weight > 0")
    ]
    np.testing.assert_allclose(found, wanted[:3])
    assert cells["within_bounds"].all()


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
        (
            lambda f: f.rename(columns={"abattoir": "plant"}),
            'column "plant": .* is not a unit, a group or a domain',
        ),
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


def small_store(folder, frequency, periods, variables, **columns):
    pd.DataFrame({"u": "A", "p": periods, **columns}).to_csv(folder / "r.csv", index=False)
    (folder / "s.toml").write_text(f'unit = "u"\nperiod = "p"\nfrequency = "{frequency}"\n{variables}')
    run_directly(Request(folder / "s.toml", folder / "store", periods[-1], [folder / "r.csv"]))
    return folder / "store"


def test_a_weekly_store_whose_weeks_straddle_the_year(tmp_path):
    weeks = [f"{day:%G-W%V}" for day in pd.date_range("2022-12-26", periods=54, freq="7D")]
    store = small_store(tmp_path, "weekly", weeks, "variables.x = {}", x=70 + np.arange(54) % 3)
    run(store, pd.DataFrame({"u": "A", "year": [2023], "x": 4000}))
    days = table(store, "benchmarked").set_index("period")["value"].resample("D").ffill() / 7
    assert days["2023"].sum() == pytest.approx(4000)


def test_an_annual_questionnaire_with_a_loss(tmp_path):
    variables = "[variables]\nsales = {}\ncosts = {}\nprofit = { negative = true }\n"
    variables += '[rules]\nsum = "profit = sales - costs"'
    columns = {"sales": [100, 104, 110], "costs": [95, 105, 101], "profit": [5, -1, 9]}
    store = small_store(tmp_path, "annual", ["2021", "2022", "2023"], variables, **columns)
    run(store, pd.DataFrame({"u": "A", "year": [2022], "sales": 114.4, "profit": -3}))
    found = table(store, "benchmarked").pivot(index="period", columns="variable", values="value")
    np.testing.assert_allclose(found.iloc[1], [117.4, -3, 114.4])
    np.testing.assert_allclose(found["sales"], [110, 114.4, 121], rtol=1e-3)
    np.testing.assert_allclose(found["sales"] - found["costs"], found["profit"])


def test_a_survey_with_sums_and_ratios_keeps_both(tmp_path):
    variables = (
        '[variables]\nstaff = {}\nwages = { per = "staff" }\nother = {}\ncosts = {}\n'
        'tax = { per = "wages" }\nfines = {}\n'
        '[bounds]\nwages = [20, 30]\n[rules]\nsum = "costs = wages + other"'
    )
    staff, other = np.array([10, 11, 12, 11]), np.array([100, 104, 98, 101])
    wages = staff * np.array([25, 29, 24, 26])
    columns = {"staff": staff, "wages": wages, "other": other, "costs": wages + other, "tax": wages / 5}
    quarters = [f"2024-Q{quarter}" for quarter in range(1, 5)]
    store = small_store(tmp_path, "quarterly", quarters, variables, **columns, fines=0)
    run(store, pd.DataFrame({"u": "A", "year": [2024], "staff": 44, "wages": 1280, "costs": 1700}))
    cells = table(store, "benchmarked")
    found = cells.pivot(index="period", columns="variable", values="value")
    np.testing.assert_allclose(found[["staff", "wages", "costs", "fines"]].sum(), [44, 1280, 1700, 0])
    np.testing.assert_allclose(found["wages"] + found["other"], found["costs"])
    assert (found["wages"] / found["staff"]).max() == pytest.approx(30)
    np.testing.assert_allclose(found["tax"], found["wages"] / 5)
    assert cells["within_bounds"].all()


def test_a_stocks_figure_is_its_level_at_the_end(tmp_path):
    quarters = [f"2024-Q{quarter}" for quarter in range(1, 5)]
    store = small_store(tmp_path, "quarterly", quarters, "variables.x = { stock = true }", x=[10, 11, 12, 10])
    run(store, pd.DataFrame({"u": "A", "year": [2024], "x": 20}))
    assert table(store, "benchmarked")["value"].tolist() == pytest.approx([20, 22, 24, 20])
    assert unit_history(store, "A", None)[0].index.tolist() == quarters
