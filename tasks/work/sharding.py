"""Dividing the series among workers, for the runs with a store and those without."""

from math import ceil

import numpy as np
import pandas as pd

from ...config.survey import Survey
from ..tables.keys import unit_numbers

_SERIES_PERIODS = 300_000  # of a shard, as a rule
_LARGEST, _QUICK_ENOUGH = 4_000, 2_000  # series; with fewer, the interpreter's work for each period shows
_MOST_CELLS = 7_000_000  # but this bounds a worker's memory
_MOST_VALUES = 50_000  # in one period; each value has a long state
_SMALLEST = 500  # series; below this, a shard is not cut to keep a worker busy


def cut_shards(survey: Survey, series: pd.DataFrame, periods: int, workers: int) -> tuple[int, ...]:
    """Shard k has the series from `cuts[k]` up to `cuts[k + 1]`, in whole units.

    Unless the survey sets `shard_size`, the shards are equal, and make whole rounds of the workers.
    """
    size = survey.production.shard_size
    if size is None:
        size = min(max(_SERIES_PERIODS // periods, _QUICK_ENOUGH), _LARGEST)
        size = min(size, ceil(_MOST_CELLS / (periods * len(survey.variables))))
        size = min(size, _MOST_VALUES // len(survey.variables))
        count = ceil(len(series) / size)
        count = max(count, min(ceil(count / workers) * workers, len(series) // _SMALLEST))
        size = ceil(len(series) / count)
    unit = unit_numbers(series)
    return (*np.unique(np.searchsorted(unit, unit[::size])).tolist(), len(series))
