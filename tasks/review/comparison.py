"""A parallel run: another system's figures beside ours, and the units behind each difference in a total."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from ...config.errors import InputError, did_you_mean
from ...config.input import Input
from ...config.survey import Survey, Variable
from ...config.text import plural
from ..ingest.reading import expand, read_table
from ..ingest.register import read_register
from ..ingest.returns import read_returns
from ..store.views import period_number
from ..tables.keys import groups_of
from ..tables.naming import series_name
from ..tables.register import Register, Registers
from .vintage import Vintage
from .wording import aligned, number, percent, records

CAUSES = {
    "both_imputed": "missing, and imputed by both",
    "corrected_here": "changed here, and kept by the old system",
    "corrected_there": "kept here, and different in the old system",
    "both_corrected": "changed by both",
    "analyst": "decided by an analyst here",
    "only_here": "no value in the old system",
    "only_there": "no value here",
}
_CELL = ["unit", "group", "period", "variable"]
_OUR_COLUMNS = [*_CELL, "reported", "value", "status", "reason"]
_PERIODS_SHOWN = 12


@dataclass(frozen=True)
class Differences:
    """Periods are the calendar's numbers. Both sides have the register's weights."""

    totals: pd.DataFrame
    """For each period, variable and group, and with no group for the survey. The causes add up
    to `difference`."""
    cells: pd.DataFrame
    """Those that differ, the weightiest first."""
    compared: int
    notes: list[str]


def read_old(
    sources: Sequence[str], survey: Survey, columns: Mapping[str, str], groups: Sequence[str | None]
) -> tuple[pd.DataFrame, list[str]]:
    """The keys and `old`, from files that are laid out like the returns or like the cells table."""
    if unknown := [name for name in columns if name not in survey.variables]:
        raise InputError(
            f'--column: there is no variable "{unknown[0]}".{did_you_mean(unknown[0], survey.variables)}'
        )
    layout = _layout(expand(sources)[0], survey, columns)
    old, names = read_returns(sources, layout, filter(None, groups)), list(layout.variables)
    rows = old.series.iloc[old.row_series].assign(period=old.row_period).reset_index(drop=True)
    long = pd.concat([rows.assign(variable=name, old=old.values[:, at]) for at, name in enumerate(names)])
    notes = list(old.notes)
    if absent := [name for name in survey.variables if name not in names]:
        notes.append(f"Not in the old system's output, and not compared: {', '.join(absent)}.")
    return long, notes


def _layout(path: Path, survey: Survey, columns: Mapping[str, str]) -> Survey:
    options = survey.input
    table = read_table(path, options=options.for_other_files())
    if all(map(table.has, ("unit", "period", "variable", "value"))):
        reading = Input(variable_column="variable", value_column="value")
        keys = {"unit": "unit", "group": survey.group and "group", "period": "period"}
        given = {name: columns.get(name, name) for name in survey.variables}
    else:
        reading = options.as_plain_table().model_copy(
            update={"blank": "missing", "periods_covered": None} | options.filters_on(table.has)
        )
        keys, given = {}, {name: columns.get(name, v.column or name) for name, v in survey.variables.items()}
    present = set(table.labels(reading.variable_column).texts) if reading.variable_column else None
    found = {
        name: Variable(column=column, decimals=survey.variables[name].decimals)
        for name, column in given.items()
        if name in columns or (table.has(column) if present is None else column in present)
    }
    if not found:
        name = next(iter(given))
        raise InputError(
            f'{path}: has none of the variables, such as "{given[name]}". Name each with --column {name}=…'
        )
    plain = {
        "variables": found,
        "auxiliaries": {},
        "bounds": {},
        "rules": {},
        "soft_rules": {},
        "input": reading,
    }
    return survey.model_copy(update=keys | plain | {"model": type(survey.model)()})


def stored_cells(vintage: Vintage, periods: Sequence[int]) -> pd.DataFrame:
    calendar, columns = vintage.calendar, ", ".join(f'"{name}"' for name in _OUR_COLUMNS)
    query = f"SELECT {columns}, {period_number(calendar)} FROM cells WHERE period BETWEEN ? AND ?"
    cells = vintage.frame(query, calendar.first_day(min(periods)), calendar.first_day(max(periods)))
    return cells.assign(period=cells.pop("period_number"))


def cells_in(path: Path, survey: Survey) -> tuple[pd.DataFrame, Registers]:
    """The table that `impute` wrote, and the register that its survey file names."""
    table = read_table(path, _OUR_COLUMNS, options=Input(decimal="."))
    columns = {
        name: pd.Series(table.text(name), dtype="str")
        for name in ("unit", "group", "variable", "status", "reason")
    }
    numbers = {name: table.numbers(name) for name in ("reported", "value")}
    cells = pd.DataFrame(columns | numbers | {"period": table.periods("period", survey.calendar)})
    cells["group"] = cells["group"].mask(cells["group"] == "")
    name = survey.production.register_file
    given = [Register(read_register(survey.beside(name), survey, groups_of(cells))[0])] if name else []
    return cells, Registers(survey.calendar, given)


def compare(old: pd.DataFrame, ours: pd.DataFrame, survey: Survey, registers: Registers) -> Differences:
    """Of the periods and variables that both have."""
    calendar, theirs, notes = survey.calendar, set(old["period"]), []
    if not (common := theirs & set(ours["period"])):
        raise InputError(
            f"The old system's output is for {calendar.range_label(theirs)}, and there are no figures "
            f"here for any of those {calendar.noun}s. Run them first."
        )
    if theirs - common:
        notes.append(f"With no figures here, and not compared: {calendar.range_label(theirs - common)}.")
    old, ours = (
        rows[rows["period"].isin(common) & rows["variable"].isin(old["variable"].unique())].astype(
            {"group": "str"}
        )
        for rows in (old, ours)
    )
    if not old["unit"].isin(ours["unit"].unique()).any():
        raise InputError(
            "The old system's output has none of the survey's units, but others such as "
            f'"{old["unit"].iloc[0]}". '
            "Check that both write the units' codes alike, leading zeros included."
        )
    cells = _weighted(ours.rename(columns={"value": "new"}).merge(old, on=_CELL, how="outer"), registers)
    both = cells[["old", "new"]].fillna(0).mul(cells["weight"], axis=0)
    cells = cells.assign(difference=both["new"] - both["old"], cause=_causes(cells))
    by_cause = {cause: cells["difference"].where(cells["cause"] == cause, 0) for cause in CAUSES}
    terms = cells[["period", "variable", "group"]].assign(
        old=both["old"], new=both["new"], difference=cells["difference"], **by_cause
    )
    whole = terms.drop(columns="group").groupby(["period", "variable"], as_index=False).sum()
    totals = pd.concat([terms.groupby(["period", "variable", "group"], as_index=False).sum(), whole])
    totals.insert(6, "share", totals["difference"] / totals["old"].abs().replace(0, np.nan))
    size = both.abs().max(axis=1).groupby([cells["period"], cells["variable"]]).transform("sum")
    differs = ~np.isclose(cells["old"], cells["new"], rtol=1e-9, atol=0, equal_nan=True)
    listed = cells.assign(share=(cells["difference"] / size).fillna(0))[differs]
    listed = listed.sort_values("share", key=np.abs, ascending=False, kind="stable")
    columns = [*_CELL, "reported", "old", "new", "weight", "difference", "share", "cause", "status", "reason"]
    totals = totals.sort_values(["period", "group", "variable"], na_position="first")
    return Differences(totals, listed[columns], len(cells), notes)


def _weighted(cells: pd.DataFrame, registers: Registers) -> pd.DataFrame:
    series, weight = cells[["unit", "group"]].drop_duplicates(), pd.Series(1.0, cells.index)
    for stretch in registers.stretches(range(cells["period"].min(), cells["period"].max() + 1)):
        if (design := registers.design(series, stretch.start)) is not None:
            rows = cells[cells["period"].between(stretch[0], stretch[-1])]
            listed = rows[["unit", "group"]].merge(design, on=["unit", "group"], how="left")
            weight[rows.index] = listed["weight"].fillna(1).to_numpy()
    return cells.assign(weight=weight)


def _causes(cells: pd.DataFrame) -> np.ndarray:
    cases = {
        "only_here": cells["old"].isna(),
        "only_there": cells["new"].isna(),
        "analyst": cells["status"] == "overridden",
        "both_imputed": cells["reported"].isna(),
        "corrected_there": cells["status"] == "reported",
        "corrected_here": cells["old"] == cells["reported"],
    }
    return np.select(list(cases.values()), list(cases), "both_corrected")


def as_table(rows: pd.DataFrame, survey: Survey) -> pa.Table:
    days = pa.array(survey.calendar.first_days(rows["period"].to_numpy()))
    table = pa.Table.from_pandas(rows, preserve_index=False).replace_schema_metadata()
    return table.set_column(table.column_names.index("period"), "period", days)


def comparison_lines(found: Differences, survey: Survey, top: int) -> list[str]:
    calendar, whole = survey.calendar, found.totals[found.totals["group"].isna()]
    opening = f"{calendar.range_label(set(whole['period']))}: {plural(found.compared, 'value')} compared"
    if found.cells.empty:
        return [f"{opening}, and none differs."]
    largest = whole.sort_values("share", key=np.abs, ascending=False).head(_PERIODS_SHOWN).sort_index()
    totals = [
        [
            calendar.label(row["period"]),
            row["variable"],
            *(number(row[name]) for name in ("old", "new", "difference")),
            percent(row["share"], 2, signed=True),
            CAUSES[max(CAUSES, key=lambda cause: abs(row[cause]))] if row["difference"] else "",
        ]
        for row in records(largest)
    ]
    units = [
        [
            series_name(row["unit"], row["group"]),
            calendar.label(row["period"]),
            row["variable"],
            *(
                number(row[name], survey.variables[row["variable"]].decimals)
                for name in ("reported", "old", "new")
            ),
            percent(row["share"], 2, signed=True),
            CAUSES[row["cause"]],
        ]
        for row in records(found.cells.head(top))
    ]
    return [
        f"{opening}, and {len(found.cells):,} differ.",
        "",
        "The survey's totals" + (" that differ most" if len(largest) < len(whole) else ""),
        *aligned(
            [[calendar.noun, "variable", "old", "new", "difference", "", "chiefly"], *totals], "<<>>>><"
        ),
        "",
        "The values that account for most",
        *aligned(
            [["unit", calendar.noun, "variable", "reported", "old", "new", "of total", "cause"], *units],
            "<<<>>>><",
        ),
    ]
