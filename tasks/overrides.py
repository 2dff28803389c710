"""Analysts' overrides: read from a spreadsheet, kept for good, and laid over the returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from ..config.errors import did_you_mean
from ..config.months import first_day, month_of, month_text
from ..config.survey import Survey
from ..engine.arrays import Floats, Ints
from .reading import Table, fold, read_table
from .register import first_present, key_columns, spell_groups
from .store import layout
from .store.parts import month_numbers
from .store.returns import places

CONFIRM, SET, WITHDRAW = ACTIONS = ("confirm", "set", "withdraw")

Cell = tuple[str, str | None, int, str]
"""Unit, group, month and variable."""
Lookup = Callable[[Ints, Ints], Floats]
"""From places in the series and months to the latest returns (row, variable), NaN where there is none."""


@dataclass(frozen=True)
class Override:
    cell: Cell
    action: str
    value: float | None
    """The value set, or the reported value that was confirmed."""
    who: str
    why: str
    file: str

    def repeats(self, other: "Override | None") -> bool:
        """A row that is still in its file is no new decision, and does not confirm a revised return."""
        return (
            other is not None
            and (self.action, self.who, self.why) == (other.action, other.who, other.why)
            and (self.action != SET or self.value == other.value)
        )


def read_overrides(
    path: Path, survey: Survey, series: pd.DataFrame, reported: Lookup, earlier: Sequence[Override]
) -> tuple[list[Override], set[Cell], list[str]]:
    """A file's new decisions, all the cells that it speaks of, and notes for the operator."""
    clues = [*key_columns(survey), "period", "variable", "action", "new_value", "who", "why"]
    table = read_table(path, optional=clues, options=survey.input.for_other_files())
    form = _Form(table, survey, series)
    known = {override.cell: override for override in earlier if override.file == path.name}
    touched = np.flatnonzero((form.action != "") | ~np.isnan(form.new_value))
    latest = reported(form.series_places(touched), form.month[touched])
    new, listed = [], set()
    for row, values in zip(touched.tolist(), latest, strict=True):
        for override in form.decisions(row, dict(zip(survey.variables, values, strict=True)), path.name):
            if override.cell in listed:
                raise table.error(
                    row, form.unit_column, "has two rows for this month and variable. Keep one."
                )
            listed.add(override.cell)
            if not override.repeats(known.get(override.cell)):
                form.check_confirmation(row, override)
                new.append(override)
    notes = list(table.notes)
    if untouched := len(table) - len(touched):
        notes.append(f"{path.name}: rows with no action and no new value, left alone: {untouched:,}.")
    return new, listed, notes


class _Form:
    """The columns of an overrides file, such as a review list that has been filled in."""

    def __init__(self, table: Table, survey: Survey, series: pd.DataFrame) -> None:
        self.table, self.survey, self.series = table, survey, series
        unit_columns = first_present(table, "unit", survey.unit)
        period = first_present(table, "period", survey.period)
        group = first_present(table, "group", survey.group)[0] if survey.group else None
        self.unit_column, self.value_column = unit_columns[0], first_present(table, "new_value", "value")[0]
        self.unit = table.key(unit_columns, survey.input.key_separator)
        self.group = spell_groups(table, group, survey, series["group"].dropna().unique().tolist())
        self.month = table.months(period[0] if len(period) == 1 else (period[0], period[1]))
        self.variable, self.who, self.why = (table.text(name) for name in ("variable", "who", "why"))
        # Either of these two may be absent; without both, the reader names the missing action.
        has_values = table.has(self.value_column)
        self.new_value = table.numbers(self.value_column) if has_values else np.full(len(table), np.nan)
        self.action = (
            table.text("action") if table.has("action") or not has_values else np.full(len(table), "")
        )

    def series_places(self, rows: Ints) -> Ints:
        keys = [[self.unit[row] for row in rows], [self.group[row] for row in rows]]
        found = places(self.series, pa.table(keys, schema=layout.KEYS))
        for row in rows[found < 0][:1].tolist():
            own = self.series[self.series["unit"] == self.unit[row]]
            if len(own):
                complaint = f'has no returns in group "{self.group[row]}".'
                complaint += did_you_mean(self.group[row], own["group"])
            else:
                complaint = (
                    f"has never sent a return.{did_you_mean(str(self.unit[row]), self.series['unit'])}"
                )
            raise self.table.error(row, self.unit_column, complaint)
        return found

    def decisions(self, row: int, reported: dict[str, float], file: str) -> list[Override]:
        action = self._action(row)
        for name, said in (("who", self.who), ("why", self.why)):
            if not said[row]:
                raise self.table.error(row, name, "is blank. The audit trail needs who decided, and why.")
        overrides = []
        for variable in self._variables(row, action, reported):
            value = {SET: self.new_value[row], CONFIRM: reported[variable], WITHDRAW: np.nan}[action]
            cell = (self.unit[row], self.group[row] or None, int(self.month[row]), variable)
            value = None if np.isnan(value) else float(value)
            overrides.append(Override(cell, action, value, self.who[row], self.why[row], file))
        return overrides

    def check_confirmation(self, row: int, override: Override) -> None:
        if override.action != CONFIRM:
            return
        _, _, month, variable = override.cell
        if override.value is None:
            complaint = f"cannot be: no {variable} was reported for {month_text(month)}. Set a new value."
            raise self.table.error(row, "action", complaint)
        for column in (self.value_column, "reported") if self.variable[row] else ():
            seen = self.new_value[row] if column == self.value_column else self._reported_then[row]
            if not np.isnan(seen) and not np.isclose(seen, override.value, rtol=1e-9, atol=0):
                raise self.table.error(
                    row,
                    column,
                    f"is not the value that the row would confirm: the return says {override.value:.12g}. "
                    'Correct or clear this cell, or use the action "set".',
                )

    @cached_property
    def _reported_then(self) -> Floats:
        """What a review list showed the analyst."""
        return (
            self.table.numbers("reported") if self.table.has("reported") else np.full(len(self.table), np.nan)
        )

    def _action(self, row: int) -> str:
        action = fold(self.action[row]) or SET
        if action not in ACTIONS:
            raise self.table.error(row, "action", f"is not an action.{did_you_mean(action, ACTIONS)}")
        if action == SET and np.isnan(self.new_value[row]):
            raise self.table.error(row, "action", f'needs a number in the column "{self.value_column}".')
        return action

    def _variables(self, row: int, action: str, reported: dict[str, float]) -> list[str]:
        """A blank stands for the whole return, except where a value is set."""
        names, given = list(reported), self.variable[row]
        if not given and (action == WITHDRAW or len(names) == 1):
            return names
        if not given and action == CONFIRM:
            return [name for name in names if not np.isnan(reported[name])] or names
        if matching := [name for name in names if fold(name) == fold(given)]:
            return matching
        raise self.table.error(row, "variable", f"is not a variable.{did_you_mean(given, names)}")


def overrides_table(overrides: Sequence[Override], run: int) -> pa.Table:
    rows = [
        (o.cell[0], o.cell[1], first_day(o.cell[2]), o.cell[3], o.action, o.value, o.who, o.why, o.file, run)
        for o in overrides
    ]
    return pa.table([list(column) for column in zip(*rows, strict=True)], schema=layout.OVERRIDES)


def overrides_in(table: pa.Table) -> list[Override]:
    return [
        Override(
            (row["unit"], row["group"], month_of(row["period"]), row["variable"]),
            *(row[name] for name in ("action", "value", "who", "why", "file")),
        )
        for row in table.to_pylist()
    ]


def lay_over(
    series: pd.DataFrame,
    months: range,
    variables: Sequence[str],
    reported: Floats,
    tables: Sequence[tuple[pa.Table, int]],
) -> Floats:
    """(series, month, variable); the overrides in force, else NaN. A confirmation ends with its return.

    Each table comes with the first month for which it counts; a later decision replaces an earlier one.
    """
    overrides = np.full_like(reported, np.nan)
    for table, counts_from in tables:
        row, month = places(series, table), month_numbers(table["period"])
        variable = pd.Index(variables).get_indexer(table["variable"].to_pandas())
        wanted = (
            (row >= 0) & (variable >= 0) & (month >= max(months.start, counts_from)) & (month < months.stop)
        )
        value, confirms = table["value"].to_numpy(), table["action"].to_numpy() == CONFIRM
        for k in np.flatnonzero(wanted):  # in order, as one run may hold two decisions on a cell
            at = row[k], month[k] - months.start, variable[k]
            overrides[at] = np.nan if confirms[k] and reported[at] != value[k] else value[k]
    return overrides
