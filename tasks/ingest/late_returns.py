"""Comparing the returns that arrive with those that the store has, to keep only what changed."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa

from ...config.survey import Survey
from ...engine.numerics.arrays import Floats, Ints, Mask, some
from ..store import Store
from ..store.returns import stored_returns
from ..tables.keys import keys_table
from ..tables.naming import named_returns
from ..tables.periods import period_column
from ..tables.returns import Returns


@dataclass
class Arrival:
    """With `sent` and `repeats`, a retraction can work out what would have stood without some file."""

    changes: Returns | None
    """The returns that are new or revised, as they now stand."""
    revised: Returns | None = None
    """Those of them that replace an earlier version."""
    sent: tuple[Returns, Ints] | None = None
    """The files' rows as they came, each with its file, where that says more than `changes`."""
    repeats: pa.Table | None = None
    """The rows that only said again what the store had: `first` to `last` of each series, and the `file`."""
    notes: list[str] = field(default_factory=list)


def compare(returns: Returns, survey: Survey, store: Store) -> Arrival:
    before, known = stored_returns(store, survey, returns.series, returns.row_series, returns.row_period)
    values, blanked = returns.values, np.isnan(returns.values) & ~np.isnan(before)
    if merging := (merged := merged_measures(survey)).any():
        values = np.where(blanked & merged, before, values)
    blanked &= ~merged & (np.arange(len(merged)) < len(survey.variables))
    changed = ~known | differ(values, before)
    as_they_stand = Returns(returns.series, returns.row_series, returns.row_period, values)
    arrival = Arrival(
        as_they_stand.only(changed) if changed.any() else None, as_they_stand.only(known & changed)
    )

    files = returns.by_file or {}
    rows = {file: returns.find(part.row_series, part.row_period) for file, part in files.items()}
    in_one_file = np.bincount(np.concatenate(list(rows.values()))) == 1
    repeated = in_one_file & known & ~differ(returns.values, before)
    if repeated.any():
        parts = [_stretches(part.only(repeated[rows[file]]), file, survey) for file, part in files.items()]
        arrival.repeats = pa.concat_tables(parts)
    if merging or len(files) > 1:
        arrival.sent = _joined({file: part.only(~repeated[rows[file]]) for file, part in files.items()})
    if store.runs():
        late = ~known & (returns.row_period <= store.run().latest)
        arrival.notes = _notes(returns, survey, late, known & changed, some(blanked))
    return arrival


def merged_measures(survey: Survey) -> Mask:
    """(measure,); a blank in a later return leaves the earlier value. In the periods covered it means one."""
    merged = np.zeros(len(survey.measures), bool)
    merged[: len(survey.variables)], merged[survey.auxiliary_places] = (
        survey.production.late_returns == "merge",
        True,
    )
    return merged


def differ(one: Floats, other: Floats) -> Mask:
    return ((one != other) & ~(np.isnan(one) & np.isnan(other))).any(axis=1)


def _notes(returns: Returns, survey: Survey, late: Mask, revised: Mask, blanked: Mask) -> list[str]:
    notes = []
    if late.any() or revised.any():
        names = f" ({named_returns(returns.only(revised), survey.calendar)})" if revised.any() else ""
        notes.append(f"Late returns: {late.sum():,}. Revised returns: {revised.sum():,}{names}.")
    if count := blanked.sum():
        unit = returns.series["unit"].iloc[returns.row_series[np.argmax(blanked)]]
        notes.append(
            f"Revised returns that blank a value reported before, which now counts as missing: {count:,}, "
            f'such as "{unit}". If revisions carry only what changed, set late_returns = "merge" in '
            "[production]."
        )
    return notes


def _stretches(rows: Returns, file: int, survey: Survey) -> pa.Table:
    """So that a file which repeats all the past adds one row for each series, and no copy of the history."""
    follows = (np.diff(rows.row_series) == 0) & (np.diff(rows.row_period) == 1)
    count = len(rows.row_series)
    first = np.flatnonzero(~np.r_[False, follows][:count])
    last = np.flatnonzero(~np.r_[follows, False][:count])
    table = keys_table(rows.series).take(rows.row_series[first])
    for name, ends in (("first", first), ("last", last)):
        table = table.append_column(name, period_column(survey.calendar, rows.row_period[ends]))
    return table.append_column("file", pa.array(np.full(len(first), file, np.int32)))


def _joined(parts: dict[int, Returns]) -> tuple[Returns, Ints]:
    series: pd.DataFrame = next(iter(parts.values())).series
    columns = ((part.row_series, part.row_period, part.values) for part in parts.values())
    files = np.repeat(list(parts), [len(part.values) for part in parts.values()])
    row_series, row_period, values = map(np.concatenate, zip(*columns, strict=True))
    return Returns(series, row_series, row_period, values), files
