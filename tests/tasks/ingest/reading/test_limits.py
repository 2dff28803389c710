import gzip
import tracemalloc
import zipfile

import pyarrow as pa
import pyarrow.parquet
import pytest

from surveymend.config.errors import InputError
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
    (note,) = read(HEAD + "A,x,2024-01,1,2\nA,x,2042-03,1,2\nA,x,2024-02,1,2\n").notes
    assert "row 3: 2042-03 is 217 months away" in note
