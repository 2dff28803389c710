"""Auxiliary data that came in files of their own: by unit and period, and by group only where a file says."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from ...config.calendar import Calendar
from ...engine.numerics.arrays import Floats
from .keys import keys_table, places
from .periods import period_column, period_numbers
from .returns import Returns

_PREFIX = "auxiliary_"


def auxiliary_table(rows: Returns, names: Sequence[str], calendar: Calendar) -> pa.Table:
    """`unit`, `group`, `period`, and a column for each of `names`."""
    table = keys_table(rows.series).take(rows.row_series)
    table = table.append_column("period", period_column(calendar, rows.row_period))
    for name, values in zip(names, rows.values.T, strict=True):
        table = table.append_column(_PREFIX + name, pa.array(values, from_pandas=True))
    return table


def auxiliary_names(table: pa.Table) -> list[str]:
    return [name.removeprefix(_PREFIX) for name in table.column_names if name.startswith(_PREFIX)]


def lay_auxiliary_over(
    values: Floats,
    names: Sequence[str],
    series: pd.DataFrame,
    periods: range,
    tables: Iterable[tuple[pa.Table, int]],
    calendar: Calendar,
) -> None:
    """Write into `values` (series, period, name) from tables, each with the first period for which it counts.

    A later value replaces an earlier, and a blank nothing. A row with no group holds for all its unit's."""
    for table, counts_from in tables:
        keys, of_series = series, np.arange(len(series))
        if table["group"].null_count:
            of_series, units = pd.factorize(series["unit"])
            keys = pd.DataFrame({"unit": units, "group": ""})
        row, period = places(keys, table), period_numbers(calendar, table["period"])
        used = (row >= 0) & (period >= max(periods.start, counts_from)) & (period < periods.stop)
        for place, name in enumerate(names):
            if _PREFIX + name in table.column_names:
                given = np.full((len(keys), len(periods)), np.nan)
                given[row[used], period[used] - periods.start] = table[_PREFIX + name].to_numpy()[used]
                np.copyto(values[..., place], given[of_series], where=~np.isnan(given[of_series]))
