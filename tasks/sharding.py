"""Dividing the series among workers, for the runs with a store and those without."""

import os
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..engine.arrays import Ints

_MOST_WORKERS_UNASKED = 4  # each holds a shard in memory, and threads queue for the interpreter


def default_workers() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, _MOST_WORKERS_UNASKED)


def cuts_between_units(series: pd.DataFrame, size: int) -> tuple[int, ...]:
    """Shard k has the series from `cuts[k]` up to `cuts[k + 1]`: about `size` of them, in whole units."""
    unit = unit_numbers(series)
    return (*np.unique(np.searchsorted(unit, unit[::size])).tolist(), len(series))


def unit_numbers(series: pd.DataFrame) -> Ints:
    return pd.factorize(series["unit"])[0]


def group_numbers(series: pd.DataFrame, groups: Sequence[str | None]) -> Ints:
    """Each series' place in `groups`."""
    return pd.Index([group or "" for group in groups]).get_indexer(pd.Index(series["group"].fillna("")))
