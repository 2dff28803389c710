import pandas as pd
import pytest

KEYS = ["unit", "group", "period", "variable"]


def exported(office, folder, *arguments):
    office.command("export", "--out", folder / "out.parquet", *arguments)
    return pd.read_parquet(folder / "out.parquet")


def test_the_three_formats_hold_the_same_cells(published, tmp_path):
    expected = exported(published, tmp_path, "--period", "2024-12")
    assert len(expected) == published.outcome.counts.cells
    for name in ("cells.csv", "cells.xlsx"):
        published.command("export", "--period", "2024-12", "--out", tmp_path / name)
    sheet = pd.read_excel(tmp_path / "cells.xlsx", engine="openpyxl", dtype={"unit": str})
    text = pd.read_csv(tmp_path / "cells.csv", dtype={"unit": str})
    assert set(published.awkward) <= set(sheet["unit"])
    assert "=1+1" not in set(text["unit"])
    for found in (sheet, text.replace("'=1+1", "=1+1")):
        found["period"] = pd.to_datetime(found["period"]).dt.date
        pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-14)


def test_totals_add_up_from_the_exported_cells_and_weights(published, tmp_path):
    cells, totals, register = (
        exported(published, tmp_path, "--table", name) for name in ("cells", "totals", "register")
    )
    weighted = cells["value"] * cells["unit"].map(register.set_index("unit")["weight"])
    expected = weighted.groupby([cells[key] for key in KEYS[1:]]).sum(min_count=1)
    found = totals[totals["domain"].isna()].set_index(KEYS[1:])["value"].sort_index()
    pd.testing.assert_series_equal(found, expected, check_names=False)


def test_observation_statuses(published, tmp_path):
    codes = exported(published, tmp_path).groupby("status")["OBS_STATUS"].agg(set)
    assert codes[["reported", "imputed", "corrected"]].tolist() == [{"A"}, {"E"}, {"E"}]
    totals = exported(published, tmp_path, "--table", "totals")
    assert set(totals.loc[totals["imputed_share"] > 0, "OBS_STATUS"]) == {"E"}
    assert set(totals.loc[totals["reported"] == totals["series"], "OBS_STATUS"]) == {"A"}


def test_a_value_with_no_estimate_is_missing(shops, tmp_path):
    cells = exported(shops({"a": [-1], "b": [float("nan")], "c": [4]}, force=True), tmp_path)
    assert cells["OBS_STATUS"].tolist() == ["O", "M", "A"]


def test_revisions_are_the_difference_of_two_vintages(published, tmp_path):
    before, now = exported(published, tmp_path, "--as-of", 1), exported(published, tmp_path)
    both = before.merge(now, on=KEYS, suffixes=("_before", "")).fillna({"value": -1, "value_before": -1})
    changed = both.query("value != value_before or status != status_before").reset_index(drop=True)
    columns = [*KEYS, "value_before", "value", "status_before", "status"]
    revisions = exported(published, tmp_path, "--since", 1)
    pd.testing.assert_frame_equal(revisions[columns], changed[columns])
    assert set(revisions.loc[revisions["status"] == "reported", "unit"]) == {"LATE"}
    assert set(exported(published, tmp_path, "--table", "totals", "--since", 1)["level"]) >= {"survey"}
    assert exported(published, tmp_path, "--since", 2).empty


@pytest.mark.parametrize(
    ("arguments", "keys", "figure", "column"),
    [
        (["--from", "2024-10"], KEYS[:3], "OBS_STATUS", "live_kg_OBS_STATUS"),
        (["--table", "totals"], ["level", "group", "domain", "period"], "upper", "live_kg_upper"),
        (["--since", 1], KEYS[:3], "value_before", "live_kg_before"),
    ],
)
def test_wide_is_long_turned(published, tmp_path, arguments, keys, figure, column):
    long = exported(published, tmp_path, *arguments).query("variable == 'live_kg'")
    wide = exported(published, tmp_path, *arguments, "--wide")
    assert not wide.duplicated(keys).any()
    both = long.merge(wide, on=keys)
    assert len(both) == len(long) > 0
    assert both["live_kg"].equals(both["value"])
    assert both[column].equals(both[figure])


def test_every_table_of_the_store_exports(published, tmp_path):
    for name in ["review", *published.sql("SHOW TABLES")["name"]]:
        published.command("export", "--table", name, "--out", tmp_path / "out.csv")
        rows = len(pd.read_csv(tmp_path / "out.csv"))
        assert rows > 0 if name == "review" else rows == len(published.sql(f"FROM {name}"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--table", "total"], 'Did you mean "totals"'),
        (["--as-of", 3], "its runs are 1 to 2"),
        (["--as-of", 1, "--since", 2], "Swap them"),
        (["--table", "runs", "--since", 1], "cells or totals"),
        (["--table", "review", "--wide"], "no wide form"),
        (["--table", "files", "--period", "2024-12"], "no periods"),
        (["--period", "2025-01"], "2022-10 to 2024-12"),
        (["--to", "2020-01"], "2020-01 is not published"),
        (["--from", "2024-12", "--to", "2024-01"], "Swap them"),
        (["--period", "2024-12", "--to", "2024-12"], "one or the other"),
        (["--from", "December"], "YYYY-MM"),
    ],
)
def test_mistakes_are_named_and_write_nothing(published, tmp_path, arguments, message):
    assert message in published.command("export", "--out", tmp_path / "out.csv", *arguments, status=2)
    assert not list(tmp_path.iterdir())


def test_the_stores_own_files_are_not_overwritten(office):
    own = next(office.store.glob("runs/*/cells/*.parquet"))
    assert "store's own files" in office.command("export", "--out", own, status=2)


def test_a_damaged_file_gets_a_message(office, tmp_path):
    for part in office.store.glob("runs/*/cells/*.parquet"):
        whole = part.read_bytes()
        part.write_bytes(whole[:4] + b"x" * 2000 + whole[2004:])
    assert "from a backup" in office.command("export", "--out", tmp_path / "out.csv", status=1)
    assert not (tmp_path / "out.csv").exists()
