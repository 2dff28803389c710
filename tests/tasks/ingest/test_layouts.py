"""Tables as agencies lay them out: `init` finds the layout, and its draft reads them with no edit."""

import csv
import io
import random
import re
import zipfile
from datetime import date

import numpy as np
import openpyxl
import pandas as pd
import pytest

from surveymend.config.errors import InputError
from surveymend.config.loading import parse_survey
from surveymend.tasks.ingest.drafting import Roles
from surveymend.tasks.ingest.returns import frame_returns, read_returns

ATTEMPTS = 20
PLAIN = {("A", "2023-01"): 300, ("A", "2023-02"): 310, ("B", "2023-01"): 90, ("B", "2023-02"): 95}
LAYOUTS = {
    "a column a month": "plant,2023-01,2023-02\nA,300,310\nB,90,95\n",
    "newest first, under titles": "Slaughter\n\n,Feb-23,Jan-23\nA,310,300\nB,95,90\n\nSource: INE\n",
    "years over months": ",2023,\nplant,January,February\nA,300,310\nB,90,95\n",
    "the year in the title": "Slaughter in 2023\nplant,Jan,Feb,Total\nA,300,310,610\nB,90,95,185\n",
    "a year beside its months": "plant,2023,2023-01,2023-02\nA,610,300,310\nB,185,90,95\n",
    "flags in columns": "TIME,2023-01,,2023-02,\nGEO,,,,\nA,300,,310,p\nB,90,e,95,\n\np,provisional\n",
    "flags in cells": "geo\\TIME_PERIOD\t2023-01 \t2023-02 \nA\t300 \t310 p\nB\t90 be\t95 \n",
    "a column a series": "month,A,B\n2023-01,300,90\n2023-02,310,95\n",
    "with the year so far": "Heads\n,A,B\nJan-Feb 2023,610,185\nFeb-2023,310,95\nJan-2023,300,90\n",
    "the year on its first row": ",,A,B\n2023,January,300,90\n,February,310,95\n",
    "long, the year in the title": "2023,,\nplant,month,n\nA,Jan,300\nA,Feb,310\nB,Jan,90\nB,Feb,95\n",
    "labels on first rows": "plant,month,heads\nA,2023-01,300\n,2023-02,310\nB,2023-01,90\n,2023-02,95\n",
    "fixed width": "plant   month  heads\n" + "".join(f"{u}     {m}{n:7}\n" for (u, m), n in PLAIN.items()),
}


def workbook(path, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_returns(layout, drafted):
    assert drafted(LAYOUTS[layout]) == PLAIN


@pytest.mark.parametrize("layout", [name for name, text in LAYOUTS.items() if "," in text])
def test_and_so_it_does_in_a_workbook_with_an_index(layout, drafted, tmp_path):
    rows = [
        [int(c) if c.isdecimal() else c or None for c in row]
        for row in csv.reader(io.StringIO(LAYOUTS[layout]))
    ]
    path = workbook(tmp_path / "returns.xlsx", {"Contents": [["Table 1", "Slaughter"]], "Table 1": rows})
    assert drafted(path) == PLAIN


def test_the_year_in_the_name_of_the_file(drafted):
    assert drafted("plant,Jan,Feb\nA,300,310\nB,90,95\n", "slaughter_2023.csv") == PLAIN
    for name in ("slaughter.csv", "slaughter 2023-24.csv"):
        with pytest.raises(InputError, match='"Jan" has no year'):
            drafted("plant,Jan,Feb\nA,300,310\nB,90,95\n", name)


def test_keys_joined_by_commas(drafted):
    content = "freq,meat,geo\\TIME_PERIOD\t2023-01 \t2023-02 \n" + "".join(
        f"M,{meat},{geo}\t{n} \t{': c' if geo == 'BE' else f'{n + 1} p'}\n"
        for meat, geo, n in [("B1", "AT", 10), ("B1", "BE", 20), ("B3", "AT", 30), ("B3", "CZ", 40)]
    )
    found = drafted(content, "apro.tsv")
    assert len(found) == 7 and (found["AT", "B3", "2023-02"], found["BE", "B1", "2023-01"]) == (31, 20)
    assert any('"p" on 3, "c" on 1' in note for note in drafted.notes)


def test_metadata_between_the_names_and_the_figures(drafted, tmp_path):
    index = [["Time series workbook"], [], ["Description", "Series ID", "Start", "End", "No. Obs."]]
    index += [[unit, f"{unit}1X", date(2023, 1, 1), date(2023, 2, 1), 2] for unit in "AB"]
    data = [
        [None, "A", "B"],
        ["Unit", "000", "000"],
        ["Series Type", "Original", "Original"],
        ["Collection Month", 1, 1],
        ["Series Start", date(2023, 1, 1), date(2023, 1, 1)],
        ["No. Obs", 2, 2],
        ["Series ID", "A1X", "B1X"],
        [date(2023, 1, 1), 300, 90],
        [date(2023, 2, 1), 310, 95],
    ]
    sheets = {"Index": index, "Data1": data, "Enquiries": [["Telephone us"]]}
    assert drafted(workbook(tmp_path / "returns.xlsx", sheets)) == PLAIN


def test_variables_in_the_header_or_in_tables_one_under_another(drafted):
    expected = {
        (*key, name): n * times for key, n in PLAIN.items() for name, times in [("heads", 1), ("kg", 2)]
    }
    for content in (
        ",A,,B,\nmonth,heads,kg,heads,kg\n2023-01,300,600,90,180\n2023-02,310,620,95,190\n",
        ",2023-01,,2023-02,\nplant,heads,kg,heads,kg\nA,300,600,310,620\nB,90,180,95,190\n",
        "heads\n,Jan-23,Feb-23\nA,300,310\nB,90,95\n\nkg\n,Jan-23,Feb-23\nA,600,620\nB,180,190\n",
    ):
        assert drafted(content) == expected


def test_columns_that_go_on_in_a_second_sheet(drafted, tmp_path):
    sheets = {
        f"Data{nth}": [
            [None, unit],
            ["Unit", "Head"],
            *([key[1], n] for key, n in PLAIN.items() if key[0] == unit),
        ]
        for nth, unit in enumerate("AB", start=1)
    }
    assert drafted(workbook(tmp_path / "returns.xlsx", sheets)) == PLAIN


@pytest.mark.parametrize(("name", "years"), [("quarter", 1), ("period", 3)])
def test_numbered_quarters_are_not_taken_for_months(name, years, drafted):
    rows = [f"{2020 + at // 4},{at % 4 + 1},{100 + at},{200 + at}" for at in range(4 * years)]
    found = drafted("\n".join([f"year,{name},A,B", *rows, "2023,1,7,8"]))
    assert (found["A", "2020-Q4"], found["B", "2023-Q1"]) == (103, 8)


def test_nor_are_they_by_a_survey_file_that_forgets_its_frequency():
    survey = parse_survey('unit = "u"\nperiod = ["year", "quarter"]\n[variables.v]')
    with pytest.raises(InputError, match='set frequency = "quarterly"'):
        frame_returns(pd.DataFrame({"u": "A", "year": 2023, "quarter": [1, 2], "v": 5}), survey)


def test_a_draft_allows_the_negative_values_that_one_series_steadily_has(drafted):
    rows = [
        f"2023-{month:02}," + ",".join(str(100 + month * n) for n in range(30)) + f",{5 - month}"
        for month in range(1, 13)
    ]
    drafted("\n".join(["month," + ",".join(f"S{n}" for n in range(31)), *rows]))
    assert drafted.survey.variables["value"].negative and "would change 0 returns" in drafted.summary


def test_names_repeated_under_group_headers(drafted):
    content = ",,Commercial,,Inspected,\nplant,month,Cattle,Hogs,Cattle,Hogs\nA,2023-01,300,900,280,850\n"
    assert drafted(content)["A", "2023-01", "Inspected Cattle"] == 280
    for name in ("Inspected Cattle", "Cattle (column 5)"):
        assert drafted(content, roles=Roles(variables=(name,))) == {("A", "2023-01"): 280}
    with pytest.raises(InputError, match=r'no column "Inspected". Did you mean "Inspected '):
        drafted(content, roles=Roles(variables=("Inspected",)))


def test_the_remedy_for_mixed_frequencies_works(drafted):
    content = "plant,freq,time,heads\nA,A,2022,3700\nA,Q,2023-Q1,915\nA,M,2023-01,300\nA,M,2023-02,310\n"
    with pytest.raises(InputError, match=r"""--input 'keep={freq = "M"}'"""):
        drafted(content)
    assert drafted(content, settings=['keep={freq = "M"}']) == {("A", "2023-01"): 300, ("A", "2023-02"): 310}


def test_a_draft_keeps_what_a_small_class_reports_steadily_and_leaves_out_a_mean(drafted):
    rng, lines = np.random.default_rng(0), ["plant,month,heads,live,mean"]
    for plant in range(60):
        for month in (1, 2, 3):
            heads, mean = (
                rng.integers(20, 900),
                round((150 if plant == 59 else 400) * rng.uniform(0.95, 1.05)),
            )
            slip = 10 if (plant, month) == (0, 2) else 1
            lines.append(f"P{plant},2023-0{month},{heads},{heads * mean * slip},{mean}")
    drafted("\n".join(lines))
    lower, upper = drafted.survey.bounds["live"]
    assert list(drafted.survey.variables) == ["heads", "live"] and lower < 140 and upper < 1000
    assert "would change 1 return " in drafted.summary


@pytest.fixture
def read(tmp_path, cells_of):
    def by_survey(content, settings="", unit='"plant"'):
        (tmp_path / "returns.csv").write_text(content)
        survey = parse_survey(f'unit = {unit}\nperiod = "month"\n[variables.heads]\n[input]\n{settings}')
        return (returns := read_returns([tmp_path / "returns.csv"], survey)), cells_of(returns, survey)

    return by_survey


@pytest.mark.parametrize(
    ("layout", "complaint", "remedy"),
    [
        ("a column a month", 'Set across = "month"', 'across = "month"'),
        ("labels on first rows", "list the column in fill_down", 'fill_down = "plant"'),
        ("fixed width", r"Set widths = \[5, 8, 7\]", "widths = [5, 8, 7]"),
    ],
)
def test_a_refusal_names_a_remedy_that_works(layout, complaint, remedy, read):
    with pytest.raises(InputError, match=complaint):
        read(LAYOUTS[layout])
    assert read(LAYOUTS[layout], remedy)[1] == PLAIN


def test_a_label_on_its_first_row_makes_no_new_unit(read):
    content = "region,plant,month,heads\nN,1,2023-01,300\n,1,2023-02,310\nS,2,2023-01,90\n,2,2023-02,95\n"
    with pytest.raises(InputError, match=r'Set fill_down = \["region"\]'):
        read(content, unit='["region", "plant"]')
    found = read(content, 'fill_down = ["region"]', '["region", "plant"]')[1]
    assert {unit for unit, _ in found} == {"N - 1", "S - 2"}


def test_a_line_break_in_a_name_is_pointed_out(read):
    returns, _ = read('plant,month,heads\nOld Mill,2023-01,1\n"Old\nMill",2023-02,2\n')
    assert any("a line break" in note for note in returns.notes)
    assert any("were kept apart" in note for note in returns.notes)


def test_flags_are_counted_and_a_unit_of_measure_is_no_flag(read):
    returns, found = read("plant,month,heads\nA,2023-01,300 (r)\nA,2023-02,310 p\n")
    assert list(found.values()) == [300, 310] and '"r" on 1, "p" on 1' in returns.notes[0]
    with pytest.raises(InputError, match=r'"3 k" is not a number.*flags = '):
        read("plant,month,heads\nA,2023-01,3 k\n")
    assert read("plant,month,heads\nA,2023-01,3 prov\n", 'flags = "prov"')[1] == {("A", "2023-01"): 3}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("plant,2023-01,2023-01\nA,1,2\n", "columns B and C are both headed"),
        ("plant,2023-01,,2023-03\nA,1,2,3\n", 'row 2, column C: "2" stands in a column with no heading'),
        ("plant,2023-01,2023-02\nA,1,heavy\nB,1,2\n", 'row 2, column C, "heads": "heavy" is not a number'),
        ("plant,2023-01,2023-13,2023-03\nA,1,2,3\n", '"2023-13" is not a month'),
        ("plant,month,heads\nA,x,1\n", "no header of periods"),
    ],
)
def test_no_figure_of_a_wide_table_is_lost_without_a_word(content, message, read):
    with pytest.raises(InputError, match=message):
        read(content, 'across = "month"')


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_damaged_table_is_read_or_clearly_refused(layout, drafted, tmp_path):
    drafted(LAYOUTS[layout])
    survey, rng, refused = drafted.survey, random.Random(layout), 0
    pieces = [
        ",",
        ",,",
        "\n",
        "\n\n",
        "\t",
        '"',
        "\\",
        " ",
        "-",
        ":",
        "2023",
        "Jan",
        "9" * 20,
        "²",
        "٣",
        "\0",
        "",
    ]
    for _ in range(ATTEMPTS):
        text = LAYOUTS[layout]
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(text) + 1)
            text = text[:at] + rng.choice(pieces) + text[at + rng.choice([0, 0, 1, 4, 15]) :]
        for attempt in (drafted, lambda _: read_returns([tmp_path / "returns.csv"], survey)):
            try:
                attempt(text)
            except InputError as error:
                refused += 1
                assert "returns.csv" in str(error) or "eturns" in str(error).split("\n")[0], text
    assert 0 < refused < 2 * ATTEMPTS


def test_a_damaged_sheet_is_read_or_clearly_refused(drafted, tmp_path):
    rows = [["plant", date(2023, 1, 1), date(2023, 2, 1)], ["A", 300, "=1+1"], ["B", "#DIV/0!", 95]]
    with zipfile.ZipFile(workbook(tmp_path / "whole.xlsx", {"Data": rows})) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    rng, path = random.Random(0), tmp_path / "returns.xlsx"
    for _ in range(5 * ATTEMPTS):
        damaged = rng.choice(["xl/worksheets/sheet1.xml"] * 4 + ["xl/workbook.xml", "xl/styles.xml"])
        word = rng.choice(list(re.finditer(r'(?<=")\w*(?=")|(?<=>)[^<]+|</?\w+>', parts[damaged])))
        other = rng.choice(["", "0", "-1", "A0", "ZZZ1", "1A", "9" * 30, "e", "s", "<c/>", "<row/>", "&x;"])
        with zipfile.ZipFile(path, "w") as archive:
            for name, xml in parts.items():
                archive.writestr(
                    name, xml[: word.start()] + other + xml[word.end() :] if name == damaged else xml
                )
        with pytest.raises(InputError, match=r"returns\.xlsx"):  # one bad cell at least is left
            drafted(path)
