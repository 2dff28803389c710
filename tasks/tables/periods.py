"""In the tables, a period is its first day."""

import pyarrow as pa
from numpy.typing import ArrayLike

from ...config.calendar import Calendar
from ...engine.numerics.arrays import Ints


def period_column(calendar: Calendar, periods: ArrayLike) -> pa.Array:
    return pa.array(calendar.first_days(periods))


def period_numbers(calendar: Calendar, column: pa.ChunkedArray) -> Ints:
    # Converting is slow, and there are few different dates.
    coded = column.combine_chunks().dictionary_encode()
    return calendar.periods_of(coded.dictionary.to_numpy(zero_copy_only=False))[coded.indices.to_numpy()]
