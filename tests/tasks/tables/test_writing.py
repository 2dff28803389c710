import csv
from datetime import date

import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

from surveymend.config import InputError
from surveymend.tasks.tables import writing
from surveymend.tasks.tables.files import TABLE_SUFFIXES
from surveymend.tasks.tables.writing import write_table

NAMES = ["<b>x</b>", "=1+1", "'=1+1", "@SUM(A1)", "-x", 'O\'Neil; "Hnos."', "<r>&</r>", "007", "Añejo", "-5"]


def test_csv_keeps_numbers_and_ordinary_text(tmp_path):
    numbers = [0.1 + 0.2, -1.5, 1e22, None]
    table = pa.table({"unit": ["A 1", "é", None, "x,y"], "period": [date(2024, 3, 1)] * 4, "value": numbers})
    write_table([table, table], tmp_path / "new" / "t.csv")
    back = pd.read_csv(tmp_path / "new" / "t.csv")
    expected = pd.concat([table.to_pandas().assign(period="2024-03-01")] * 2, ignore_index=True)
    pd.testing.assert_frame_equal(back, expected, check_exact=True)


def test_no_csv_text_starts_a_formula(tmp_path):
    write_table(pa.table({"=unit": NAMES}), tmp_path / "t.csv")
    with (tmp_path / "t.csv").open(encoding="utf-8", newline="") as file:
        written = [row[0] for row in csv.reader(file)]
    assert written == ["'=unit", NAMES[0], *(f"'{name}" for name in NAMES[1:5]), *NAMES[5:]]


def test_workbook_text_stays_text(tmp_path):
    table = pa.table({"unit": NAMES, "value": [float("nan"), *range(9)], "period": [date(2024, 3, 1)] * 10})
    write_table(table, tmp_path / "t.xlsx")
    rows = list(openpyxl.load_workbook(tmp_path / "t.xlsx").active.iter_rows(min_row=2))
    assert [(row[0].value, row[0].data_type) for row in rows] == [(name, "s") for name in NAMES]
    assert [row[1].value for row in rows] == [None, *range(9)]
    assert rows[0][2].value.date() == date(2024, 3, 1)


@pytest.mark.parametrize("suffix", TABLE_SUFFIXES)
def test_a_failure_leaves_the_old_file(tmp_path, suffix):
    def parts():
        yield pa.table({"value": [1]})
        raise OSError("disk full")

    path = tmp_path / f"t{suffix}"
    path.write_text("old")
    with pytest.raises(OSError, match="disk full"):
        write_table(parts(), path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_too_many_rows_for_a_sheet(tmp_path):
    with pytest.raises(InputError, match="1,048,575 rows"):
        write_table(pa.table({"value": pa.nulls(1_048_576, pa.int8())}), tmp_path / "t.xlsx")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "message"), [("t.txt", ".csv"), ("", "is a folder"), ("f/t.csv", "is a file")]
)
def test_unusable_targets(tmp_path, name, message):
    (tmp_path / "f").touch()
    with pytest.raises(InputError, match=message):
        writing.check_target(tmp_path / name)
