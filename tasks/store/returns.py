"""Returns in the store: each run keeps those that were new or revised, sorted by series."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from ...config.survey import Survey
from ...engine.arrays import Floats, Mask
from ..tables.keys import keys_table, places
from ..tables.parquet import write_parquet
from ..tables.periods import period_column, period_numbers
from ..tables.returns import Returns
from . import layout
from .parts import read_part

_ROW_GROUP = 100_000


def write_returns(path: Path, returns: Returns, survey: Survey, run: int) -> None:
    keys = keys_table(returns.series)

    def row_groups() -> Iterator[pa.Table]:
        for start in range(0, len(returns.row_period), _ROW_GROUP):
            rows = slice(start, start + _ROW_GROUP)
            table = keys.take(returns.row_series[rows]).append_column(
                "period", period_column(survey.calendar, returns.row_period[rows])
            )
            for name, values in zip(survey.measures, returns.values[rows].T, strict=True):
                table = table.append_column(layout.REPORTED + name, pa.array(values, from_pandas=True))
            yield table.append_column("run", pa.array(np.full(len(table), run, np.int32)))

    write_parquet(path, row_groups())


def read_returns_of(
    survey: Survey, series: pd.DataFrame, periods: range, files: Sequence[tuple[Path, int]]
) -> tuple[Floats, Mask]:
    """What was reported (series, period, variable) and received (series, period), for sorted `series`.

    Each file comes with the first period for which it counts; a later file replaces an earlier one's returns.
    """
    calendar, variables = survey.calendar, survey.measures
    reported = np.full((len(series), len(periods), len(variables)), np.nan)
    received = np.zeros(reported.shape[:2], bool)
    for path, counts_from in files:
        filters = [
            ("unit", ">=", series["unit"].iloc[0]),
            ("unit", "<=", series["unit"].iloc[-1]),
            ("period", ">=", calendar.first_day(max(periods.start, counts_from))),
            ("period", "<=", calendar.first_day(periods[-1])),
        ]
        table = read_part(path, filters=filters)
        row = places(series, table)
        at = row[row >= 0], period_numbers(calendar, table["period"])[row >= 0] - periods.start
        received[at] = True
        for place, name in enumerate(layout.REPORTED + name for name in variables):
            known = name in table.column_names  # the survey may have gained the variable since
            reported[*at, place] = table[name].to_numpy()[row >= 0] if known else np.nan
    return reported, received
