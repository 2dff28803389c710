import gzip
import io
import tracemalloc
import zipfile

import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest

from surveymend.config.errors import InputError
from surveymend.tasks.ingest.reading import limits
from surveymend.tasks.ingest.returns import read_returns

HEAD = "unit,species,month,heads,kg\n"


def test_a_gzip_bomb_is_refused_in_little_memory(read):
    bomb = gzip.compress(HEAD.encode()) + gzip.compress(b"A,x,2024-01,1,2\n" * 65_536) * 4_000  # 4 GB
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="expands to over"):
            read(bomb)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_bombs_in_a_workbook_and_in_parquet(tmp_path, survey):
    with zipfile.ZipFile(tmp_path / "bomb.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(40 << 20))
    nothing = pa.nulls(5_000_000, pa.int8())
    pyarrow.parquet.write_table(pa.table([nothing] * 5, HEAD.strip().split(",")), tmp_path / "bomb.parquet")
    with pytest.raises(InputError, match=r"(?s)bomb.parquet: expands to over.*bomb.xlsx: expands to over"):
        read_returns([tmp_path], survey())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEAD + "A" * 3_000_000, "a row longer than the limit"),
        (HEAD + 'A,"' + "x\n" * 100_000, "longer than the limit.*quote"),
        (HEAD.strip() + ",x" * 6_000 + "\n", "6,005 columns; the limit"),
        (HEAD + "A,x,20240-01,1,2\n", 'row 2, column "month": "20240-01" is outside the years'),
        (
            HEAD + "A,x,2024-01,1,2\nA,x,2024-02,1,2\nA,x,1724-03,1,2\n",
            "row 4: 1724-03 makes the returns span",
        ),
    ],
    ids=["row", "cell", "columns", "year", "span"],
)
def test_past_a_limit(content, message, read):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_year_that_is_possible_but_far_off_is_pointed_out(read):
    (note,) = read(HEAD + "A,x,2024-01,1,2\nA,x,2004-03,1,2\nA,x,2024-02,1,2\n").notes
    assert "row 3: 2004-03 is 238 months away" in note


def test_a_year_in_the_future_is_refused(read):
    with pytest.raises(InputError, match=r'in the future.*"A \(x\)" for 2142-03'):
        read(HEAD + "A,x,2024-01,1,2\nA,x,2142-03,1,2\nA,x,2024-02,1,2\n")


def test_the_limits_hold_for_archives(tmp_path, survey):
    with zipfile.ZipFile(tmp_path / "bomb.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("returns.csv", bytes(40 << 20))
    with zipfile.ZipFile(tmp_path / "many.zip", "w") as archive:
        for number in range(1001):
            archive.writestr(f"{number}.csv", HEAD)
    with zipfile.ZipFile(tmp_path / "nested.zip", "w") as archive:
        archive.writestr("inner.zip", _zipped(HEAD))
    with pytest.raises(InputError, match=r"(?s)expands to over.*more than 1,000 files.*within an archive"):
        read_returns([tmp_path], survey())


def _zipped(text):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("returns.csv", text)
    return content.getvalue()


@pytest.mark.parametrize("settings", ['across = "month"', "widths = [4, 4, 4, 4]"])
def test_a_table_that_is_held_in_memory_has_a_limit_of_cells(settings, read, monkeypatch):
    monkeypatch.setattr(limits, "MOST_WORKBOOK_CELLS", 100)
    content = "u,s,2024-01,1\n" + "A,x,1,2\n" * 30
    with pytest.raises(InputError, match="the limit is 100 cells"):
        read(content, settings, variables="[variables.heads]")


def test_a_statistical_package_file_has_the_limit_of_rows(tmp_path, survey, monkeypatch):
    monkeypatch.setattr(limits, "MOST_ROWS", 10)
    pd.DataFrame({"unit": ["A"] * 11}).to_stata(tmp_path / "long.dta")
    with pytest.raises(InputError, match="more than the limit of 10 rows"):
        read_returns([tmp_path / "long.dta"], survey())
