"""Reading the annual figures that a store's series are benchmarked to."""

from pathlib import Path

import numpy as np
import pandas as pd

from ...config.errors import InputError
from ...config.survey import Survey
from ..ingest.reading import Table, read_table
from ..ingest.register import first_present, key_columns, spell_groups

_PERIOD_COLUMNS = ("year", "period")


def read_annual_figures(path: Path, survey: Survey, series: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """One row a figure, sorted, and notes for the operator.

    The columns are `unit`, `group`, `series` (its row in `series`, or −1), `variable` (its place in
    the survey), `first` and `last` (months) and `value`.
    """
    choices = [(variable.column or name, name) for name, variable in survey.variables.items()]
    clues = [*key_columns(survey), *_PERIOD_COLUMNS, *(name for pair in choices for name in pair)]
    table = read_table(path, optional=list(dict.fromkeys(clues)), options=survey.input.for_other_files())
    columns = {place: first_present(table, *pair)[0] for place, pair in enumerate(choices)}
    if not (columns := {place: name for place, name in columns.items() if table.has(name)}):
        names = ", ".join(f'"{pair[0]}"' for pair in choices)
        raise InputError(f"{table.place} has no annual figures. Give at least one of the columns {names}.")
    period = first_present(table, *_PERIOD_COLUMNS)[0]
    keys = _keys(table, period, survey, series)
    parts, variables = [], list(survey.variables.values())
    for place, column in columns.items():
        values = table.numbers(column, variables[place].decimals)
        if len(negative := np.flatnonzero(values < 0)):
            raise table.error(negative[0], column, "is negative. Correct it, or leave it blank.")
        parts.append(keys.assign(variable=place, value=values).dropna(subset="value"))
    figures = pd.concat(parts).sort_values(["series", "unit", "group", "variable", "first"], kind="stable")
    previous = figures.groupby(["unit", "group", "variable"], dropna=False)["last"].shift()
    if len(again := figures.index[figures["first"] <= previous]):
        raise table.error(again[0], period, "overlaps another row of the same series. Keep one of the two.")
    if not (figures["series"] >= 0).any():
        raise InputError(
            f"{table.place} has no figure for any of the store's series, whose units are such as "
            f'"{series["unit"].iloc[0]}". Check its units and groups.'
        )
    return figures.reset_index(drop=True), list(table.notes)


def _keys(table: Table, period: str, survey: Survey, series: pd.DataFrame) -> pd.DataFrame:
    units = table.key(first_present(table, survey.unit, "unit"), survey.input.key_separator)
    group_column = first_present(table, survey.group, "group")[0] if survey.group else None
    groups = spell_groups(table, group_column, survey, series["group"].dropna().unique().tolist())
    first, last = table.spans(period)
    if len(short := np.flatnonzero(first == last)):
        remedy = "Give a year, such as 2024, or a span, such as 2024-04/2025-03."
        raise table.error(short[0], period, f"is a single month. {remedy}")
    calendar = survey.calendar
    if len(across := np.flatnonzero(first % calendar.months + (last + 1) % calendar.months)):
        raise table.error(across[0], period, f"begins or ends within a {calendar.noun}. Give whole ones.")
    known = pd.MultiIndex.from_arrays([series["unit"], series["group"].fillna("")])
    row = known.get_indexer(pd.MultiIndex.from_arrays([units, groups]))
    blank_as_null = pd.array([group or None for group in groups], "str")
    return pd.DataFrame({"unit": units, "group": blank_as_null, "series": row, "first": first, "last": last})
