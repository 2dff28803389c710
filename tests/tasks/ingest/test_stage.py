"""However the months are run, the values are those of `impute --from`."""

import shutil

import pandas as pd
import pytest

from surveymend.config import InputError
from surveymend.engine import pipeline
from surveymend.flows.stages import Tasks, run_stages
from surveymend.tasks.ingest.job import open_job
from surveymend.tasks.ingest.request import Request
from surveymend.tasks.publish.stage import publish


@pytest.mark.parametrize("method", ["pooled", "paper"])
def test_backfill_equals_monthly_runs_equals_impute(office, tmp_path, method):
    twin = office.copy(tmp_path / "twin")
    for each in (office, twin):
        each.settings(other=f'[model]\nmethod = "{method}"\norder = 1\nseasonal = false')
    office.run("2024-07", office.months("2023-07", "2024-07"))
    for month in ("2024-08", "2024-09", "2024-10", "2024-11", "2024-12"):
        office.run(month, office.months(month))
    twin.run("2024-12", twin.returns, first="2024-07")

    office.assert_equals_impute(office.returns, "2024-07")
    for table in ("cells", "totals"):
        office.assert_same(office.table(table), twin.table(table))


def test_the_three_agree_on_a_real_panel(office, tmp_path, shared):
    panel = shared / "panels" / "gt_slaughter_municipal"
    returns, twin = pd.read_csv(panel.with_suffix(".csv")), office.copy(tmp_path / "twin")
    office.survey = twin.survey = panel.with_suffix(".toml")
    office.run("2023-07", returns[returns["period"] <= "2023-07"])
    for month, rows in returns[returns["period"] > "2023-07"].groupby("period"):
        office.run(month, rows)
    twin.run("2023-12", panel.with_suffix(".csv"), first="2023-07")

    office.assert_equals_impute(returns, "2023-07")
    office.assert_same(office.table("cells"), twin.table("cells"))


def test_shards_may_change_between_runs_while_series_and_groups_are_born(office):
    late_group = (office.returns["species"] == "goats") & (office.returns["month"] < "2024-11")
    late_units = office.returns["abattoir"].isin(["A0001", "A0009"]) & (office.returns["month"] < "2024-12")
    office.returns = office.returns[~late_group & ~late_units]
    office.settings("shard_size = 3\nworkers = 1\nrevision_window = 1")
    office.run("2024-10", office.months("2023-07", "2024-10"), first="2024-08")
    office.settings("shard_size = 20\nrevision_window = 1")
    assert 'New groups: "goats".' in office.run("2024-11", office.months("2024-11")).notes
    office.settings("shard_size = 11\nrevision_window = 1")
    outcome = office.run("2024-12", office.months("2024-12"))

    assert any(note.startswith("New series") for note in outcome.notes)
    office.assert_equals_impute(office.returns, "2024-08")


def test_the_same_input_again_changes_nothing(loaded):
    november = loaded.file(loaded.months("2024-11"))
    loaded.run("2024-11", november)
    before = loaded.checksums()
    for files in ([november], [], [loaded.months("2023-07", "2024-11").sample(frac=1, random_state=0)]):
        assert loaded.run("2024-11", *files).headline.startswith("Nothing changed")
    assert loaded.run("2024-08").counts.label == "2024-08"
    assert loaded.checksums() == before


def test_later_months_are_kept_but_not_used_until_they_are_run(office):
    outcome = office.run("2024-10", office.returns)
    assert any("later months" in note and "2024-11 to 2024-12" in note for note in outcome.notes)
    office.assert_equals_impute(office.months("2023-07", "2024-10"), "2024-10")

    assert office.run("2024-12").headline == "Run 2 published 2024-11 to 2024-12."
    office.assert_equals_impute(office.returns, "2024-10")


def test_an_interrupted_backfill_goes_on_where_it_stopped(office):
    history = office.file(office.returns)

    def fail_at_last(job, step, folder):
        if step.final:
            raise KeyboardInterrupt
        publish(job, step, folder)

    request = Request(office.survey, office.store, "2024-12", [history], first="2023-09")
    with pytest.raises(KeyboardInterrupt), open_job(request) as job:
        run_stages(job, Tasks(publish=fail_at_last))
    done = office.checksums("runs")

    assert office.run("2024-12", history, first="2023-09").headline == "Run 2 published 2024-09 to 2024-12."
    assert done.items() <= office.checksums("runs").items()
    office.assert_equals_impute(office.returns, "2023-09")


def test_a_backfill_turns_start_up_history_into_months_in_order_once_reopened(loaded):
    outcome = loaded.run("2024-10", first="2024-01")
    assert not outcome.runs
    assert any("--reopen 2024-01" in note for note in outcome.notes)

    loaded.run("2024-10", first="2024-01", reopen="2024-01")
    loaded.assert_equals_impute(loaded.months("2023-07", "2024-10"), "2024-01", first="2024-01")


def test_a_month_costs_only_the_open_months(loaded, monkeypatch):
    seen, edit = [], pipeline.apply_edits
    monkeypatch.setattr(pipeline, "apply_edits", lambda *given: seen.extend(given[1].periods) or edit(*given))
    loaded.run("2024-11", loaded.months("2024-11"))
    assert len(seen) == 5
    assert loaded.table("months").groupby("run").size().to_dict() == {1: 16, 2: 1}


@pytest.mark.parametrize("harm", ["lost", "damaged", "from another version", "from another store"])
def test_a_bad_cache_is_replayed_from_the_returns(loaded, office, harm, monkeypatch):
    cache = loaded.store / "cache"
    if harm == "damaged":
        (cache / "checkpoint" / "impute-0.npz").write_bytes(b"no arrays")
    elif harm == "from another version":
        monkeypatch.setattr("surveymend.tasks.store.checkpoint.STATE_VERSION", -1)
        monkeypatch.setattr("surveymend.tasks.store.checkpoint.shard_state", None)
    else:
        shutil.rmtree(cache)
    if harm == "from another store":
        office.run("2024-10", office.returns.iloc[::2], first="2024-04", force=True)
        shutil.copytree(office.store / "cache", cache)

    loaded.run("2024-11", loaded.months("2024-11"))
    loaded.assert_equals_impute(loaded.months("2023-07", "2024-11"), "2024-04")


def test_the_inbox_is_read_when_no_file_is_given(loaded):
    (loaded.folder / "inbox").mkdir()
    loaded.settings('inbox = "inbox"')
    assert not loaded.run("2024-10").runs
    for month in ("2024-11", "2024-12"):
        loaded.file(loaded.months(month), f"inbox/{month}.csv")
        assert [file.name for file in loaded.run(month).runs[0].files] == [f"{month}.csv"]
    loaded.assert_equals_impute(loaded.returns, "2024-04")


@pytest.mark.parametrize(
    ("period", "options", "words"),
    [
        ("2024-13", {}, "--period"),
        ("2019-01", {}, "before the survey's first month, 2023-07"),
        ("2024-01", {"first": "2024-05"}, "Swap them"),
        ("2024-10", {"reopen": "May"}, "--reopen"),
        ("2024-10", {"register": "absent.csv"}, "absent.csv"),
    ],
)
def test_a_bad_request_writes_nothing(office, loaded, period, options, words):
    before = loaded.checksums()
    for each in (office, loaded):
        with pytest.raises(InputError, match=words):
            each.run(period, each.returns, **options)
    assert not office.store.exists()
    assert loaded.checksums() == before


def test_a_new_store_needs_returns(office):
    with pytest.raises(InputError, match="no returns yet"):
        office.run("2024-10")


def test_after_an_upgrade_old_months_are_recomputed_only_when_reopened(loaded, monkeypatch):
    monkeypatch.setattr("surveymend.tasks.ingest.job.version", lambda name: "99.0")
    assert loaded.run("2024-11", loaded.months("2024-11")).headline == "Run 2 published 2024-11."
    assert loaded.run("2024-11", reopen="2024-05").headline == "Run 3 revised 2024-05 to 2024-11."
    loaded.assert_equals_impute(loaded.months("2023-07", "2024-11"), "2024-04")
