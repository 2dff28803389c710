"""Ingest: files or a DataFrame of returns become checked `Returns`."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from ...config.errors import InputError
from ...config.rule_checks import remarks
from ...config.survey import Survey
from ...engine.methods import unread_settings
from ...engine.panel.spec import Spec
from ...engine.rules.linear.proposals import blanks_are_zeros
from ..tables.returns import Returns
from .reading import Table, expand, frame_table, read_table
from .reading.frequencies import coarser_calendar
from .reading.keyed_rows import Columns, KeyedRows, keyed_rows
from .reading.merging import merge
from .reading.problems import Problems
from .reading.remarks import is_total
from .reading.text import listed, plain

_WORDS = re.compile(r"0*(\d+|[^\W\d_]+)")


def read_returns(
    sources: Sequence[str | Path], survey: Survey, known_groups: Iterable[str] = (), by_file: bool = False
) -> Returns:
    """Read files, folders and globs, or raise one `InputError` that lists all that is wrong in them.

    `known_groups` are spellings already in use, as in a store: a group that differs from one of them
    only in letter case takes its spelling.
    """
    return _ingest([partial(read_table, path) for path in expand(sources)], survey, known_groups, by_file)


def frame_returns(frame: pd.DataFrame, survey: Survey) -> Returns:
    """The same for a DataFrame, which is left as it is."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"The returns are a {type(frame).__name__}. Give a pandas DataFrame.")
    return _ingest([partial(frame_table, frame)], survey, ())


def _ingest(
    openers: Sequence[Callable[..., Table]],
    survey: Survey,
    known_groups: Iterable[str],
    by_file: bool = False,
) -> Returns:
    columns, problems = Columns.of(survey), Problems()
    files: dict[int, KeyedRows] = {}
    notes: list[str] = []
    for place, open_table in enumerate(openers):
        try:
            table = open_table(
                columns.required, optional=columns.sometimes, options=survey.input, numeric=columns.measures
            )
            table.problems = problems
            keyed = keyed_rows(table, survey, columns)
        except InputError as error:
            problems.add("Files that cannot be read", [str(error)])
            continue
        notes += table.notes
        del table  # its text is most of the memory in use
        pa.default_memory_pool().release_unused()
        if len(keyed.month):
            files[place] = keyed
        else:
            notes.append(f"{keyed.place}: has no rows of returns.")
    if not files:
        problems.raise_any()
        raise InputError("\n".join([*notes, "There are no returns to read. Give a file that has some."]))
    returns = merge(list(files.values()), survey, known_groups, problems, notes)
    if by_file and len(files) > 1:
        groups = [group for group in returns.groups if group]
        parts = {place: merge([file], survey, groups, problems, []) for place, file in files.items()}
        returns = replace(
            returns, by_file={place: part.among(returns.series) for place, part in parts.items()}
        )
    elif by_file:
        returns = replace(returns, by_file=dict.fromkeys(files, returns))
    return replace(returns, notes=(*returns.notes, *_doubts_about_keys(returns), *unread_settings(survey)))


def check_frequency(returns: Returns, survey: Survey) -> None:
    """Of all a survey's returns; a later file may well have only a few periods, or a few units' quarters."""
    calendar, periods = (
        survey.calendar,
        np.flatnonzero(np.bincount(returns.row_period - returns.periods.start)),
    )
    numbers = (returns.periods.start + periods).tolist()
    first, last = ([end(period) for period in numbers] for end in (calendar.first_day, calendar.last_day))
    declared = survey.input.periods_covered or survey.edit.running_totals
    if not declared and (coarser := coarser_calendar(first, calendar) or coarser_calendar(last, calendar)):
        examples = ", ".join(map(calendar.label, numbers[:3]))
        raise InputError(
            f"The returns are {coarser.frequency} ({examples}, …), and the survey is {calendar.frequency}. "
            f'Set frequency = "{coarser.frequency}" in the survey file, or give the {calendar.noun}s between.'
        )


def rule_notes(survey: Survey, returns: Returns | None = None) -> tuple[str, ...]:
    if not survey.rules:
        return ()
    group = next(iter(survey.bounded_groups or [None]))
    notes, spec = remarks(survey.hard_rules(group)), Spec.of(survey, [group])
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


def _doubts_about_keys(returns: Returns) -> list[str]:
    """Keys are codes, so they are never merged or dropped on a guess; the operator is told instead."""
    notes = []
    groups = [group for group in returns.groups if group]
    for kind, names in (("unit", returns.series["unit"].unique().tolist()), ("group", groups)):
        alike = defaultdict(list)
        for name in names:
            alike[" ".join(_WORDS.findall(plain(name).removesuffix(".0"))) or name].append(name)
        if twins := [spellings for spellings in alike.values() if len(spellings) > 1]:
            notes.append(
                f"These {kind}s differ only in letter case, accents, punctuation or leading zeros, and were "
                f"kept apart: {'; '.join(map(listed, twins[:5]))}{'; …' if len(twins) > 5 else ''}. "
                "If they are the same, spell them the same."
            )
        if totals := list(filter(is_total, names)):
            notes.append(
                f"{listed(totals)} was read as a {kind} like any other. If it is the total of the others, "
                "leave it out with drop under [input] in the survey file."
            )
    return notes
