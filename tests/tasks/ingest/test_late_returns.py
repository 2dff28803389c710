import shutil

import numpy as np
import pandas as pd
import pytest

VALUES = ["heads", "live_kg", "carcass_kg"]


def doubled(rows):
    return rows.assign(**{name: rows[name] * 2 for name in VALUES})


def with_rows(returns, rows):
    return pd.concat([returns, rows]).drop_duplicates(["abattoir", "species", "month"], keep="last")


@pytest.mark.parametrize("first", ["2024-04", "2024-10"], ids=["in order", "start-up history"])
def test_a_late_return_replaces_its_imputation_and_later_months_follow(office, first):
    late, returns = office.steady("2024-09"), office.months("2023-07", "2024-11")
    office.run("2024-10", office.months("2023-07", "2024-10").drop(late.index), first=first)
    office.run("2024-11", pd.concat([office.months("2024-11"), late]))

    assert set(office.cells_of(late, as_of=1)["status"]) == {"imputed"}
    assert office.cells_of(late)["value"].to_dict() == late[VALUES].iloc[0].to_dict()
    office.assert_equals_impute(returns, first, first="2024-08")
    office.assert_same(office.table("cells"), office.table("cells", as_of=1), last="2024-07")
    revised = office.table("revisions").query("status_before == 'imputed' and status == 'reported'")
    assert revised[["unit", "period"]].drop_duplicates().values.tolist() == [
        [late["abattoir"].item(), pd.Timestamp("2024-09")]
    ]


def test_a_return_for_a_frozen_month_is_kept_and_reported_until_it_is_reopened(loaded):
    revised, original = doubled(loaded.steady("2024-06")), loaded.months("2023-07", "2024-11")
    outcome = loaded.run("2024-10", revised)
    assert "No published figure changed" in outcome.headline
    assert any("frozen" in note and "--reopen 2024-06" in note for note in outcome.notes)
    assert len(loaded.table("returns").query("state == 'waiting'")) == 3

    shutil.rmtree(loaded.store / "cache")  # the replay must leave it out too
    assert any("frozen" in note for note in loaded.run("2024-11", loaded.months("2024-11")).notes)
    loaded.assert_equals_impute(original, "2024-04")

    outcome = loaded.run("2024-11", reopen="2024-02")
    assert (outcome.headline, outcome.notes) == ("Run 4 revised 2024-06 to 2024-11.", ())
    loaded.assert_equals_impute(with_rows(original, revised), "2024-04")
    assert loaded.table("returns")["state"].value_counts().drop("used").to_dict() == {"replaced": 3}
    assert not loaded.run("2024-11", reopen="2024-02").runs


@pytest.mark.parametrize(
    ("window", "period", "used"), [(0, "2024-10", 0), (3, "2024-10", 1), (3, "2024-11", 0)]
)
def test_the_window_is_counted_back_from_the_month_being_run(loaded, window, period, used):
    loaded.settings(f"revision_window = {window}")
    revised = doubled(loaded.steady("2024-07"))
    loaded.run(period, pd.concat([loaded.months("2024-11"), revised]))
    assert (loaded.cells_of(revised).loc["heads", "reported"] == revised["heads"].item()) == used


def test_rerunning_an_earlier_month_revises_the_later_ones_too(loaded):
    revised = doubled(loaded.steady("2024-08"))
    assert loaded.run("2024-08", revised).headline == "Run 2 revised 2024-08 to 2024-10."
    loaded.assert_equals_impute(with_rows(loaded.months("2023-07", "2024-10"), revised), "2024-04")


def test_an_old_file_does_not_undo_a_revision_but_an_edited_one_does(loaded):
    original = loaded.steady("2024-10")
    loaded.run("2024-10", loaded.file(doubled(original), "late.csv"))
    assert not loaded.run("2024-10", loaded.folder / "history.csv").runs
    loaded.run("2024-10", loaded.file(original, "late.csv"))
    loaded.assert_same(loaded.table("cells"), loaded.table("cells", as_of=1))


@pytest.mark.parametrize("blank", [["live_kg"], VALUES])
def test_a_revision_replaces_the_whole_return_and_says_what_it_blanks(loaded, blank):
    revised = loaded.steady("2024-10").assign(**dict.fromkeys(blank, np.nan))
    assert any("now counts as missing: 1" in note for note in loaded.run("2024-10", revised).notes)
    assert sorted(loaded.cells_of(revised).query("status == 'imputed'").index) == sorted(blank)


def test_under_merge_a_revision_changes_only_what_it_gives(loaded):
    loaded.settings('late_returns = "merge"')
    original = loaded.steady("2024-10")
    loaded.run("2024-10", original.assign(heads=original["heads"] + 1, live_kg=np.nan, carcass_kg=np.nan))
    assert (
        loaded.cells_of(original)["reported"][VALUES].tolist()
        == (original[VALUES] + [1, 0, 0]).values[0].tolist()
    )


def test_earlier_history_can_be_added_by_reopening(office):
    office.run("2024-10", office.months("2024-01", "2024-10"))
    office.run("2024-10", office.months("2023-07", "2023-12"))
    office.assert_equals_impute(office.months("2024-01", "2024-10"), "2024-10")
    office.run("2024-10", reopen="2023-07")
    office.assert_equals_impute(office.months("2023-07", "2024-10"), "2024-10")


def test_a_disorderly_year_does_not_depend_on_the_cache_and_ends_as_impute(office, tmp_path):
    """A fifth of the returns come up to six months late, and the settings keep changing."""
    random, returns, twin = np.random.default_rng(0), office.returns, office.copy(tmp_path / "twin")
    delay = random.integers(1, 7, len(returns)) * (random.random(len(returns)) < 0.2)
    arrives = (pd.PeriodIndex(returns["month"], freq="M") + delay).astype(str)
    arrives = np.clip(arrives.to_numpy(object), "2024-06", "2024-12")
    for month, rows in returns.groupby(arrives):
        settings = f"revision_window = {random.integers(5)}\nshard_size = {random.integers(20, 50)}"
        shutil.rmtree(twin.store / "cache", ignore_errors=True)
        for each in (office, twin):
            each.settings(settings)
            each.run(month, rows)
    office.assert_same(office.table("cells"), twin.table("cells"))

    office.run("2024-12", reopen="2023-07")
    office.assert_equals_impute(returns, "2024-06")
