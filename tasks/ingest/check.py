"""Read and validate returns without running anything, and describe what was read."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ...config.errors import InputError
from ...config.loading import load_survey
from ...config.survey import Survey
from ...config.text import plural
from ...engine.numerics.arrays import Floats, Mask
from ...engine.panel.spec import Spec
from ..tables.keys import group_numbers
from ..tables.returns import Returns
from .reading import expand
from .register import check_coverage, read_register
from .returns import first_notes, read_returns
from .running_totals import find_falls


@dataclass(frozen=True)
class InputSummary:
    summary: str
    variables: pd.DataFrame
    """One row a variable: counts of each kind of value, and their range."""
    notes: tuple[str, ...]
    rules: pd.DataFrame
    """One row for each rule and bound: the returns that pass it, fail it, or cannot be tested."""


def check_files(sources: Sequence[str | Path], survey_file: str | Path) -> InputSummary:
    """Raises one `InputError` that lists every problem. Values that a run would correct are only counted."""
    survey, paths = load_survey(survey_file), expand(sources)
    setting = survey.production.register_file
    register_path = survey.beside(setting) if setting else None
    try:
        returns = read_returns(paths, survey)
    except InputError as error:
        try:
            if register_path:
                read_register(register_path, survey, ())
        except InputError as also:
            raise InputError(f"{error}\n\nIn the register: {also}") from None
        raise
    notes = [*returns.notes, *first_notes(survey, returns, returns.auxiliary)]
    notes += find_falls(survey, returns).notes
    if register_path:
        register, remarks = read_register(register_path, survey, returns.groups)
        notes += [*remarks, *check_coverage(register, returns.series, str(register_path), survey)]
    return _describe(returns, survey, len(paths), notes)


def _describe(returns: Returns, survey: Survey, files: int, notes: list[str]) -> InputSummary:
    calendar = survey.calendar
    first, last = returns.row_period.min(), returns.row_period.max()
    groups = f" in {plural(len(returns.groups), 'group')}" if survey.group else ""
    summary = (
        f"{plural(files, 'file')}: {plural(len(returns.values), 'return')} from "
        f"{len(returns.series):,} series{groups}, {calendar.label(first)} to {calendar.label(last)}."
    )
    silent = np.flatnonzero(np.bincount(returns.row_period - first) == 0) + first
    if len(silent):
        notes.append(
            f"{plural(len(silent), calendar.noun)} with no return at all, from {calendar.label(silent[0])}."
        )
    rows = {}
    rules = _rule_counts(returns, survey)
    for place, (name, variable) in enumerate(survey.variables.items()):
        values = returns.values[:, place]
        present = values[~np.isnan(values)]
        rows[name] = {
            "missing": len(values) - len(present),
            "zero": np.count_nonzero(present == 0),
            "negative": np.count_nonzero(present < 0),
            "out of bounds": rules["failures"].get(f"bounds.{name}", 0),
            "least": present.min() if len(present) else np.nan,
            "median": np.median(present) if len(present) else np.nan,
            "most": present.max() if len(present) else np.nan,
        }
        if finer := np.count_nonzero(_finer_than(present, variable.decimals)):
            notes.append(f"{name}: {plural(int(finer), 'value')} finer than decimals = {variable.decimals}.")
    return InputSummary(
        summary,
        pd.DataFrame.from_dict(rows, orient="index"),
        tuple(notes),
        rules[~rules.index.str.endswith(" >= 0")],
    )


def _rule_counts(returns: Returns, survey: Survey) -> pd.DataFrame:
    spec, periods = Spec.of(survey, returns.groups), returns.periods
    group = group_numbers(returns.series, returns.groups)[returns.row_series]
    counts = np.zeros((len(spec.rulebook.names), 3), int)
    questionnaires, of_period = np.unique(spec.is_asked(periods), axis=0, return_inverse=True)
    for number, asked in enumerate(questionnaires):
        rows = of_period[returns.row_period - periods.start] == number
        counts += spec.rulebook.counts(returns.values[rows, : spec.width], group[rows], asked)
    return pd.DataFrame(
        counts, pd.Index(spec.rulebook.names, dtype="str"), ["passes", "failures", "untestable"]
    )


def _finer_than(values: Floats, decimals: int | None) -> Mask:
    if decimals is None:
        return np.zeros(0, bool)
    values = values[np.abs(values) < 1e15]
    return ~np.isclose(values, values.round(decimals), rtol=1e-12, atol=0)
