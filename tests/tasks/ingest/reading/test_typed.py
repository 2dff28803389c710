from datetime import date
from decimal import Decimal

import duckdb
import numpy as np
import pandas as pd
import pytest

from surveymend.config.errors import InputError
from surveymend.tasks.ingest.returns import frame_returns, read_returns

FRAME = pd.DataFrame(
    {
        "unit": ["7", "8"],
        "species": "x",
        "month": ["2024-01", "2024-02"],
        "heads": [1, None],
        "kg": [0.1, 1.234],
    }
)
EXPECTED = [("7", "x", "2024-01", 1, 0.1), ("8", "x", "2024-02", None, 1.234)]
TYPED = {
    "plain": FRAME,
    "indexed": FRAME.set_index(["unit", "month"]),
    "numeric codes": FRAME.assign(unit=[7.0, 8.0], month=[202401, 202402]),
    "periods": FRAME.assign(month=pd.period_range("2024-01", periods=2, freq="M")),
    "zoned times": FRAME.assign(month=pd.date_range("2024-01", periods=2, freq="MS", tz="Europe/Madrid")),
    "dates": FRAME.assign(month=[date(2024, 1, 31), date(2024, 2, 29)]),
    "categories": FRAME.astype("category"),
    "narrow and nullable": FRAME.astype({"kg": "float32", "heads": "Int16"}),
    "decimals": FRAME.assign(kg=[Decimal("0.1"), Decimal("1.234")]),
    "figures as text": FRAME.assign(heads=["1", None], kg=["0,1", "1,234"], extra=[[1], [2]]),
}


@pytest.mark.parametrize("kind", TYPED)
def test_frames_and_parquet_of_any_types(kind, survey, rows, tmp_path):
    frame = TYPED[kind].copy()
    frame.to_parquet(tmp_path / "returns.parquet")
    assert rows(read_returns([tmp_path / "returns.parquet"], survey())) == EXPECTED
    assert rows(frame_returns(frame, survey())) == EXPECTED
    pd.testing.assert_frame_equal(frame, TYPED[kind])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"kg": [1, "oops"]}, 'the DataFrame, row 1, column "kg": "oops"'),
        ({"kg": [1, np.inf]}, "not a finite number"),
        ({"kg": [True, False]}, "is not a number"),
        ({"kg": pd.to_timedelta([1, 2], "D")}, "is not a number"),
        ({"unit": ["A", None]}, "the cell is blank"),
        ({"month": pd.period_range("2024Q1", periods=2, freq="Q")}, "not a month"),
    ],
)
def test_faults_in_a_frame(change, message, survey):
    with pytest.raises(InputError, match=message):
        frame_returns(FRAME.assign(**change), survey())


def test_a_table_in_a_duckdb_file(tmp_path, survey, rows):
    path = tmp_path / "o'neil.duckdb"
    with duckdb.connect(path) as database:
        database.from_df(TYPED["dates"]).create("returns")
        database.execute("CREATE TABLE other (a INT)")
    assert rows(read_returns([path], survey())) == EXPECTED
    with duckdb.connect(path) as database:
        database.execute('CREATE VIEW "first ""one""" AS SELECT * FROM returns WHERE heads = 1')
    with pytest.raises(InputError, match="set table"):
        read_returns([path], survey())
    assert rows(read_returns([path], survey("table = 'first \"one\"'"))) == EXPECTED[:1]


@pytest.mark.parametrize("start", [b"PAR1", bytes(8) + b"DUCK"])
def test_damaged_files(start, read):
    with pytest.raises(InputError, match="cannot be read as"):
        read(start + bytes(99))
