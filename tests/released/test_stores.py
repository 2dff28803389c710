"""A store of each format, as the release that brought it in wrote it, and what it then exported."""

import shutil
from pathlib import Path

import duckdb
import pandas as pd
import pytest
from typer.testing import CliRunner

from surveymend.cli.main import app
from surveymend.flows.stages import run_directly
from surveymend.tasks import impute
from surveymend.tasks.ingest.request import Request
from surveymend.tasks.store.layout import FORMAT

KEYS = ["unit", "group", "period", "variable"]


@pytest.fixture(autouse=True, params=range(1, FORMAT + 1), ids="format {}".format)
def office(request, tmp_path, monkeypatch):
    shutil.unpack_archive(Path(__file__).with_name(f"store-format-{request.param}.zip"), tmp_path)
    monkeypatch.chdir(tmp_path)


def command(*words):
    result = CliRunner().invoke(app, [*map(str, words), "--store", "store"], catch_exceptions=False)
    assert result.exit_code == 0
    return result.output


def exported(table, run):
    command("export", "--table", table, "--as-of", run, "--out", "now.parquet")
    return pd.read_parquet("now.parquet")


def assert_vintages_unchanged():
    with_rows, tables = set(), set()
    for path in Path("exported").iterdir():
        table, run = path.stem.split("-")
        then = pd.read_parquet(path)
        pd.testing.assert_frame_equal(exported(table, run)[then.columns], then, check_exact=True)
        tables.add(table)
        with_rows |= {table} if len(then) else set()
    assert with_rows == tables >= {"cells", "totals", "returns", "revisions", "benchmarked"}


def files_of_runs():
    return {path: path.read_bytes() for path in Path("store/runs").rglob("*") if path.is_file()}


def test_every_table_of_every_vintage_opens_unchanged():
    assert_vintages_unchanged()


@pytest.mark.parametrize("run", [1, 2, 3])
def test_the_commands_that_read_a_store_work_on_each_vintage(run):
    unit = pd.read_csv("overrides.csv")["unit"][0]
    assert "returns listed" in command("review", "--as-of", run)
    assert "Audit trail" in command("explain", "--unit", unit, "--period", "2024-09", "--as-of", run)
    command("report", "--as-of", run, "--out", "report.html")
    assert "Municipal abattoirs" in Path("report.html").read_text("utf-8")


def test_it_takes_an_acceptance():
    estimate = exported("cells", 3).query("status == 'imputed' and value > 0").sort_values("period").tail(1)
    estimate[KEYS].assign(action="accept", who="MG", why="plausible").to_csv("accepted.csv", index=False)
    outcome = run_directly(Request("survey.toml", "store", "2024-11", overrides=["accepted.csv"]))
    decisions = exported("overrides", outcome.runs[-1].number).set_index("action")
    assert decisions["published"]["accept"] > 0
    assert decisions["published"].drop("accept").isna().all()
    assert "MG accepted" in command("explain", "--unit", estimate["unit"].item(), "--period", "2024-11")
    assert_vintages_unchanged()


def test_it_takes_another_month():
    before = files_of_runs()
    run_directly(Request("survey.toml", "store", "2024-12", ["december.csv"]))
    assert before.items() <= files_of_runs().items()
    assert_vintages_unchanged()

    with duckdb.connect("store/survey.duckdb", read_only=True) as database:
        december = database.sql("FROM cells WHERE period = '2024-12-01'").df().sort_values(KEYS)
        assert database.sql("SELECT count(*) FROM benchmarked").fetchall() > [(0,)]
    survey = Path("survey.toml")
    survey.write_text(
        survey.read_text("utf-8").replace("[production]", '[production]\noverrides = "overrides.csv"')
    )
    returns = pd.concat(pd.read_csv(f"{name}.csv") for name in ("history", "november", "december"))
    auxiliary = pd.read_csv("fees.csv") if Path("fees.csv").exists() else None
    cells = impute(returns, survey, start="2024-01", auxiliary=auxiliary)
    expected = cells.query("period >= '2024-12-01'").sort_values(KEYS)
    assert december["value"].tolist() == pytest.approx(expected["value"].tolist(), nan_ok=True)
    assert december["reason"].tolist() == expected["reason"].tolist()
