"""Returns in the store: each run keeps those that were new or revised, sorted by series."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from ...config.months import first_day
from ...engine.arrays import Floats, Ints, Mask
from ..returns import Returns
from . import layout
from .parts import dates, month_numbers, read_part, write_part

_ROW_GROUP = 100_000


def write_returns(path: Path, returns: Returns, variables: Sequence[str], run: int) -> None:
    keys = keys_table(returns.series)

    def row_groups() -> Iterator[pa.Table]:
        for start in range(0, len(returns.row_month), _ROW_GROUP):
            rows = slice(start, start + _ROW_GROUP)
            table = keys.take(returns.row_series[rows]).append_column(
                "period", dates(returns.row_month[rows])
            )
            for name, values in zip(variables, returns.values[rows].T, strict=True):
                table = table.append_column(layout.REPORTED + name, pa.array(values, from_pandas=True))
            yield table.append_column("run", pa.array(np.full(len(table), run, np.int32)))

    write_part(path, row_groups())


def read_returns_of(
    series: pd.DataFrame, months: range, variables: Sequence[str], files: Sequence[tuple[Path, int]]
) -> tuple[Floats, Mask]:
    """What was reported (series, month, variable) and received (series, month), for sorted `series`.

    Each file comes with the first month for which it counts; a later file replaces an earlier one's returns.
    """
    reported = np.full((len(series), len(months), len(variables)), np.nan)
    received = np.zeros(reported.shape[:2], bool)
    for path, counts_from in files:
        filters = [
            ("unit", ">=", series["unit"].iloc[0]),
            ("unit", "<=", series["unit"].iloc[-1]),
            ("period", ">=", first_day(max(months.start, counts_from))),
            ("period", "<=", first_day(months[-1])),
        ]
        table = read_part(path, filters=filters)
        row = places(series, table)
        at = row[row >= 0], month_numbers(table["period"])[row >= 0] - months.start
        received[at] = True
        for place, name in enumerate(layout.REPORTED + name for name in variables):
            known = name in table.column_names  # the survey may have gained the variable since
            reported[*at, place] = table[name].to_numpy()[row >= 0] if known else np.nan
    return reported, received


def keys_table(series: pd.DataFrame) -> pa.Table:
    return pa.table(
        [pa.array(series[key].tolist(), pa.string(), from_pandas=True) for key in layout.KEYS.names],
        schema=layout.KEYS,
    )


def places(series: pd.DataFrame, table: pa.Table) -> Ints:
    """The place in `series` of each row's unit and group; −1 where it is not there."""
    codes, known = np.zeros(len(table), np.int64), np.zeros(len(series), np.int64)
    for key in layout.KEYS.names:
        own, words = pd.factorize(series[key].fillna(""))
        coded = table[key].combine_chunks().fill_null("").dictionary_encode()
        theirs = pd.Index(words).get_indexer(coded.dictionary.to_pandas())[coded.indices.to_numpy()]
        # One more than there are words, so that an unknown word's −1 matches no known key.
        codes, known = codes * (len(words) + 1) + theirs + 1, known * (len(words) + 1) + own + 1
    return pd.Index(known).get_indexer(pd.Index(codes))
