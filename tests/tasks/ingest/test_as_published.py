"""Real tables, drafted by `init` and read with no edit, against parses that share no code with the reader."""

import csv
import warnings
from datetime import datetime

import openpyxl
import pandas as pd
import pytest

from surveymend.config.loading import load_survey
from surveymend.tasks.in_memory.imputation import impute
from surveymend.tasks.ingest.drafting import Roles, draft_survey
from surveymend.tasks.ingest.returns import read_returns


def month(text, form):
    return datetime.strptime(text, form).strftime("%Y-%m")


def sheet_rows(path, name):
    with warnings.catch_warnings(action="ignore"):  # of a workbook with no default style
        sheet = openpyxl.load_workbook(path, read_only=True, data_only=True)[name]
    sheet.reset_dimensions()
    return list(sheet.values)


def prescriptions(path):
    rows = list(csv.reader(path.read_text("latin-1").splitlines()))
    for name, header, body in [("SCRIPTS", rows[4], rows[6:342]), ("GOVT COST $", rows[347], rows[349:685])]:
        for row in body:
            for label, cell in zip(header[3:], row[3:], strict=True):
                if cell.strip():
                    yield (row[1], row[0], month(label, "%b-%y"), name), float(cell.replace(",", ""))


def tourism(path):
    rows = sheet_rows(path, "Sheet 1")
    for row in rows[11:47]:
        for label, cell in zip(rows[9][1::2], row[1::2], strict=True):
            if cell != ":":
                yield (row[0], label), cell


def meat(path):
    rows = sheet_rows(path, "RedMeatPoultry_Prod-Full")
    for row in rows[5:1270]:
        for column, (label, cell) in enumerate(zip(rows[2], row, strict=False)):
            if label and isinstance(cell, int | float):
                name = " ".join(word for word in label.split() if not word.endswith("/"))
                yield (
                    (name, "Commercial" if column < 7 else "Federally inspected", month(row[0], "%b-%Y")),
                    cell,
                )


def slaughter(path):
    rows = list(csv.reader(path.read_text("utf-8").splitlines(), delimiter=";"))
    for row in rows[8:6536]:
        period = month(f"{row[1]} {row[2]}", "%Y %B")
        for animal, kind, name, cell in list(zip(rows[4], rows[5], rows[6], row, strict=True))[3:]:
            if cell not in (".", "x", "..."):
                yield (f"{row[0]} - {kind}", animal, period, name), 0 if cell == "-" else float(cell)


@pytest.mark.parametrize(
    ("name", "parse"),
    [
        ("au_pbs.csv", prescriptions),
        ("eu_tourism_browser.xlsx", tourism),
        ("us_usda_meat.xlsx", meat),
        ("de_destatis_slaughter.csv", slaughter),
    ],
)
def test_a_wide_table(name, parse, shared, drafted):
    path = shared / "as-published" / name
    assert drafted(path) == dict(parse(path))


def test_the_calves_of_guatemala_are_read_and_not_condemned(shared, tmp_path, cells_of):
    path = shared / "as-published" / "gt_ine_2022.xlsx"
    columns = ("Número de cabezas", "Peso total del número de cabezas (quintales)", "Carne y hueso", "Sebo")
    draft_survey([path], tmp_path / "survey.toml", Roles(variables=columns), ["repeated=sum"])
    survey = load_survey(tmp_path / "survey.toml")
    book = openpyxl.load_workbook(path, read_only=True)
    table = pd.read_excel(path, max(book, key=lambda sheet: sheet.max_row).title, engine="openpyxl")
    table = table.rename(columns=str.strip).dropna(subset="Mes")
    sums = table.groupby(["Municipio", "Sexo (subclase)", "Clase", "Mes"])[list(columns)].sum(skipna=False)
    expected = {
        (f"{place:g} - {sex:.0f}", f"{kind:.0f}", f"2022-{nth:02.0f}", name): value
        for (place, sex, kind, nth, name), value in sums.stack().dropna().items()
    }
    assert cells_of(read_returns([path], survey), survey) == pytest.approx(expected)
    assert survey.bounds and (impute(table, survey)["status"] == "corrected").mean() < 0.002
