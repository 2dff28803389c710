"""Reading the annual figures that a store's series, or its totals, are benchmarked to."""

from pathlib import Path

import numpy as np
import pandas as pd

from ...config.errors import InputError
from ...config.survey import Survey
from ...config.text import plural
from ...engine.series.benchmarking.figures import Total
from ..ingest.reading import Table, read_table
from ..ingest.register import first_present, key_columns, spell_groups
from ..tables.register import Registers
from ..tables.totals import NO_DOMAIN

_PERIOD_COLUMNS = ("year", "period")
_KEYS = ["unit", "group", "domain"]


def read_annual_figures(path: Path, survey: Survey, series: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """One row a figure, sorted, and notes for the operator.

    The columns are `unit` (null for a total), `group`, `domain`, `series`, `variable` (its place in the
    survey), `first` and `last` (months) and `value`. `series` is a row of `series`, or −1; totals are
    numbered on from there.
    """
    choices = [(variable.column or name, name) for name, variable in survey.variables.items()]
    clues = [*key_columns(survey), *_PERIOD_COLUMNS, *(name for pair in choices for name in pair)]
    table = read_table(path, optional=list(dict.fromkeys(clues)), options=survey.input.for_other_files())
    columns = {place: first_present(table, *pair)[0] for place, pair in enumerate(choices)}
    if not (columns := {place: name for place, name in columns.items() if table.has(name)}):
        names = ", ".join(f'"{pair[0]}"' for pair in choices)
        raise InputError(f"{table.place} has no annual figures. Give at least one of the columns {names}.")
    period = first_present(table, *_PERIOD_COLUMNS)[0]
    keys = _keys(table, survey, series, {period, *columns.values()}).assign(**_months(table, period, survey))
    parts, variables = [], list(survey.variables.values())
    for place, column in columns.items():
        values = table.numbers(column, variables[place].decimals)
        if len(negative := np.flatnonzero(values < 0)) and not variables[place].negative:
            raise table.error(negative[0], column, "is negative. Correct it, or leave it blank.")
        parts.append(keys.assign(variable=place, value=values).dropna(subset="value"))
    figures = pd.concat(parts).sort_values(["series", *_KEYS, "variable", "first"], kind="stable")

    previous = figures.groupby([*_KEYS, "variable"], dropna=False)["last"].shift()
    if len(again := figures.index[figures["first"] <= previous]):
        whose = (
            "series" if pd.notna(keys["unit"][again[0]]) else "total, as a row with no unit is for a total"
        )
        raise table.error(again[0], period, f"overlaps another row of the same {whose}. Keep one of the two.")
    if not (figures["series"] >= 0).any():
        raise InputError(
            f"{table.place} has no figure for any of the store's series, whose units are such as "
            f'"{series["unit"].iloc[0]}". Check its units and groups.'
        )
    return figures.reset_index(drop=True), list(table.notes)


def totals_of(
    figures: pd.DataFrame, series: pd.DataFrame, registers: Registers, periods: range
) -> list[Total]:
    """The members of each total that has figures, weighted as in the table `totals`."""
    wanted = figures[figures["series"] >= len(series)].drop_duplicates("series").set_index("series")
    designs = []
    for stretch in registers.stretches(periods) if len(wanted) else ():
        design = registers.design(series, stretch.start)
        listed = series if design is None else series.merge(design, "left", ["unit", "group"])
        designs.append(
            (len(stretch), listed.assign(weight=listed.get("weight", 1.0)).fillna({"weight": 1.0}))
        )
    totals = []
    for number in range(len(series), int(figures["series"].max()) + 1):
        key = wanted.loc[number] if number in wanted.index else None
        weights = np.column_stack([_weights(design, key) for _, design in designs])
        members = np.flatnonzero(weights.any(axis=1))
        totals.append(Total(members, weights[members].repeat([length for length, _ in designs], axis=1)))
    return totals


def _weights(design: pd.DataFrame, key: pd.Series | pd.DataFrame | None) -> np.ndarray:
    if key is None:
        return np.zeros(len(design))
    group, domain, weights = key["group"], key["domain"], design["weight"].to_numpy(float)
    if isinstance(group, str):
        weights = weights * (design["group"] == group).to_numpy()
    if isinstance(domain, str):
        name, _, value = domain.partition("=")
        weights = (
            weights
            * (design.reindex(columns=[name])[name].astype(object).fillna(NO_DOMAIN) == value).to_numpy()
        )
    return weights


def _keys(table: Table, survey: Survey, series: pd.DataFrame, used: set[str]) -> pd.DataFrame:
    unit_columns, units = first_present(table, survey.unit, "unit"), np.full(len(table), "", object)
    if all(map(table.has, unit_columns)):
        units = table.key(unit_columns, survey.input.key_separator, may_be_blank=True)
    group_column = first_present(table, survey.group or "group", "group")[0]
    has_groups = table.has(group_column) or any(units)
    known_groups = series["group"].dropna().unique().tolist()
    groups = spell_groups(table, group_column if has_groups else None, survey, known_groups)
    columns = {"unit": units, "group": groups, "domain": _domains(table, survey, units == "")}
    keys = pd.DataFrame(
        {name: pd.array([text or None for text in texts], "str") for name, texts in columns.items()}
    )

    known = pd.MultiIndex.from_arrays([series["unit"], series["group"].fillna("")])
    row = known.get_indexer(pd.MultiIndex.from_arrays([units, groups]))
    if len(of_totals := np.flatnonzero(units == "")):
        row[of_totals] = len(series) + keys.iloc[of_totals].groupby(_KEYS, dropna=False).ngroup().to_numpy()
        read = [*unit_columns, group_column, "domain", *survey.production.domains, *used]
        _note_totals(table, of_totals, {table.name_of(name) for name in read if table.has(name)})
    return keys.assign(series=row)


def _note_totals(table: Table, rows: np.ndarray, read: set[str]) -> None:
    """A unit's figure that is taken for a total's would shrink all the other units."""
    for name in set(table.names) - read if len(rows) == len(table) else ():
        if any(text[:1].isalpha() for text in table.labels(name).texts):
            complaint = "is not a unit, a group or a domain of this survey. Rename the column, or remove it."
            raise table.error(int(table.labels(name).where(bool).argmax()), name, complaint)
    table.notes.append(
        f"{table.place}: figures with no unit were taken for totals: {plural(len(rows), 'row')}, "
        f"such as row {table.row_numbers[rows[0]]}."
    )


def _domains(table: Table, survey: Survey, is_total: np.ndarray) -> np.ndarray:
    """As the table `totals` writes them: `state=Delta`. A unit's row may have them, to no effect."""
    domains = table.text("domain") * is_total if table.has("domain") else np.full(len(table), "", object)
    for name in filter(table.has, survey.production.domains):
        given = is_total & (table.text(name) != "")
        if len(twice := np.flatnonzero(given & (domains != ""))):
            raise table.error(twice[0], name, "is a second domain in its row. Give each figure one at most.")
        domains = np.where(given, f"{name}=" + table.text(name), domains)
    return np.where(domains == "all", "", domains)


def _months(table: Table, period: str, survey: Survey) -> dict[str, np.ndarray]:
    (first, last), calendar = table.spans(period), survey.calendar
    if calendar.months and len(short := np.flatnonzero(first == last)):
        remedy = "Give a year, such as 2024, or a span, such as 2024-04/2025-03."
        raise table.error(short[0], period, f"is a single month. {remedy}")
    if len(across := np.flatnonzero(first % (calendar.months or 1) + (last + 1) % (calendar.months or 1))):
        raise table.error(across[0], period, f"begins or ends within a {calendar.noun}. Give whole ones.")
    return {"first": first, "last": last}
