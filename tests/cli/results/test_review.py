import csv

import openpyxl
import pandas as pd
import pytest


def fill_in(path, decide):
    """Edit a form as a spreadsheet user would; `decide` gives what to type in a row."""
    if path.suffix == ".xlsx":
        book = openpyxl.load_workbook(path)
        header, *rows = book.active.iter_rows()
        for row in rows:
            cells = {name.value: cell for name, cell in zip(header, row, strict=True)}
            assert cells["unit"].data_type == "s"
            for name, value in decide({name: cell.value for name, cell in cells.items()}).items():
                cells[name].value = value
        book.save(path)
        return
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = [row | decide(row) for row in csv.DictReader(file)]
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), delimiter=";")
        writer.writeheader()
        writer.writerows(rows)


def test_the_planted_errors_come_first(published, tmp_path):
    printed = published.command("review", "--top", 8, "--out", tmp_path / "review.parquet")
    listed = pd.read_parquet(tmp_path / "review.parquet")
    planted = listed[listed["unit"].isin(published.awkward) & (listed["group"] == "cattle")]
    assert (listed["rank"].max(), len(planted)) == (8, 12)
    assert planted["reason"].str.contains("times the expected value").all()
    assert all(f"{unit} (cattle)" in printed for unit in published.awkward)


def test_every_flagged_or_estimated_return_is_listed(published, tmp_path):
    published.command("export", "--table", "review", "--out", tmp_path / "review.parquet")
    listed = pd.read_parquet(tmp_path / "review.parquet")
    counts = published.outcome.counts
    flagged = published.sql("FROM cells WHERE flagged AND period = '2024-12-01'")
    assert len(flagged.merge(listed, on=["unit", "group", "variable"])) == counts.flagged > 0
    assert (listed["status"] == "corrected").sum() == counts.corrected > 0


@pytest.mark.parametrize("name", ["review.csv", "review.xlsx"])
def test_a_filled_in_list_is_an_overrides_file(office, tmp_path, name):
    def decide(row):
        said = {"who": "O'Neil", "why": '<i>rang</i>; "sure"'}
        if row["unit"].removeprefix("'") not in office.awkward or row["group"] != "cattle":
            return {}
        if row["unit"] == "007":
            return said | {"action": "confirm"}
        return said | {"new_value": round(float(row["reported"]) / 3)}

    path, query = tmp_path / name, "FROM cells WHERE status = 'overridden' ORDER BY ALL"
    office.command("review", "--out", path)
    office.command("review", "--out", path)  # a blank form may be replaced
    fill_in(path, decide)
    assert "would be lost" in office.command("review", "--out", path, status=2)
    office.run("2024-12", overrides=[path])

    cells = office.sql(query)
    assert cells["unit"].value_counts().to_dict() == dict.fromkeys(office.awkward, 3)
    assert (cells["value"] == cells["reported"].where(cells["unit"] == "007", cells["reported"] / 3)).all()
    story = office.command("explain", "--unit", office.awkward[2], "--group", "cattle")
    assert "O'Neil set heads to" in story
    assert '<i>rang</i>; "sure"' in story
    assert " 007 (cattle)" not in office.command("review")
    office.command("export", "--out", tmp_path / "cells.parquet")
    exported = pd.read_parquet(tmp_path / "cells.parquet").query("status == 'overridden'")
    assert ((exported["OBS_STATUS"] == "A") == (exported["unit"] == "007")).all()


def test_a_survey_without_groups(shops, tmp_path):
    office = shops({"a": [10, 11, 9, 10] * 4 + [40], "b": [5, 6, 5, 4] * 4 + [5]})
    office.command("review", "--out", tmp_path / "review.csv")
    decision = {"new_value": 12, "who": "me", "why": "rang"}
    fill_in(tmp_path / "review.csv", lambda row: {"a": decision}.get(row["unit"], {}))
    office.run("2024-12", overrides=[tmp_path / "review.csv"])
    assert office.sql("FROM totals WHERE period = '2024-12-01'")["value"].tolist() == [17]


def test_an_empty_list_still_makes_a_form(shops, tmp_path):
    assert "nothing to review" in shops({"a": [0, 0]}).command("review", "--out", tmp_path / "review.csv")
    assert list(pd.read_csv(tmp_path / "review.csv").columns[-4:]) == ["action", "new_value", "who", "why"]
