"""Read and validate returns without running anything, and describe what was read."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ..config.errors import InputError
from ..config.loading import load_survey
from ..config.months import month_text
from ..config.survey import Survey
from ..engine.arrays import Floats, Mask
from .ingest import read_returns
from .reading import expand
from .reading.text import counted
from .register import check_coverage, read_register
from .returns import Returns


@dataclass(frozen=True)
class Findings:
    summary: str
    variables: pd.DataFrame
    """One row a variable: counts of each kind of value, and their range."""
    notes: tuple[str, ...]


def check_files(sources: Sequence[str | Path], survey_file: str | Path) -> Findings:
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
    notes = list(returns.notes)
    if register_path:
        register, remarks = read_register(register_path, survey, returns.groups)
        notes += [*remarks, *check_coverage(register, returns.series, str(register_path))]
    return _describe(returns, survey, len(paths), notes)


def _describe(returns: Returns, survey: Survey, files: int, notes: list[str]) -> Findings:
    first, last = returns.row_month.min(), returns.row_month.max()
    groups = f" in {counted(len(returns.groups), 'group')}" if survey.group else ""
    summary = (
        f"{counted(files, 'file')}: {counted(len(returns.values), 'return')} from "
        f"{len(returns.series):,} series{groups}, {month_text(first)} to {month_text(last)}."
    )
    silent = np.flatnonzero(np.bincount(returns.row_month - first) == 0) + first
    if len(silent):
        notes.append(f"{counted(len(silent), 'month')} with no return at all, from {month_text(silent[0])}.")
    rows = {}
    for (name, variable), values in zip(survey.variables.items(), returns.values.T, strict=True):
        present = values[~np.isnan(values)]
        rows[name] = {
            "missing": len(values) - len(present),
            "zero": np.count_nonzero(present == 0),
            "negative": np.count_nonzero(present < 0),
            "out of bounds": np.count_nonzero(_out_of_bounds(returns, survey, name)),
            "least": present.min() if len(present) else np.nan,
            "median": np.median(present) if len(present) else np.nan,
            "most": present.max() if len(present) else np.nan,
        }
        if finer := np.count_nonzero(_finer_than(present, variable.decimals)):
            notes.append(f"{name}: {counted(int(finer), 'value')} finer than decimals = {variable.decimals}.")
    return Findings(summary, pd.DataFrame.from_dict(rows, orient="index"), tuple(notes))


def _finer_than(values: Floats, decimals: int | None) -> Mask:
    if decimals is None:
        return np.zeros(0, bool)
    values = values[np.abs(values) < 1e15]
    return ~np.isclose(values, values.round(decimals), rtol=1e-12, atol=0)


def _out_of_bounds(returns: Returns, survey: Survey, name: str) -> Mask:
    """Ratios that break their bounds however the two figures were rounded."""
    per, names = survey.variables[name].per, list(survey.variables)
    if per is None or name not in survey.bounds:
        return np.zeros(0, bool)
    limits = {group or "": survey.limits(name, group) for group in returns.groups}
    lower, upper = np.array([limits[group] for group in returns.series["group"].fillna("")])[
        returns.row_series
    ].T
    top, bottom = (returns.values[:, names.index(variable)] for variable in (name, per))
    places = [survey.variables[variable].decimals for variable in (name, per)]
    top_slack, bottom_slack = (0.0 if decimals is None else 10.0**-decimals / 2 for decimals in places)
    with np.errstate(invalid="ignore", over="ignore"):
        broken = (top + top_slack < lower * (bottom - bottom_slack)) | (
            top - top_slack > upper * (bottom + bottom_slack)
        )
    return broken & (top >= 0) & (bottom >= 0)
