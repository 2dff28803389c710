"""Comparing the returns that arrive with those that the store has, to keep only what changed."""

import numpy as np
import pandas as pd

from ...config.survey import Survey
from ...engine.arrays import Floats, Ints, Mask
from ..store import Store
from ..store.returns import read_returns_of
from ..tables.returns import Returns

_DENSE_ROWS = 2_000_000  # series × periods compared at a time


def keep_changes(returns: Returns, survey: Survey, store: Store) -> tuple[Returns | None, list[str]]:
    """The returns that are new or revised, if any, and notes for the operator."""
    if not store.runs():
        return (returns if len(returns.row_period) else None), []
    before, known = stored_returns(store, survey, returns.series, returns.row_series, returns.row_period)
    values, blanked = returns.values, np.isnan(returns.values) & ~np.isnan(before)
    blanked[:, len(survey.variables) :] = False  # a blank there says that the return is for one period
    if survey.production.late_returns == "merge":
        values, blanked = np.where(blanked, before, values), np.zeros_like(blanked)
    changed = ~known | np.any((values != before) & ~(np.isnan(values) & np.isnan(before)), axis=1)
    late = ~known & (returns.row_period <= store.run().latest)
    notes = []
    if late.any() or (known & changed).any():
        notes.append(f"Late returns: {late.sum():,}. Revised returns: {(known & changed).sum():,}.")
    if count := blanked.any(axis=1).sum():
        unit = returns.series["unit"].iloc[returns.row_series[np.argmax(blanked.any(axis=1))]]
        notes.append(
            f"Revised returns that blank a value reported before, which now counts as missing: {count:,}, "
            f'such as "{unit}". If revisions carry only what changed, set late_returns = "merge" in '
            "[production]."
        )
    if not changed.any():
        return None, notes
    return Returns(
        returns.series, returns.row_series[changed], returns.row_period[changed], values[changed]
    ), notes


def stored_returns(
    store: Store, survey: Survey, series: pd.DataFrame, rows: Ints, periods: Ints
) -> tuple[Floats, Mask]:
    """The latest returns (row, variable) of the `series` at `rows` for `periods`, and which exist."""
    values, known = np.full((len(rows), len(survey.measures)), np.nan), np.zeros(len(rows), bool)
    wanted = set(np.unique(periods).tolist())
    runs = [run for run in store.runs() if wanted & run.returns.keys()]
    shared = wanted & {period for run in runs for period in run.returns}
    if not shared:
        return values, known
    span = range(min(shared), max(shared) + 1)
    files = [(file, span.start) for run in runs for file in store.files(run, "returns")]
    within, size = (periods >= span.start) & (periods < span.stop), max(_DENSE_ROWS // len(span), 1)
    for start in range(0, len(series), size):
        reported, received = read_returns_of(survey, series.iloc[start : start + size], span, files)
        here = np.flatnonzero(within & (rows >= start) & (rows < start + size))
        at = rows[here] - start, periods[here] - span.start
        values[here], known[here] = reported[at], received[at]
    return values, known
