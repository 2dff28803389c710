import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from surveymend.cli.main import main
from surveymend.config import load_survey
from surveymend.config.loading import survey_text
from surveymend.data.abattoirs import simulate
from surveymend.tasks import impute

RETURNS = """abattoir,species,month,heads,live_kg,carcass_kg,clerk
007,cattle,2024-01,100,40000,21000,a
007,cattle,2024-02,110,,23000,b
8,swine,2024-01,50,5000,3800,c
"""
PANELS = ["au_air_routes", "de_slaughter_laender", "gt_slaughter_municipal", "us_electricity_states"]


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["surveymend", *map(str, words)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run


def test_impute_writes_the_cells(command, tmp_path):
    (tmp_path / "r.csv").write_text(RETURNS)
    status, said, _ = command("impute", "r.csv", "--survey", "abattoirs", "--out", "cells.csv")
    assert status == 0 and "12 cells, 8 reported, 4 imputed" in said
    assert said.endswith("Corrections changed no return, and moved no total.\n")
    cells = pd.read_csv("cells.csv", dtype={"unit": str})
    assert cells.iloc[4, :4].tolist() == ["007", "cattle", "2024-02-01", "live_kg"]
    assert cells["value"][4] == pytest.approx(43900, rel=0.01)


def test_impute_applies_the_register_and_overrides_that_the_survey_names(tmp_path):
    files = {
        "survey.toml": survey_text("abattoirs")
        + '[production]\nregister = "units.csv"\noverrides = "calls.csv"',
        "units.csv": "abattoir,closed\n007,\n8,2024-01\n",
        "calls.csv": "unit,group,period,variable,action,new_value,who,why\n"
        "007,cattle,2024-02,live_kg,set,44000,MG,rang\n007,cattle,2024-01,heads,confirm,,MG,rang\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    cells = impute(pd.read_csv(io.StringIO(RETURNS), dtype=str), load_survey(tmp_path / "survey.toml"))
    assert len(cells) == 9
    assert cells.query("status == 'overridden'")["value"].tolist() == [100, 44000]


@pytest.mark.parametrize(
    ("text", "more", "words"),
    [
        (RETURNS.replace("heads", "head"), [], ["r.csv", "heads"]),
        (RETURNS.replace("2024-02", "2024-01"), [], ["r.csv", "007", "2024-01"]),
        (RETURNS.replace("swine", "swin"), [], ["r.csv", "row 4", 'Did you mean "swine"']),
        (RETURNS.replace("110", "many"), [], ["r.csv", "row 3", "heads", "many"]),
        (RETURNS, ["--survey", "r.csv"], ["r.csv", "not valid TOML"]),
        (RETURNS, ["--from", "2025-01"], ["2025-01", "2024-02"]),
        (RETURNS, ["--from", "January"], ["--from", "YYYY-MM"]),
        (RETURNS, ["--method", "papr"], ['"paper"']),
        (RETURNS, ["--out", "r.csv"], ["one of the inputs"]),
    ],
)
def test_a_mistake_exits_2_and_writes_nothing(command, tmp_path, text, more, words):
    (tmp_path / "r.csv").write_text(text)
    status, _, error = command("impute", "r.csv", "--survey", "abattoirs", "--out", "cells.parquet", *more)
    assert status == 2 and all(word in error for word in words), error
    assert [file.read_text() for file in tmp_path.iterdir()] == [text]


@pytest.mark.parametrize("method", ["pooled", "paper"])
@pytest.mark.parametrize("name", PANELS)
def test_real_panels(command, shared, name, method):
    source, survey = shared / "panels" / f"{name}.csv", shared / "panels" / f"{name}.toml"
    returns, variables = pd.read_csv(source), list(load_survey(survey).variables)
    start = sorted(set(returns["period"]))[-12]
    options = ("--survey", survey, "--from", start, "--method", method, "--out", "cells.parquet")
    assert command("impute", source, *options)[0] == 0
    cells = pd.read_parquet("cells.parquet")
    assert cells["reported"].count() == returns[variables].count().sum()
    assert (cells["value"] == cells["reported"])[cells["status"] == "reported"].all()
    assert (cells["status"] == "unresolved").mean() < 0.01
    peak = cells.groupby(["unit", "group", "variable"], dropna=False)["reported"].transform("max")
    assert not (cells["value"] > 10 * peak + 100).any()


def test_row_order_and_shards_change_nothing(shared, monkeypatch):
    survey = shared / "panels" / "gt_slaughter_municipal.toml"
    returns = pd.read_csv(survey.with_suffix(".csv"))
    whole = impute(returns, survey, start="2023-06")
    monkeypatch.setattr("surveymend.tasks.work.sharding._LARGEST", 90)
    shuffled = returns.iloc[np.random.default_rng(0).permutation(len(returns))]
    pd.testing.assert_frame_equal(impute(shuffled, survey, start="2023-06"), whole, check_exact=True)


def test_helper_processes_change_nothing(command, tmp_path, monkeypatch):
    returns = simulate(40, 15, seed=1).returns
    returns.to_csv("r.csv", index=False)
    (tmp_path / "s.toml").write_text(
        f"{survey_text('abattoirs')}\n[production]\nworkers = 2\nshard_size = 15"
    )
    monkeypatch.setattr("surveymend.tasks.work.processes._WORTH_HELPERS", 0)
    assert command("impute", "r.csv", "--survey", "s.toml", "--out", "cells.parquet")[0] == 0
    cells, expected = pd.read_parquet("cells.parquet"), impute(returns, "abattoirs")
    pd.testing.assert_frame_equal(
        cells.drop(columns="period"), expected.drop(columns="period"), check_exact=True
    )


def test_evaluate_prints_and_saves_the_scores(command, shared):
    panel = shared / "panels" / "gt_slaughter_municipal"
    options = ("--method", "pooled", "--method", "year-ago", "--repeats", 1, "--out", "scores.csv")
    status, said, _ = command("evaluate", f"{panel}.csv", "--survey", f"{panel}.toml", *options)
    assert status == 0 and "whole return" in said and "false_alarms" in said
    pooled, year_ago = pd.read_csv("scores.csv").query("variable == 'all'")["log_error"]
    assert pooled < year_ago


def test_help_imports_nothing_heavy():
    code = "import sys; from surveymend.cli.main import main\ntry: main()\nfinally: print(*sys.modules)"
    said = subprocess.run([sys.executable, "-P", "-c", code, "--help"], capture_output=True, text=True).stdout
    assert "backfill" in said and not {"prefect", "pandas", "numpy"} & set(said.split())
