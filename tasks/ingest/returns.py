"""Ingest: files or a DataFrame of returns become checked `Returns`."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from ...config.calendar import Calendar
from ...config.errors import InputError
from ...config.rule_checks import remarks
from ...config.survey import Survey
from ...engine.forecasters import method_of, unread_settings
from ...engine.panel.spec import Spec
from ...engine.rules.linear.proposals import blanks_are_zeros
from ..tables.auxiliary import auxiliary_names, auxiliary_table
from ..tables.naming import named_returns
from ..tables.returns import Returns
from .auxiliary import auxiliary_layout, check_units
from .reading import Table, expand
from .reading.frequencies import coarser_calendar
from .reading.keyed_rows import Columns, KeyedRows, keyed_rows
from .reading.merging import merge
from .reading.problems import Problems
from .reading.sources import read_tables
from .spellings import doubts_about_keys


class Received(NamedTuple):
    returns: Returns | None
    """None if all the files are of auxiliary data."""
    auxiliary: dict[int, pa.Table]
    """By the file's place among those that were read."""
    notes: list[str]


def read_returns(sources: Sequence[str | Path], survey: Survey, known_groups: Iterable[str] = ()) -> Returns:
    """Read files, folders and globs, or raise one `InputError` that lists all that is wrong in them.

    `known_groups` are spellings already in use, as in a store: a group that differs from one of them
    only in letter case takes its spelling.
    """
    paths = expand(sources)
    return _as_one(read_files(paths, survey, known_groups), [path.name for path in paths], survey)


def frame_returns(frame: pd.DataFrame, survey: Survey, auxiliary: pd.DataFrame | None = None) -> Returns:
    """The same for a DataFrame, which is left as it is."""
    frames = {"The returns": frame} | ({} if auxiliary is None else {"The auxiliary data": auxiliary})
    for name, given in frames.items():
        if not isinstance(given, pd.DataFrame):
            raise InputError(f"{name} are a {type(given).__name__}. Give a pandas DataFrame.")
    received = _ingest(list(frames.values()), survey, ())
    return _as_one(received, ["the DataFrame"] * len(frames), survey)


def read_files(
    paths: Sequence[Path], survey: Survey, known_groups: Iterable[str], by_file: bool = False
) -> Received:
    return _ingest(paths, survey, known_groups, by_file)


def _as_one(received: Received, names: Sequence[str], survey: Survey) -> Returns:
    returns, auxiliary, notes = received
    if returns is None:
        raise InputError("There are only auxiliary data to read. Give the files of returns too.")
    _refuse_mistyped_year(returns, survey.calendar)
    for place, table in auxiliary.items():
        notes += check_units(table, returns.series, names[place])
    return replace(returns, notes=tuple(notes), auxiliary=tuple(auxiliary.values()))


def _ingest(
    sources: Sequence[Path | pd.DataFrame],
    survey: Survey,
    known_groups: Iterable[str],
    by_file: bool = False,
) -> Received:
    columns, problems = Columns.of(survey), Problems()
    files: dict[int, list[KeyedRows]] = {}
    layouts: dict[int, Survey] = {}
    notes: list[str] = []
    for place, source in enumerate(sources):
        try:
            parts = [
                _keyed(table, survey, columns, problems, notes)
                for table in read_tables(source, columns.wanted, survey.input)
            ]
        except InputError as error:
            if layout := auxiliary_layout(source, survey):
                layouts[place] = layout
            else:
                problems.add("Files that cannot be read", [str(error)])
            continue
        pa.default_memory_pool().release_unused()  # the table's text was most of the memory in use
        notes += [f"{part.place}: has no rows of returns." for part in parts if not len(part.month)]
        if parts := [part for part in parts if len(part.month)]:
            files[place - len(layouts)] = parts
    returns = _merged(files, survey, known_groups, problems, notes, by_file) if files else None
    problems.raise_any()
    if not (returns or layouts):
        raise InputError("\n".join([*notes, "There are no returns to read. Give a file that has some."]))
    auxiliary, groups = {}, [*known_groups, *filter(None, returns.groups if returns else ())]
    for place, layout in layouts.items():
        rows = _ingest([sources[place]], layout, groups).returns
        assert rows is not None
        auxiliary[place] = auxiliary_table(rows, list(layout.variables), survey.calendar)
        notes += rows.notes
    if returns:
        notes += [*doubts_about_keys(returns), *unread_settings(survey)]
    return Received(returns, auxiliary, notes)


def _keyed(table: Table, survey: Survey, columns: Columns, problems: Problems, notes: list[str]) -> KeyedRows:
    table.problems = problems
    rows = keyed_rows(table, survey, columns)
    notes += table.notes
    return rows


def _merged(
    files: dict[int, list[KeyedRows]],
    survey: Survey,
    known_groups: Iterable[str],
    problems: Problems,
    notes: list[str],
    by_file: bool,
) -> Returns:
    returns = merge([rows for file in files.values() for rows in file], survey, known_groups, problems, notes)
    if survey.input.across:
        returns = _without_placeholders(returns, survey, notes)
    if not by_file or len(files) == 1:
        return replace(returns, by_file=dict.fromkeys(files, returns) if by_file else None)
    groups = [group for group in returns.groups if group]
    parts = {place: merge(file, survey, groups, problems, []) for place, file in files.items()}
    return replace(
        returns,
        by_file={
            place: part.only(part.row_period < returns.periods.stop).among(returns.series)
            for place, part in parts.items()
        },
    )


def _without_placeholders(returns: Returns, survey: Survey, notes: list[str]) -> Returns:
    """A published table has marks such as … for the rest of the year."""
    has_figures = ~np.isnan(returns.values).all(axis=1)
    last = returns.row_period[has_figures].max() if has_figures.any() else returns.periods[-1]
    if last == returns.periods[-1]:
        return returns
    span = survey.calendar.range_label(range(last + 1, returns.periods.stop))
    notes.append(f"The table's last periods have no figure yet, and were left out: {span}.")
    return returns.only(returns.row_period <= last)


def _refuse_mistyped_year(returns: Returns, calendar: Calendar) -> None:
    """A run keeps such a return for later. Without a store it would decide the last period."""
    periods = np.unique(returns.row_period)
    after_a_gap = periods[1:][np.diff(periods) > max(calendar.per_year // 2, 1)]
    for first in after_a_gap[after_a_gap > calendar.period_of(date.today())][:1]:
        if (stray := returns.row_period >= first).mean() < 0.5:
            raise InputError(
                "Returns lie in the future, long after the others: "
                f"{named_returns(returns.only(stray), calendar)}. Correct the year."
            )


def _check_frequency(returns: Returns, survey: Survey) -> None:
    """Of all a survey's returns; a later file may well have only a few periods, or a few units' quarters."""
    calendar = survey.calendar
    periods = np.flatnonzero(np.bincount(returns.row_period - returns.periods.start))
    numbers = (returns.periods.start + periods).tolist()
    first, last = ([end(period) for period in numbers] for end in (calendar.first_day, calendar.last_day))
    declared = survey.input.periods_covered or survey.edit.running_totals
    if not declared and (coarser := coarser_calendar(first, calendar) or coarser_calendar(last, calendar)):
        examples = ", ".join(map(calendar.label, numbers[:3]))
        raise InputError(
            f"The returns are {coarser.frequency} ({examples}, …), and the survey is {calendar.frequency}. "
            f'Set frequency = "{coarser.frequency}" in the survey file, or give the {calendar.noun}s between.'
        )


def first_notes(survey: Survey, returns: Returns, auxiliary: Sequence[pa.Table]) -> list[str]:
    """On all a survey's returns, and the files of auxiliary data that came with them."""
    _check_frequency(returns, survey)
    given = np.isfinite(returns.values[:, survey.auxiliary_places]).sum(axis=0)
    in_files = {name for table in auxiliary for name in auxiliary_names(table)}
    absent = [
        name for name, has in zip(survey.auxiliaries, given, strict=True) if not (has or name in in_files)
    ]
    notes = [f"The auxiliary variable {name} has no values yet. Check its column's name." for name in absent]
    if method_of(survey).follows_a_library and not survey.production.register_file:
        is_last = np.append(np.diff(returns.row_series) > 0, True)
        following = np.where(is_last, returns.periods.stop, np.roll(returns.row_period, -1))
        if (breaks := following > returns.row_period + 1).any():
            notes.append(
                f'"{survey.model.method}" takes a series with no row in a {survey.calendar.noun} for one '
                "that is not sampled, and imputes nothing. Rows stop after "
                f"{named_returns(returns.only(breaks), survey.calendar)}. "
                "For units that were sampled, give blank rows or a register."
            )
    return [*rule_notes(survey, returns), *notes]


def rule_notes(survey: Survey, returns: Returns | None = None) -> tuple[str, ...]:
    if not survey.rules:
        return ()
    group = next(iter(survey.bounded_groups or [None]))
    notes = remarks(survey.hard_rules(group), survey.precision)
    if fault := survey.rule_fault():
        notes = (fault.message, *notes)
    spec = Spec.of(survey, [group])
    ((_, system),) = spec.rulebook.systems(np.zeros(1, int), np.ones(spec.width, bool))
    sums = system.matrix[system.equalities[system.high[system.equalities] == 0]]
    if (
        returns
        and survey.input.blank == "missing"
        and blanks_are_zeros(sums, returns.values[:, : spec.width], spec.step)
    ):
        notes += (
            "The sums nearly always hold without their blank terms, but blanks are imputed as missing. "
            'If a blank means none, set blank = "zero" under [input].',
        )
    return notes
