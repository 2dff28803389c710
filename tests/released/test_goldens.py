"""Every method gives the recorded cells and totals. A commit that records others says why."""

from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

from surveymend.cli.main import app
from surveymend.config.method import METHODS
from surveymend.flows.stages import run_directly
from surveymend.tasks.ingest.request import Request

GOLDENS = Path(__file__).with_name("goldens")
KEYS = ["level", "unit", "group", "domain", "period", "variable"]
UNROUNDED = ["p_value", "expected", "risk"]
"""They rest on state in single precision, whose last digit differs from one processor to another."""


def command(*words):
    assert CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False).exit_code == 0


def assert_golden(path, method, table):
    golden, found = pd.read_parquet(GOLDENS / f"{method}-{table}.parquet"), pd.read_parquet(path)
    if table == "totals":
        found = found[(found["level"] != "group_domain") | (found["period"].astype(str) >= "2024-09")]
    columns = [name for name in golden if name != "OBS_STATUS" or name in found]
    keys = [key for key in KEYS if key in golden]
    golden, found = (rows[columns].sort_values(keys, ignore_index=True) for rows in (golden, found))
    for names, tolerance in ((golden.columns.difference(UNROUNDED), 1e-6), (golden.columns, 1e-4)):
        pd.testing.assert_frame_equal(
            found[names], golden[names], check_dtype=False, rtol=tolerance, atol=1e-9
        )


@pytest.mark.parametrize("method", METHODS)
def test_impute_gives_the_golden_cells(record, tmp_path, method):
    survey, out = record.copy_inputs(tmp_path, method), tmp_path / "cells.parquet"
    command("impute", tmp_path / "returns.csv", "--survey", survey, "--from", record.FIRST, "--out", out)
    assert_golden(out, method, "cells")


@pytest.mark.parametrize("method", METHODS)
def test_a_backfill_gives_the_golden_cells_and_totals(record, tmp_path, method):
    survey, store = record.copy_inputs(tmp_path, method), tmp_path / "store"
    run_directly(Request(survey, store, record.LAST, [tmp_path / "returns.csv"], first=record.FIRST))
    for table in ("cells", "totals"):
        command("export", "--store", store, "--table", table, "--out", tmp_path / f"{table}.parquet")
        assert_golden(tmp_path / f"{table}.parquet", method, table)


@pytest.mark.parametrize("method", METHODS)
def test_impute_gives_the_golden_cells_of_a_survey_with_sums(record, tmp_path, method):
    command("impute", *record.BUSINESS, "--method", method, "--out", tmp_path / "cells.parquet")
    assert_golden(tmp_path / "cells.parquet", f"business-{method}", "cells")
