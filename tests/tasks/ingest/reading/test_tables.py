"""The reader as registers, overrides and series use it."""

import pyarrow as pa
import pytest

from surveymend.config.errors import InputError
from surveymend.tasks.ingest.reading import expand, read_table
from surveymend.tasks.tables.writing import write_table

UNITS = ["007", "NA", "<b>x</b>", "=1+1", "'=1+1", "-5", "@home", 'O\'Neil; "Hnos."', "a,b\nc", "x", "Total"]


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".parquet"])
def test_what_surveymend_writes_comes_back_unchanged(suffix, tmp_path):
    values = [-1.234] * (len(UNITS) - 1) + [1000.0]
    write_table(pa.table({"unit": UNITS, "value": values, "why": [""] * len(UNITS)}), tmp_path / f"t{suffix}")
    table = read_table(tmp_path / f"t{suffix}")
    assert table.key("unit").tolist() == UNITS
    assert table.numbers("value").tolist() == values


@pytest.mark.parametrize(
    "content",
    [
        "period,value\n1975,1.5\n1976,2\n",
        "period;value\n1975;1,5\n1976;2\n",
        "Quarterly sales\n\nperiod\tvalue\n1975\t1,5\n1976\t2\n\nThese figures are provisional until June\n",
        "Series,Sales\nRows,2\n\nperiod,value\n1975,1.5\n1976,2\n",
        ",period,value,\n,1975,1.5,\n,1976,2,\nNote: provisional,,,\n",
    ],
)
def test_the_header_is_found_with_no_names_given(content, save):
    table = read_table(save(content))
    assert table.names == ["period", "value"]
    assert table.numbers("VALUE").tolist() == [1.5, 2]


def test_a_register_keeps_rows_that_have_only_a_unit(save):
    content = "unit,state,closed\nA,North,\nB,South,\nC,East,2020-01\nD,,2020-01\nE,,2020-01\n\nLa Paz,,\n"
    table = read_table(save(content))
    assert table.key("unit").tolist() == ["A", "B", "C", "D", "E", "La Paz"]
    assert table.months("closed", blank=-1).tolist() == [-1, -1, 600, 600, 600, -1]
    assert 'row 8, column "unit": "La Paz" is unknown.' in str(table.error(5, "unit", "is unknown."))
    with pytest.raises(InputError, match=r'no column "stat". Did you mean "state"'):
        table.text("stat")


def test_blank_parts_cannot_make_two_keys_one(save):
    table = read_table(save("a,b,c\nA,,B\nA,B,\n,A,B\n"), ["a", "b", "c"])
    assert table.key(["a", "b", "c"]).tolist() == ["A - _ - B", "A - B", "_ - A - B"]
    with pytest.raises(InputError, match="key_separator"):
        read_table(save("a,b\nA-B,C\nA,B-C\n"), ["a", "b"]).key(["a", "b"], "-")


def test_folders_and_globs(save, tmp_path):
    files = [save("", name) for name in ("a [1].csv", "b.XLSX", "later/c.csv.gz")]
    for name in ("~$b.xlsx", ".hidden.csv", "survey.toml"):
        save("", name)
    assert expand([tmp_path, files[0]]) == files
    assert expand([str(tmp_path / "*.csv")]) == expand([files[0]]) == files[:1]
    with pytest.raises(InputError, match=r'no such file. Did you mean "b.XLSX"'):
        expand([tmp_path / "b.xlsxx"])
