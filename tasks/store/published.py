"""Looking up what a store has published for some returns."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from ...engine.numerics.arrays import Floats, Ints, Mask
from ..tables.periods import period_column
from .store import Store
from .views import connect


def published_values(
    store: Store, variables: Sequence[str], keys: pa.Table, periods: Ints
) -> tuple[Floats, Mask]:
    """For each series and period, the values (row, variable), NaN where there is none; and whether the period
    has been published."""
    values = np.full((len(periods), len(variables)), np.nan)
    if not store.runs():
        return values, np.zeros(len(periods), bool)
    wanted = keys.append_column("period", period_column(store.calendar, periods))
    with connect(store) as connection:
        connection.register("wanted", wanted.append_column("place", pa.array(range(len(periods)))))
        found = connection.sql(
            """SELECT place, variable, value FROM cells c JOIN wanted w
            ON c.unit = w.unit AND c."group" IS NOT DISTINCT FROM w."group" AND c.period = w.period"""
        ).df()
    variable = pd.Index(variables).get_indexer(pd.Index(found["variable"]))
    found = found[variable >= 0]
    values[found["place"], variable[variable >= 0]] = found["value"]
    return values, np.isin(periods, store.periods())
