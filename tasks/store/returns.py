"""Returns in the store: each run keeps those that were new or revised, sorted by series."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from ...config.calendar import Calendar
from ...config.survey import Survey
from ...engine.numerics.arrays import Floats, Ints, Mask
from ..tables.keys import keys_table, places
from ..tables.parquet import write_parquet
from ..tables.periods import period_column, period_numbers
from ..tables.register import ALWAYS
from ..tables.returns import Returns
from . import layout
from .inputs import Inputs, Source
from .parts import read_part
from .store import Store

ROW_GROUP = 100_000
DENSE_ROWS = 2_000_000  # series × periods compared at a time


def write_returns(path: Path, returns: Returns, survey: Survey, **numbers: Ints | int) -> None:
    """`numbers` are further columns, such as `run`."""
    keys, count = keys_table(returns.series), len(returns.row_period)

    def row_groups() -> Iterator[pa.Table]:
        for start in range(0, count or 1, ROW_GROUP):
            rows = slice(start, start + ROW_GROUP)
            table = keys.take(returns.row_series[rows])
            table = table.append_column("period", period_column(survey.calendar, returns.row_period[rows]))
            for name, values in zip(survey.measures, returns.values[rows].T, strict=True):
                table = table.append_column(layout.REPORTED + name, pa.array(values, from_pandas=True))
            for name, column in numbers.items():
                table = table.append_column(name, pa.array(np.broadcast_to(column, count)[rows], pa.int32()))
            yield table

    write_parquet(path, row_groups())


def read_returns_of(
    survey: Survey, series: pd.DataFrame, periods: range, sources: Sequence[Source], known_by: int = ALWAYS
) -> tuple[Floats, Mask]:
    """What was reported (series, period, measure) and received (series, period), for sorted `series`.

    A later source replaces an earlier one's returns. What came after period `known_by` was frozen is left
    out.
    """
    calendar = survey.calendar
    reported = np.full((len(series), len(periods), len(survey.measures)), np.nan)
    received = np.zeros(reported.shape[:2], bool)
    for source in sources:
        first = periods.start if source.by_run else max(periods.start, source.counts_from)
        if first >= periods.stop or (source.counts_from > known_by and not source.by_run):
            continue
        table = _rows_of(source, series, range(first, periods.stop), calendar)
        row, period = places(series, table), period_numbers(calendar, table["period"])
        used = row >= 0
        if source.by_run:
            at = row[used], period[used] - periods.start
            reported[at], received[at] = np.nan, False
            counts_from = table["run"].to_pandas().map(source.by_run).fillna(ALWAYS + 1).to_numpy()
            used &= counts_from <= np.minimum(period, known_by)
            used[used] = ~pd.MultiIndex.from_arrays([row[used], period[used]]).duplicated(keep="last")
        at = row[used], period[used] - periods.start
        reported[at], received[at] = measures_in(table, survey)[used], True
    return reported, received


def read_auxiliary_of(
    survey: Survey, sources: Sequence[Source], series: pd.DataFrame, periods: range
) -> Iterator[tuple[pa.Table, int]]:
    """Each file's rows for sorted `series`, with the first period for which they count."""
    return ((_rows_of(source, series, periods, survey.calendar), source.counts_from) for source in sources)


def _rows_of(source: Source, series: pd.DataFrame, periods: range, calendar: Calendar) -> pa.Table:
    filters = [
        ("unit", ">=", series["unit"].iloc[0]),
        ("unit", "<=", series["unit"].iloc[-1]),
        ("period", ">=", calendar.first_day(periods[0])),
        ("period", "<=", calendar.first_day(periods[-1])),
    ]
    return read_part(source.path, filters=filters)


def measures_in(table: pa.Table, survey: Survey) -> Floats:
    """(row, measure); NaN for one that the survey has gained since."""
    names = [layout.REPORTED + name for name in survey.measures]
    absent = np.full(len(table), np.nan)
    return np.column_stack(
        [table[name].to_numpy() if name in table.column_names else absent for name in names]
    )


def stored_returns(
    store: Store, survey: Survey, series: pd.DataFrame, rows: Ints, periods: Ints
) -> tuple[Floats, Mask]:
    """The latest returns (row, measure) of the `series` at `rows` for `periods`, and which exist."""
    values, known = np.full((len(rows), len(survey.measures)), np.nan), np.zeros(len(rows), bool)
    sent = {
        period
        for run in store.runs()
        for counts in (run.returns, *run.restated.values())
        for period in counts
    }
    if not (shared := set(np.unique(periods).tolist()) & sent):
        return values, known
    span, sources = range(min(shared), max(shared) + 1), Inputs.all_that_arrived(store).returns(shared)
    within, size = (periods >= span.start) & (periods < span.stop), max(DENSE_ROWS // len(span), 1)
    for start in range(0, len(series), size):
        if (here := np.flatnonzero(within & (rows >= start) & (rows < start + size))).size:
            reported, received = read_returns_of(survey, series.iloc[start : start + size], span, sources)
            at = rows[here] - start, periods[here] - span.start
            values[here], known[here] = reported[at], received[at]
    return values, known
