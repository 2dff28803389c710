"""Reading analysts' overrides from a spreadsheet."""

from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from ...config.errors import did_you_mean
from ...config.survey import Survey
from ...engine.numerics.arrays import Floats, Ints, Mask
from ..tables.keys import KEYS, places
from ..tables.overrides import (
    ACCEPT,
    ACTIONS,
    CONFIRM,
    IMPUTE,
    RESCALE,
    SET,
    SPREAD,
    VOID,
    WITH_A_NUMBER,
    WITHDRAW,
    Cell,
    Override,
)
from .reading import Table, fold, read_table
from .register import first_present, key_columns, spell_groups

Lookup = Callable[[Ints, Ints], tuple[Floats, Mask]]
"""From places in the series and periods to the latest returns (row, variable), NaN where there is none,
and which of them have come with this run."""
PublishedLookup = Callable[[Ints, Ints], tuple[Floats, Mask]]
"""From the same to the published values (row, variable), and which of the periods have been published."""


def read_overrides(
    path: Path,
    survey: Survey,
    series: pd.DataFrame,
    reported: Lookup,
    published: PublishedLookup,
    earlier: Sequence[Override],
    given: bool,
) -> tuple[list[Override], set[Cell], list[str]]:
    """A file's new decisions, all the cells that it speaks of, and notes for the operator.

    A file that is `given` for this run, unlike one that every run reads, renews a decision on a return that
    has been revised since. So does a row that shows the revised value. It also renews the acceptance of a
    figure that has changed since.
    """
    clues = [*key_columns(survey), "period", "variable", "action", "new_value", "who", "why"]
    table = read_table(path, optional=clues, options=survey.input.for_other_files())
    form = _Form(table, survey, series, published)
    known = {override.cell: override for override in earlier if override.file == path.name}
    touched = np.flatnonzero((form.action != "") | ~np.isnan(form.new_value))
    latest, just_arrived = reported(form.series_places(touched), form.period[touched])
    new, listed, void = [], set(), set()
    for row, values, arrived in zip(touched.tolist(), latest, just_arrived, strict=True):
        decisions = form.decisions(row, dict(zip(survey.variables, values, strict=False)), path.name)
        cells = {override.cell for override in decisions}
        if decisions[0].action == VOID and cells <= void:  # a review list has a row for each variable
            continue
        if cells & listed:
            raise table.error(row, form.unit_column, "has two rows for this period and variable. Keep one.")
        listed |= cells
        renews = [(given and not arrived) or form.shows(row, override.value) for override in decisions]
        fresh = [
            override
            for override, renew in zip(decisions, renews, strict=True)
            if not override.repeats(known.get(override.cell), renew)
            or (given and override.accepts_another_figure_than(known.get(override.cell)))
        ]
        if decisions[0].action == VOID:
            void |= cells
            fresh = fresh if len(fresh) == len(decisions) else []
            if fresh and all(override.value is None for override in fresh):
                raise table.error(
                    row, "action", "cannot be: there is no such return. Check the unit and the period."
                )
        for override in fresh:
            if override.action == ACCEPT:
                form.check_acceptance(row, override)
            else:
                form.check_against_return(row, override)
        new += fresh
    notes = list(table.notes)
    if untouched := len(table) - len(touched):
        notes.append(f"{path.name}: rows with no action and no new value, left alone: {untouched:,}.")
    return new, listed, notes


class _Form:
    """The columns of an overrides file, such as a review list that has been filled in."""

    def __init__(
        self, table: Table, survey: Survey, series: pd.DataFrame, published: PublishedLookup
    ) -> None:
        self.table, self.survey, self.series = table, survey, series
        self._look_up_published = published
        unit_columns = first_present(table, "unit", survey.unit)
        period = first_present(table, "period", survey.period)
        group = first_present(table, "group", survey.group)[0] if survey.group else None
        self.unit_column, self.value_column = unit_columns[0], first_present(table, "new_value", "value")[0]
        self.unit = table.key(unit_columns, survey.input.key_separator)
        self.group = spell_groups(table, group, survey, series["group"].dropna().unique().tolist())
        self.period = table.periods(
            period[0] if len(period) == 1 else (period[0], period[1]), survey.calendar
        )
        self.who, self.why = table.text("who"), table.text("why")
        self.variable = table.text("variable") if table.has("variable") else np.full(len(table), "")
        # Either of these two may be absent; without both, the reader names the missing action.
        has_values = table.has(self.value_column)
        self.new_value = table.numbers(self.value_column) if has_values else np.full(len(table), np.nan)
        self.action = (
            table.text("action") if table.has("action") or not has_values else np.full(len(table), "")
        )

    def series_places(self, rows: Ints) -> Ints:
        keys = [[self.unit[row] for row in rows], [self.group[row] for row in rows]]
        found = places(self.series, pa.table(keys, schema=KEYS))
        for row in rows[found < 0][:1].tolist():
            own = self.series[self.series["unit"] == self.unit[row]]
            if len(own):
                complaint = f'has no returns in group "{self.group[row]}".'
                complaint += did_you_mean(self.group[row], own["group"])
            else:
                complaint = "is not in the register, and has never sent a return."
                complaint += did_you_mean(str(self.unit[row]), self.series["unit"])
            raise self.table.error(row, self.unit_column, complaint)
        return found

    def decisions(self, row: int, reported: dict[str, float], file: str) -> list[Override]:
        action = self._action(row)
        for name, said in (("who", self.who), ("why", self.why)):
            if not said[row]:
                raise self.table.error(row, name, "is blank. The audit trail needs who decided, and why.")
        overrides = []
        for variable in self._variables(row, action, reported):
            about = np.nan if action == WITHDRAW else reported[variable]
            value = self.new_value[row] if action in WITH_A_NUMBER else about
            cell = (self.unit[row], self.group[row] or None, int(self.period[row]), variable)
            value = None if np.isnan(value) else float(value)
            accepted = self._figure_accepted(row, variable) if action == ACCEPT else None
            overrides.append(
                Override(cell, action, value, self.who[row], self.why[row], file, published=accepted)
            )
        return overrides

    def check_acceptance(self, row: int, override: Override) -> None:
        _, _, period, variable = override.cell
        if override.published is None and row in self._published_now:
            when = self.survey.calendar.label(period)
            complaint = f"cannot be: no {variable} was published for {when}. Set a new value."
            raise self.table.error(row, "action", complaint)
        typed = self.new_value[row]
        if not np.isnan(typed) and typed != override.published:
            complaint = 'is not the published value. Clear this cell, or use the action "set".'
            raise self.table.error(row, self.value_column, complaint)
        seen = self._reported_then[row] if self.variable[row] else np.nan
        reported = np.nan if override.value is None else override.value
        if not np.isnan(seen) and not np.isclose(seen, reported, rtol=1e-9, atol=0):
            complaint = "is no longer what the return says. Review the return again, or clear this row."
            raise self.table.error(row, "reported", complaint)

    def check_against_return(self, row: int, override: Override) -> None:
        _, _, period, variable = override.cell
        # A void that shows its figure must not take another version, as when its file is renamed.
        is_shown_void = override.action == VOID and fold(self.variable[row]) == fold(variable)
        if override.action not in (CONFIRM, IMPUTE) and not (is_shown_void and override.value is not None):
            return
        if override.value is None:
            when = self.survey.calendar.label(period)
            remedy = "Set a new value." if override.action == CONFIRM else "It is imputed already."
            complaint = f"cannot be: no {variable} was reported for {when}. {remedy}"
            raise self.table.error(row, "action", complaint)
        for column in (self.value_column, "reported") if self.variable[row] else ():
            seen = self.new_value[row] if column == self.value_column else self._reported_then[row]
            if not np.isnan(seen) and not np.isclose(seen, override.value, rtol=1e-9, atol=0):
                raise self.table.error(
                    row,
                    column,
                    f"is not the value that the row would {override.action}: the return says "
                    f'{override.value:.12g}. Correct or clear this cell, or use the action "set".',
                )

    def shows(self, row: int, value: float | None) -> bool:
        return bool(self.variable[row]) and value in (self.new_value[row], self._reported_then[row])

    @cached_property
    def _reported_then(self) -> Floats:
        """What a review list showed the analyst."""
        return self._numbers_if_any("reported")

    @cached_property
    def _published_then(self) -> Floats:
        return self._numbers_if_any("published")

    def _numbers_if_any(self, column: str) -> Floats:
        return self.table.numbers(column) if self.table.has(column) else np.full(len(self.table), np.nan)

    @cached_property
    def _published_now(self) -> dict[int, dict[str, float]]:
        """For each row that accepts, unless its period is still to be published: the values by variable."""
        rows = np.flatnonzero([fold(action) == ACCEPT for action in self.action])
        values, is_published = self._look_up_published(self.series_places(rows), self.period[rows])
        return {
            row: dict(zip(self.survey.variables, own, strict=True))
            for row, own in zip(rows[is_published].tolist(), values[is_published], strict=True)
        }

    def _figure_accepted(self, row: int, variable: str) -> float | None:
        """The one that a review list showed the analyst, or else the one in the store."""
        figure = self._published_then[row] if self.variable[row] else np.nan
        if np.isnan(figure) and row in self._published_now:
            figure = self._published_now[row][variable]
        return None if np.isnan(figure) else float(figure)

    def _action(self, row: int) -> str:
        action = fold(self.action[row]) or SET
        if action not in ACTIONS:
            raise self.table.error(row, "action", f"is not an action.{did_you_mean(action, ACTIONS)}")
        if action in WITH_A_NUMBER and np.isnan(self.new_value[row]):
            raise self.table.error(row, "action", f'needs a number in the column "{self.value_column}".')
        number, calendar = self.new_value[row], self.survey.calendar
        if action == SPREAD and number not in range(2, calendar.per_year + 1):
            complaint = f"is not a number of {calendar.noun}s to spread over. Give 2 to {calendar.per_year}."
            raise self.table.error(row, self.value_column, complaint)
        if action == RESCALE and number <= 0:
            complaint = "is not a factor. Give what to multiply the reported values by, such as 0.001."
            raise self.table.error(row, self.value_column, complaint)
        return action

    def _variables(self, row: int, action: str, reported: dict[str, float]) -> list[str]:
        """A blank stands for the whole return, except where a value is set."""
        names, given = list(reported), self.variable[row]
        if action == VOID:
            return names
        if not given and (action in (WITHDRAW, RESCALE, SPREAD) or len(names) == 1):
            return names
        if not given and action == ACCEPT:
            return [name for name in names if self._figure_accepted(row, name) is not None] or names
        if not given and action in (CONFIRM, IMPUTE):
            return [name for name in names if not np.isnan(reported[name])] or names
        if not self.table.has("variable"):
            raise self.table.error(row, self.value_column, 'needs a column "variable", to say what it is.')
        if matching := [name for name in names if fold(name) == fold(given)]:
            return matching
        raise self.table.error(row, "variable", f"is not a variable.{did_you_mean(given, names)}")
