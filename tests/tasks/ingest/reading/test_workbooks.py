import re
import zipfile
from datetime import date

import openpyxl
import pytest
import xlsxwriter
import xlwt
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from surveymend.config.errors import InputError
from surveymend.tasks.ingest.returns import read_returns

HEADER = ["unit", "species", "month", "heads", "kg"]
ROWS = [["007", "cattle", date(2024, 1, 31), 12, 1.234], [12, "cattle", "Feb-24", "NA", "1.234,5"]]
EXPECTED = [("007", "cattle", "2024-01", 12, 1.234), ("12", "cattle", "2024-02", None, 1234.5)]


@pytest.fixture
def book(tmp_path):
    def write(sheets, change=lambda sheet: None):
        workbook = openpyxl.Workbook()
        workbook.remove(workbook.active)
        for name, lines in sheets.items():
            sheet = workbook.create_sheet(name)
            for line in lines:
                sheet.append(line)
        change(sheet)
        workbook.save(tmp_path / "returns.xlsx")
        return [tmp_path / "returns.xlsx"]

    return write


def test_the_table_is_found_among_notes_and_true_numbers_stay_as_they_are(book, survey, rows):
    table = [["Returns"], [], *([None, *row] for row in [HEADER, *ROWS]), [], ["Source: INE"]]
    assert (
        rows(read_returns(book({"Notes": [["Read me"]], "Empty": [], "Data": table}), survey())) == EXPECTED
    )


def test_xls_is_told_by_its_content(tmp_path, survey, rows):
    workbook = xlwt.Workbook()
    sheet = workbook.add_sheet("Data")
    for row, cells in enumerate([HEADER, *ROWS]):
        for column, cell in enumerate(cells):
            sheet.write(
                row,
                column,
                cell,
                xlwt.easyxf(num_format_str="MMM-YY" if isinstance(cell, date) else "General"),
            )
    workbook.save(tmp_path / "returns.xlsx")
    assert rows(read_returns([tmp_path / "returns.xlsx"], survey())) == EXPECTED


def test_two_sheets_that_fit_need_a_choice(book, survey, rows):
    path = book({"Old": [HEADER, ROWS[0]], "New": [HEADER, *ROWS]})
    with pytest.raises(InputError, match=r'"Old", "New" could each be the table.*set sheet'):
        read_returns(path, survey())
    with pytest.raises(InputError, match='Did you mean "New"'):
        read_returns(path, survey('sheet = "Neww"'))
    assert rows(read_returns(path, survey('sheet = "new"'))) == EXPECTED


def test_zeros_that_only_the_format_shows_are_kept(book, survey, rows):
    path = book(
        {"Data": [HEADER, [7, *ROWS[0][1:]]]}, lambda sheet: setattr(sheet["A2"], "number_format", "000")
    )
    assert rows(read_returns(path, survey())) == EXPECTED[:1]


def test_a_merged_label_names_every_row_and_a_merged_figure_counts_once(book, survey, rows):
    def merge(sheet):
        sheet.merge_cells("A2:A3")
        sheet.merge_cells("D2:D3")

    path = book({"Data": [HEADER, ["A", "x", "2024-01", 5, 1], [None, "x", "2024-02", None, 2]]}, merge)
    assert rows(read_returns(path, survey())) == [("A", "x", "2024-01", 5, 1), ("A", "x", "2024-02", None, 2)]


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("#DIV/0!", 'row 3, column "kg": "#DIV/0!" is not a number'),
        ("=1+1", "a formula saved without its result"),
        (date(2024, 5, 1), '"2024-05-01" is not a number'),
        (True, '"True" is not a number'),
        ("1.234.567", "thousands that a spreadsheet took for a fraction"),
    ],
)
def test_cells_that_are_not_figures_do_not_pass_as_missing(cell, message, book, survey):
    with pytest.raises(InputError, match=message):
        read_returns(book({"Data": [HEADER, ROWS[0], ["B", "x", "2024-01", 1, cell]]}), survey())


def test_a_formula_gives_its_result(tmp_path, survey, rows):
    with xlsxwriter.Workbook(tmp_path / "returns.xlsx") as workbook:
        sheet = workbook.add_worksheet()
        sheet.write_row(0, 0, HEADER)
        sheet.write_row(1, 0, ["A", "x", 202401, 5])
        sheet.write_formula(1, 4, "=D2*3", value=15)
    assert rows(read_returns([tmp_path / "returns.xlsx"], survey())) == [("A", "x", "2024-01", 5, 15)]


def test_a_stray_cell_far_away_is_refused_before_the_sheet_is_loaded(book, survey):
    path = book({"Data": [HEADER, *ROWS]}, lambda sheet: sheet.cell(1_048_576, 16_384, "x"))
    with pytest.raises(InputError, match="Delete stray cells"):
        read_returns(path, survey())


def test_damaged_workbooks(book, survey, save):
    whole = book({"Data": [HEADER, *ROWS]})[0].read_bytes()
    for content in (whole[:-300], b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(600)):
        with pytest.raises(InputError, match=r"(?i)save it again"):
            read_returns([save(content, "damaged.xlsx")], survey())


def test_a_zero_that_stands_for_a_formula_never_calculated_is_refused(tmp_path, survey):
    with xlsxwriter.Workbook(tmp_path / "returns.xlsx") as workbook:
        sheet = workbook.add_worksheet()
        sheet.write_row(0, 0, HEADER)
        sheet.write_row(1, 0, ["A", "x", 202401, 5, "=D2*3"])
    with pytest.raises(InputError, match=r"row 2.*a formula saved without its result"):
        read_returns([tmp_path / "returns.xlsx"], survey())


def _rewrite_sheet(path, change):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    before = parts["xl/worksheets/sheet1.xml"]
    parts["xl/worksheets/sheet1.xml"] = change(before)
    assert parts["xl/worksheets/sheet1.xml"] != before
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)


@pytest.mark.parametrize(
    "change",
    [
        lambda xml: re.sub(r"<(/?)(?=\w)", r"<\1x:", xml).replace("xmlns=", "xmlns:x="),
        lambda xml: xml.replace("<v>", "\n  <v>").replace("</c>", "\n</c>\n"),
        lambda xml: re.sub(r' r="\w+"', "", xml),
    ],
    ids=["prefix", "indentation", "no addresses"],
)
def test_an_error_is_seen_however_the_xml_is_written(change, book, survey):
    (path,) = book({"Data": [HEADER, ROWS[0], ["B", "x", "2024-01", 1, "#DIV/0!"]]})
    _rewrite_sheet(path, change)
    with pytest.raises(InputError, match='row 3, column "kg": "#DIV/0!" is not a number'):
        read_returns([path], survey())


def test_a_newer_kind_of_error_in_an_unused_column_does_not_refuse_the_workbook(book, survey, rows):
    (path,) = book({"Data": [[*HEADER, "remark"], [*ROWS[0], "#DIV/0!"]]})
    _rewrite_sheet(path, lambda xml: xml.replace("#DIV/0!", "#SPILL!"))
    assert rows(read_returns([path], survey())) == EXPECTED[:1]


def test_an_error_in_xls_is_no_blank(tmp_path, survey):
    workbook = xlwt.Workbook()
    sheet = workbook.add_sheet("Data")
    for row, cells in enumerate([HEADER, ["A", "x", "2024-01", 1]]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    sheet.row(1).set_cell_error(4, "#DIV/0!")
    workbook.save(tmp_path / "returns.xls")
    with pytest.raises(InputError, match='row 2, column "kg": "#DIV/0!" is not a number'):
        read_returns([tmp_path / "returns.xls"], survey())


@pytest.mark.parametrize("cell", [date(2024, 3, 1), 43890])
def test_days_are_counted_from_1904_where_the_workbook_says_so(cell, book, survey, rows):
    path = book(
        {"Data": [HEADER, ["A", "x", cell, 1, 2]]},
        lambda sheet: setattr(sheet.parent, "epoch", CALENDAR_MAC_1904),
    )
    assert rows(read_returns(path, survey())) == [("A", "x", "2024-03", 1, 2)]


def test_a_sheet_for_each_year(book, survey, rows):
    path = book({f"Year {year}": [HEADER, ["A", "x", "March", year, 2]] for year in (2023, 2024)})
    found = read_returns(path, survey('sheet = ["Year 2023", "Year 2024"]\nyear = "sheet"'))
    assert rows(found) == [("A", "x", "2023-03", 2023, 2), ("A", "x", "2024-03", 2024, 2)]


def test_a_sheet_for_each_group_or_variable(book, survey, rows):
    path = book({name: [["unit", "month", "heads", "kg"], ["A", "2024-01", 1, 2]] for name in "xy"})
    found = read_returns(path, survey('sheet = ["x", "y"]\nsheet_column = "species"'))
    assert rows(found) == [("A", "x", "2024-01", 1, 2), ("A", "y", "2024-01", 1, 2)]

    header = ["unit", "species", "2024-01", "2024-02"]
    path = book({"heads": [header, ["A", "x", 1, 2]], "kg": [header, ["A", "x", 3, 4]]})
    settings = 'across = "month"\nsheet_column = "of"\nvariable_column = "of"\nvalue_column = "value"\n'
    found = read_returns(path, survey(settings + 'sheet = ["heads", "kg"]'))
    assert rows(found) == [("A", "x", "2024-01", 1, 3), ("A", "x", "2024-02", 2, 4)]
    with pytest.raises(InputError, match='no row is for the variable "kg"'):
        read_returns(path, survey(settings + 'sheet = "heads"'))
