"""Random tables, written in random dialects and read back."""

import csv
import gzip
import io
from datetime import date

import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

from surveymend.config.errors import InputError
from surveymend.tasks.ingest.returns import read_returns

UNITS = st.sampled_from(["007", "7", "NA", "x", "1.234", 'O\'Neil; "Hnos."', "a,b|c", "Ñuñoa"]) | st.text(
    "abcXYZ019éü;,'", min_size=1, max_size=6
)
KEYS = st.tuples(UNITS, st.sampled_from(["cattle", "swine"]), st.integers(2019, 2024), st.integers(1, 12))
THOUSANDTHS = st.none() | st.integers(-(10**6), 10**6) | st.integers(0, 10**10)
TABLES = st.dictionaries(KEYS, st.tuples(THOUSANDTHS, THOUSANDTHS), min_size=1, max_size=12)
DIALECTS = st.fixed_dictionaries(
    {
        "marks": st.sampled_from([(".", ""), (",", ""), (".", ","), (",", "."), (",", "\xa0"), (".", "'")]),
        "places": st.sampled_from([0, 1, 2, 3]),
        "trim zeros": st.booleans(),
        "missing": st.sampled_from(["", "NA", "n.d.", ":", "...", "x"]),
        "period": st.sampled_from(
            ["%Y-%m", "%Y%m", "%YM%m", "%m/%Y", "%b-%y", "%d/%m/%Y", "%m/%d/%Y", "%d %B %Y"]
        ),
        "delimiter": st.sampled_from(",;\t|"),
        "line end": st.sampled_from(["\n", "\r\n", "\r"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
        "container": st.sampled_from(["text", "text", "gzip", "xlsx"]),
        "columns": st.permutations(range(6)),
        "case": st.sampled_from([str, str.upper, " {} ".format]),
        "clutter": st.booleans(),
    }
)


def spell(thousandths, dialect):
    if thousandths is None:
        return dialect["missing"]
    text = f"{thousandths / 1000:,.{dialect['places']}f}"
    if dialect["trim zeros"] and "." in text:
        text = text.rstrip("0").rstrip(".")
    return text.translate({ord("."): dialect["marks"][0], ord(","): dialect["marks"][1]})


def write(path, table, dialect):
    lines = [[dialect["case"](name) for name in ("unit", "species", "month", "heads", "kg", "remark")]]
    for (unit, group, year, month), values in table.items():
        period = date(year, month, 1).strftime(dialect["period"])
        lines.append([unit, group, period, *(spell(value, dialect) for value in values), "ok"])
    lines = [[line[at] for at in dialect["columns"]] for line in lines]
    if dialect["clutter"]:
        lines = [["Survey of abattoirs, 2024"], [], *lines[:2], [""] * 6, *lines[2:], [], ["Source: INE"]]
    if dialect["container"] == "xlsx":
        with xlsxwriter.Workbook(path, {"in_memory": True}) as book:
            sheet = book.add_worksheet()
            for row, line in enumerate(lines):
                sheet.write_row(row, 0, line)
        return
    text = io.StringIO()
    form = {
        "delimiter": dialect["delimiter"],
        "lineterminator": dialect["line end"],
        "quoting": dialect["quoting"],
    }
    csv.writer(text, **form).writerows(lines)
    content = text.getvalue().encode(dialect["encoding"])
    path.write_bytes(gzip.compress(content) if dialect["container"] == "gzip" else content)


def truth(table, places):
    return sorted(
        (unit, group, f"{year}-{month:02}", *(None if v is None else round(v / 1000, places) for v in values))
        for (unit, group, year, month), values in table.items()
    )


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("dialects") / "returns"


@settings(max_examples=100)
@given(TABLES, DIALECTS)
def test_with_the_dialect_stated_every_table_reads_back(path, survey, rows, table, dialect):
    write(path, table, dialect)
    order = "mdy" if dialect["period"].startswith("%m/%d") else "dmy"
    stated = survey(f'decimal = "{dialect["marks"][0]}"\ndate_order = "{order}"')
    assert rows(read_returns([path], stated)) == truth(table, dialect["places"])


@settings(max_examples=200)
@given(TABLES, DIALECTS)
def test_with_only_the_decimals_stated_a_table_reads_back_or_asks(path, survey, rows, table, dialect):
    write(path, table, dialect)
    places = f"decimals = {dialect['places']}"
    variables = f'[variables.heads]\n{places}\n[variables.kg]\nper = "heads"\n{places}'
    try:
        found = rows(read_returns([path], survey(variables=variables)))
    except InputError as error:
        faults = [line for line in str(error).splitlines() if str(path) in line]
        assert all("set decimal" in fault or "set date_order" in fault for fault in faults)
        assert (
            dialect["marks"] != (".", "")
            or dialect["delimiter"] != ","
            or dialect["container"] == "xlsx"
            or "decimal" not in str(error)
        )
    else:
        assert found == truth(table, dialect["places"])
