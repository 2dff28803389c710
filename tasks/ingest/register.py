"""Reading and checking the unit register."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from ...config.calendar import Calendar
from ...config.errors import InputError, did_you_mean
from ...config.survey import Survey
from ...engine.forecasters import method_of
from ...engine.numerics.arrays import Ints
from ..tables.keys import keys_table, places
from ..tables.register import ALWAYS, SIZE, SUCCESSOR, Register, Registers, entries
from .reading import Table, fold, read_table


def read_register(path: Path, survey: Survey, groups: Sequence[str | None]) -> tuple[pa.Table, list[str]]:
    """The register, checked and sorted, and notes for the operator. `groups` are those in use."""
    own_columns = ["opened", "closed", "weight", "from", "to", "successor"]
    clues = [
        *key_columns(survey),
        *own_columns,
        *survey.production.domains,
        *filter(None, [survey.size_column]),
    ]
    table = read_table(path, optional=clues, options=survey.input.for_other_files())
    unit_columns = first_present(table, survey.unit, "unit")
    group_column = next((name for name in (survey.group, "group") if name and table.has(name)), None)
    domains = {fold(name) for name in survey.production.domains}
    own = {name for name in own_columns if table.has(name) and name not in domains}
    if domains & {"from", "to"}:  # as the ends of a route may be
        own -= {"from", "to"}
    opened, closed = _span(table, own, survey.calendar, "opened", "closed")
    first, last = _span(table, own, survey.calendar, "from", "to")
    columns = {
        "unit": _text(table.key(unit_columns, survey.input.key_separator)),
        "group": _text(spell_groups(table, group_column, survey, groups)),
        "opened": _dates(survey.calendar, opened),
        "closed": _dates(survey.calendar, closed),
        "weight": pa.array(_weights(table)),
        **{name: _text(table.text(name)) for name in survey.production.domains},
    }
    if own & {"from", "to"}:
        columns |= {"from": _dates(survey.calendar, first), "to": _dates(survey.calendar, last)}
    if survey.size_column:
        columns[SIZE] = pa.array(_sizes(table, survey.size_column), from_pandas=True)
    register = pa.table(columns)
    if "successor" in own:
        successors = _successors(table, columns["unit"], np.minimum(closed, last))
        register = register.append_column(SUCCESSOR, _text(successors))
    rows = register.select(["unit", "group"]).to_pandas().assign(first=first, last=last)
    rows = rows.sort_values(["unit", "group", "first"], kind="stable")
    previous = rows.groupby(["unit", "group"], dropna=False)["last"].shift()
    if len(again := rows.index[rows["first"] <= previous]):
        remedy = "Correct `from` and `to`." if own & {"from", "to"} else "Keep one of its rows."
        raise table.error(min(again), unit_columns[0], f"is listed more than once for a period. {remedy}")
    used = {
        fold(name) for name in (*unit_columns, group_column or "", survey.size_column or "", *columns, *own)
    }
    notes = list(table.notes)
    if unused := ", ".join(f'"{name}"' for name in table.names if fold(name) not in used):
        notes.append(f"{path.name}: not used: {unused}. For totals by one, name it in [production] domains.")
    return register.take(rows.index.to_numpy()), notes


def _span(table: Table, own: set[str], calendar: Calendar, start: str, end: str) -> tuple[Ints, Ints]:
    first, last = (
        table.periods(name, calendar, blank) if name in own else np.full(len(table), blank)
        for name, blank in ((start, -ALWAYS), (end, ALWAYS))
    )
    if len(wrong := np.flatnonzero(last < first)):
        before = "the unit opened" if start == "opened" else f'"{start}"'
        raise table.error(wrong[0], end, f"is before {before}. Correct one of the two periods.")
    return first, last


def _successors(table: Table, units: pa.Array, last: Ints) -> np.ndarray:
    successors = table.text("successor")
    if len(wrong := np.flatnonzero(successors == np.array(units.to_pylist(), object))):
        raise table.error(wrong[0], "successor", "is the unit itself. Give the code under which it goes on.")
    if len(wrong := np.flatnonzero((successors != "") & (last == ALWAYS))):
        raise table.error(wrong[0], "successor", "needs the old unit's last period. Give it as `closed`.")
    return successors


def series_in(register: pa.Table, series: pd.DataFrame, survey: Survey) -> pa.Table:
    """The keys of the series that a register adds to `series`: its own rows, and successors."""
    listed = register.select(["unit", "group"]).to_pandas()
    listed = listed if survey.group is None else listed.dropna()
    known = pd.concat([series, listed]).drop_duplicates()
    heirs = Registers(survey.calendar, [Register(register)]).successions(known)
    keys = keys_table(
        pd.concat([listed, heirs.assign(unit=heirs["successor"])[["unit", "group"]]]).drop_duplicates()
    )
    return keys.filter(places(series, keys) < 0)


def key_columns(survey: Survey) -> list[str]:
    """The names that a series' keys may have in a file: the returns' own, or those of the cells table."""
    unit = [survey.unit] if isinstance(survey.unit, str) else survey.unit
    return list(dict.fromkeys([*unit, survey.group or "group", "unit", "group"]))


def first_present(table: Table, *choices: str | tuple[str, ...]) -> tuple[str, ...]:
    """The first choice of columns that the table has; else the very first, for the getters to complain of."""
    columns = [(choice,) if isinstance(choice, str) else choice for choice in choices]
    return next((names for names in columns if all(map(table.has, names))), columns[0])


def spell_groups(table: Table, column: str | None, survey: Survey, groups: Sequence[str | None]) -> list[str]:
    """A column of groups as the returns spell them; "" where there is none."""
    if column is None or survey.group is None:
        return [""] * len(table)
    allowed = survey.bounded_groups
    spelling = {fold(group): group for group in (*(allowed or ()), *groups) if group}
    codes, names = pd.factorize(table.text(column))
    for code, name in enumerate(names):
        if name and allowed and fold(name) not in spelling:
            row = int(np.argmax(codes == code))
            raise table.error(row, column, f"is not a group of this survey.{did_you_mean(name, allowed)}")
    spelled = [spelling.get(fold(name)) or str(name) for name in names]
    return [spelled[code] for code in codes]


def check_coverage(register: pa.Table, series: pd.DataFrame, name: str, survey: Survey) -> list[str]:
    """Notes on where the register and the returns disagree about who is in the survey."""
    unlisted = series[entries(register, series) < 0]
    if len(unlisted) == len(series):
        raise InputError(
            f'{name} lists none of the units that have sent returns, such as "{series["unit"].iloc[0]}". '
            "Check that both write the units' codes alike, leading zeros included."
        )
    notes = []
    if len(unlisted):
        example = unlisted["unit"].iloc[0]
        notes.append(f'Series not in the register, which weigh 1: {len(unlisted):,}, such as "{example}".')
    if unheard := sorted(set(register["unit"].to_pylist()) - set(series["unit"].tolist())):
        constructs = survey.model.construction or method_of(survey).follows_a_library
        fate = "are constructed" if constructs else "count as due but are not imputed"
        notes.append(
            f"Units in the register that have never sent a return, and so {fate}: {len(unheard):,}, such as "
            f'"{unheard[0]}".'
        )
        rows = register.select(["unit", "group"]).to_pandas()
        if survey.group and (lost := sorted(set(unheard) - set(rows.dropna()["unit"]))):
            notes.append(
                f'Of those, {len(lost):,} have no group in the register, such as "{lost[0]}", and are in no '
                "total. Give each its group."
            )
    return notes


def _weights(table: Table) -> np.ndarray:
    if not table.has("weight"):
        return np.ones(len(table))
    weights = table.numbers("weight")
    if len(wrong := np.flatnonzero(~(weights > 0))):
        raise table.error(wrong[0], "weight", "is not a weight. Give a number above 0; 1 counts a unit once.")
    return weights


def _sizes(table: Table, column: str) -> np.ndarray:
    sizes = table.numbers(column)
    if len(wrong := np.flatnonzero(sizes < 0)):
        raise table.error(wrong[0], column, "is not a size. Give a number from 0 up, or leave it blank.")
    return sizes


def _text(words: Sequence[str] | np.ndarray) -> pa.Array:
    return pa.array([word or None for word in words], pa.string())


def _dates(calendar: Calendar, periods: Ints) -> pa.Array:
    return pa.array(calendar.first_days(periods), mask=np.isin(periods, (-ALWAYS, ALWAYS)))
