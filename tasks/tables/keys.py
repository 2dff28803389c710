"""Series by their keys. A frame of series has `unit` and `group` as text, and is sorted by them."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from ...engine.numerics.arrays import Ints

KEYS = pa.schema([("unit", pa.string()), ("group", pa.string())])


def groups_of(series: pd.DataFrame) -> tuple[str | None, ...]:
    """Sorted; `(None,)` in a survey without groups."""
    return tuple(sorted(series["group"].dropna().unique())) or (None,)


def sorted_series(parts: Iterable[pa.Table]) -> pd.DataFrame:
    table = pa.concat_tables([KEYS.empty_table(), *parts])
    return table.sort_by([("unit", "ascending"), ("group", "ascending")]).to_pandas()


def keys_table(series: pd.DataFrame) -> pa.Table:
    return pa.table(
        [pa.array(series[key].tolist(), pa.string(), from_pandas=True) for key in KEYS.names],
        schema=KEYS,
    )


def places(series: pd.DataFrame, table: pa.Table) -> Ints:
    """The place in `series` of each row's unit and group; −1 where it is not there."""
    codes, known = np.zeros(len(table), np.int64), np.zeros(len(series), np.int64)
    for key in KEYS.names:
        own, words = pd.factorize(series[key].fillna(""))
        coded = table[key].combine_chunks().fill_null("").dictionary_encode()
        theirs = pd.Index(words).get_indexer(coded.dictionary.to_pandas())[coded.indices.to_numpy()]
        # One more than there are words, so that an unknown word's −1 matches no known key.
        codes, known = codes * (len(words) + 1) + theirs + 1, known * (len(words) + 1) + own + 1
    return pd.Index(known).get_indexer(pd.Index(codes))


def unit_numbers(series: pd.DataFrame) -> Ints:
    return pd.factorize(series["unit"])[0]


def group_numbers(series: pd.DataFrame, groups: Sequence[str | None]) -> Ints:
    """Each series' place in `groups`."""
    return pd.Index([group or "" for group in groups]).get_indexer(pd.Index(series["group"].fillna("")))
