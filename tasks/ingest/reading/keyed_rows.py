"""One table of returns as keyed rows: filtered, checked, and in the survey's variables."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from ....config.calendar import read_period
from ....config.errors import InputError, did_you_mean
from ....config.input import Input
from ....config.survey import PERIODS_COVERED, Survey
from ....engine.numerics.arrays import Floats, Ints
from .frequencies import finer_calendar, of_another_calendar
from .header import Wanted, matches
from .labels import Labels
from .stray_rows import skip_undated
from .table import Table
from .text import fold, listed, plain, quoted


@dataclass(frozen=True)
class KeyedRows:
    """The sound rows of one file, in the file's order."""

    place: str
    row_numbers: Ints
    unit: Labels
    group: Labels
    """The one text is empty where the survey has no groups."""
    month: Ints
    values: list[Floats]
    """A (row,) array for each variable; only one where each row is a variable."""
    variable: Ints | None
    """(row,); set where each row is a variable."""


@dataclass(frozen=True)
class Columns:
    """The columns that a survey asks of a file."""

    unit: tuple[str, ...]
    group: tuple[str, ...]
    period: tuple[str, ...]
    measures: tuple[str, ...]
    others: tuple[str, ...]
    sometimes: tuple[str, ...]
    """Those of the measures that are auxiliary, or are asked only in some periods."""

    @classmethod
    def of(cls, survey: Survey) -> "Columns":
        options = survey.input
        measures = _names(options.value_column) or _variable_columns(survey)
        others = (*_names(options.variable_column), *options.keep, *options.drop, *(options.fill_down or ()))
        dated = [
            name
            for name, each in zip(_variable_columns(survey), survey.measures.values(), strict=True)
            if each.first or each.last or each.auxiliary
        ]
        sometimes = () if options.value_column else tuple(dated)
        columns = cls(
            _names(survey.unit), _names(survey.group), _names(survey.period), measures, others, sometimes
        )
        roles = [*columns.unit, *columns.period, *measures, *_names(options.variable_column)]
        for names in (roles, [*columns.group, *columns.period, *measures], _variable_columns(survey)):
            if twice := [name for name in names if names.count(name) > 1]:
                raise InputError(
                    f"The survey file uses {quoted(twice[0])} for two things. Correct one of them."
                )
        return columns

    @property
    def wanted(self) -> Wanted:
        return Wanted(tuple(self.required), self.sometimes, self.measures, self.period)

    @property
    def required(self) -> list[str]:
        names = dict.fromkeys([*self.unit, *self.group, *self.period, *self.others, *self.measures])
        return [name for name in names if name not in self.sometimes]


def _names(given: str | tuple[str, ...] | None) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else given or ()


def _variable_columns(survey: Survey) -> tuple[str, ...]:
    return tuple(variable.column or name for name, variable in survey.measures.items())


def keyed_rows(table: Table, survey: Survey, columns: Columns) -> KeyedRows:
    """Faults go to `table.problems`, and rows whose key is faulty are left out."""
    present = tuple(name for name in columns.measures if table.has(name))
    skip_undated(table, columns.period, columns.unit + columns.group, present)
    filter_rows(table, survey.input)
    _skip_other_calendars(table, survey)
    variable = _row_variables(table, survey)
    precisions = [variable.decimals for variable in survey.measures.values()]
    if variable is not None:  # one column holds them all
        precisions = [precisions[0] if len(set(precisions)) == 1 else None]
    # Arrow converts a long column without holding the interpreter, so the keys are read meanwhile.
    with ThreadPoolExecutor(1) as pool:
        measured = pool.submit(
            lambda: [
                table.measure(*pair)
                for pair in zip(columns.measures, precisions, strict=True)
                if pair[0] in present
            ]
        )
        unit = table.key_labels(columns.unit, survey.input.key_separator)
        group = _groups(table, survey)
        _refuse_finer_dates(table, survey)
        month = table.periods(survey.period, survey.calendar).astype(np.int32)
        read = dict(zip(present, map(table.accept, measured.result()), strict=True))
    values = [
        read[name] if name in read else _not_asked(table, survey, name, month) for name in columns.measures
    ]
    _check_coverage(table, survey, values, variable)
    if survey.input.blank == "zero" and variable is None:
        _fill_blanks(table, survey, columns, values, month)
    if not table.faulty.any():
        return KeyedRows(table.place, table.row_numbers, unit, group, month, values, variable)
    sound = ~table.faulty
    unit, group = (Labels.compact(labels.codes[sound], labels.texts) for labels in (unit, group))
    values, variable = [v[sound] for v in values], None if variable is None else variable[sound]
    return KeyedRows(table.place, table.row_numbers[sound], unit, group, month[sound], values, variable)


def _skip_other_calendars(table: Table, survey: Survey) -> None:
    """A wide table often has a year's total beside its months."""
    if table.is_reshaped and isinstance(survey.period, str):
        labels = table.labels(survey.period)
        others = labels.where(
            lambda text: (found := read_period(text)) and found[0].months > survey.calendar.months
        )
        if not others.all():
            table.skip(others, f"for longer periods than a {survey.calendar.noun}")


def _refuse_finer_dates(table: Table, survey: Survey) -> None:
    """Only a monthly survey may sum its weeks or days."""
    if not isinstance(survey.period, str) or (
        survey.frequency == "monthly" and survey.input.repeated != "error"
    ):
        return
    if finer := finer_calendar(table.dates(survey.period), survey.input.date_order, survey.calendar):
        raise table.error(0, survey.period, of_another_calendar(finer, survey.calendar))


def _fill_blanks(table: Table, survey: Survey, columns: Columns, values: list[Floats], periods: Ints) -> None:
    """A code for missing still means missing, and so does a row with no figure."""
    answered = np.logical_or.reduce([~np.isnan(column) for column in values[: len(survey.variables)]])
    for place, variable in enumerate(survey.variables.values()):
        asked = variable.periods(survey.calendar)
        rows = np.flatnonzero(
            answered & np.isnan(values[place]) & (periods >= asked.start) & (periods < asked.stop)
        )
        values[place] = values[place].copy()
        values[place][rows[table.blank(columns.measures[place], rows)]] = 0


def _not_asked(table: Table, survey: Survey, column: str, periods: Ints) -> Floats:
    """Blanks for a column that the file lacks, as it may if none of its periods asks for it."""
    variable = list(survey.measures.values())[_variable_columns(survey).index(column)]
    asked = variable.periods(survey.calendar)
    if (
        not variable.auxiliary
        and (wanted := (periods >= asked.start) & (periods < asked.stop) & ~table.faulty).any()
    ):
        raise InputError(
            f"{table.place}: has no column {quoted(column)}, which is asked in "
            f"{survey.calendar.label(periods[wanted][0])}.{did_you_mean(column, table.names)}"
        )
    return np.full(len(table), np.nan)


def _check_coverage(table: Table, survey: Survey, values: list[Floats], variable: Ints | None) -> None:
    if column := survey.input.periods_covered:
        place, calendar = list(survey.measures).index(PERIODS_COVERED), survey.calendar
        covers = values[place] if variable is None else np.where(variable == place, values[0], np.nan)
        wrong = ~np.isnan(covers) & ~np.isin(covers, range(1, calendar.per_year + 1))
        complaint = f"is not a number of {calendar.noun}s. Give 1 to {calendar.per_year}, or leave it blank."
        table.refuse("Periods", survey.input.value_column or column, wrong, complaint)


def filter_rows(table: Table, options: Input) -> None:
    rules = [("keep", *rule) for rule in options.keep.items()]
    rules += [("drop", *rule) for rule in options.drop.items()]
    unwanted = np.zeros(len(table), bool)
    for setting, column, values in rules:
        labels, sought = table.labels(column), {fold(value) for value in values}
        present = {fold(text) for text in labels.texts}
        for value in values:
            if len(table) and fold(value) not in present:
                hint = did_you_mean(value, [quoted(text)[1:-1] for text in labels.texts[:1000]])
                table.notes.append(
                    f"{table.place}: input.{setting}: no row has {column} {quoted(value)}.{hint}"
                )
        named = labels.where(lambda text, sought=sought: fold(text) in sought)
        unwanted |= named if setting == "drop" else ~named
    table.skip(unwanted, "by the filter in the survey file")


def _row_variables(table: Table, survey: Survey) -> Ints | None:
    column, names = survey.input.variable_column, _variable_columns(survey)
    if column is None:
        return None
    texts, measures = table.labels(column).texts, list(survey.measures.values())
    places = {text: found[0] for text in texts if (found := matches(text, names))}
    others = [text for text in texts if text and text not in places]
    sheets = _names(survey.input.sheet) if column == survey.input.sheet_column else ()
    for at, name in enumerate(names):
        may_be_absent = measures[at].first or measures[at].last or measures[at].auxiliary
        if texts and at not in places.values() and not may_be_absent and not matches(name, sheets):
            hint = did_you_mean(name, [quoted(text)[1:-1] for text in others[:1000]])
            raise InputError(
                f"{table.place}, column {quoted(column)}: no row is for the variable {quoted(name)}.{hint} "
                'Give its name in the data as column = "…" under the variable in the survey file.'
            )
    table.skip(table.labels(column).where(set(others).__contains__), f"of other variables, {listed(others)}")
    labels = table.key_labels(column)
    return np.array([places.get(text, 0) for text in labels.texts], np.int16)[labels.codes]


def _groups(table: Table, survey: Survey) -> Labels:
    if survey.group is None:
        return Labels(np.zeros(len(table), np.int8), [""])
    labels, allowed = table.key_labels(survey.group), survey.bounded_groups
    if allowed is None:
        return labels
    spelling = {form(name): name for form in (plain, fold, str) for name in allowed}
    names = {t: spelling.get(t) or spelling.get(fold(t)) or spelling.get(plain(t)) for t in labels.texts}

    def complaint(row: int) -> str:
        hint = did_you_mean(labels.texts[labels.codes[row]], allowed)
        return f"is not a group that has bounds.{hint} Correct it, or give it bounds in the survey file."

    table.refuse(
        "Unknown groups", survey.group, labels.where(lambda text: text and not names[text]), complaint
    )
    return Labels(labels.codes, [names[text] or text for text in labels.texts])
