"""Years, quarters and months in pandas objects, as spans of whole months."""

from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from ...config.calendar import (
    ANNUAL,
    BY_MONTHS,
    MONTH_NAMES,
    MONTHLY,
    QUARTERLY,
    SPAN_FORMS,
    Calendar,
    read_span,
)
from ...config.errors import InputError
from ..numerics.arrays import Floats, Ints

_BY_CODE = {"M": MONTHLY, "Q": QUARTERLY, "Y": ANNUAL}
"""By the first letter of a pandas frequency."""


def spans(index: pd.Index, what: str) -> tuple[Ints, Ints]:
    """Each label's first and last month. Labels are periods, dates, year numbers or text."""
    if len(index) == 0:
        raise InputError(f"There are no periods in {what}. Give at least one value.")
    if index.nlevels > 1 or index.hasnans:
        raise InputError(f"The index of {what} must hold one period in every row. Use a pandas PeriodIndex.")
    if isinstance(index, pd.PeriodIndex):
        if index.freqstr[0] not in _BY_CODE:
            raise InputError(f'The frequency of {what} is "{index.freqstr}". Give years, quarters or months.')
        return _ordinals(index.asfreq("M", "START")), _ordinals(index.asfreq("M", "END"))
    if all(isinstance(label, date) for label in index):
        return _date_spans(pd.DatetimeIndex(index), what)
    months = np.array([_label_span(label, what) for label in index])
    return months[:, 0], months[:, 1]


def periods(first: int, length: int, count: int) -> pd.PeriodIndex:
    """`count` consecutive periods of `length` months, the first of which starts in month `first`."""
    code = next(code for code, calendar in _BY_CODE.items() if calendar.months == length)
    # pandas names a fiscal calendar by the month in which its year ends.
    year_end = MONTH_NAMES[(first - 1) % length - length][:3].upper()
    frequency = code if code == "M" else f"{code}-{year_end}"
    start = pd.Period(ordinal=int(first), freq="M").asfreq(frequency)
    return pd.period_range(start, periods=count, name="period")


def calendar_of(index: pd.PeriodIndex) -> Calendar:
    """For its periods' length and name; a fiscal index's own periods start in other months."""
    return _BY_CODE[index.freqstr[0]]


def numbers(data: pd.Series | pd.DataFrame, what: str) -> Floats:
    """The data as floats, with NaN where a value is missing."""
    try:
        values = data.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"A value of {what} is not a number ({error}). Give numbers only.") from None
    if np.isinf(values).any():
        label = data.index[np.nonzero(np.isinf(values))[0][0]]
        raise InputError(f"The value of {what} for {label} is infinite. Correct it or leave it blank.")
    return values


def regular(frame: pd.DataFrame, what: str) -> tuple[pd.PeriodIndex, Floats]:
    """A frame's rows in order with no period skipped, from its first complete row to its last.

    The values are (period, column), with NaN where one is missing in between.
    """
    first, last = spans(frame.index, what)
    length = int(last[0] - first[0]) + 1
    odd = (last - first + 1 != length) | ((first - first[0]) % length != 0)
    if length not in BY_MONTHS or odd.any():
        raise InputError(
            f"The periods of {what} must be all months, all quarters or all years. "
            f"Check {frame.index[int(odd.argmax())]}."
        )
    start, values = filled_rows(frame, (first - first.min()) // length, what)
    index, given = periods(first.min() + start * length, length, len(values)), frame.index
    if isinstance(given, pd.PeriodIndex):
        index = index.asfreq(given.freqstr)  # keep a fiscal calendar's own labels
    return index, values


def filled_rows(frame: pd.DataFrame, row: Ints, what: str) -> tuple[int, Floats]:
    """Given each row's place in time: that of the first complete one, and the values up to the last."""
    if (repeated := np.bincount(row)[row] > 1).any():
        raise InputError(f"{frame.index[int(repeated.argmax())]} appears twice in {what}. Keep one row.")
    values = np.full((row.max() + 1, frame.shape[1]), np.nan)
    values[row] = numbers(frame, what)
    complete = np.flatnonzero(~np.isnan(values).any(axis=1))
    if not (len(complete) and values.size):
        raise InputError(f"No period of {what} has a value in every column. Check the data.")
    return int(complete[0]), values[complete[0] : complete[-1] + 1]


def _ordinals(months: Any) -> Ints:
    return months.asi8


def _label_span(label: Any, what: str) -> tuple[int, int]:
    if isinstance(label, pd.Period):
        first, last = spans(pd.PeriodIndex([label]), what)
        return int(first[0]), int(last[0])
    if span := read_span(str(label)):
        return span
    raise InputError(
        f'The label "{label}" in {what} is not a period. Use a pandas PeriodIndex, or text. {SPAN_FORMS}'
    )


def _date_spans(dates: pd.DatetimeIndex, what: str) -> tuple[Ints, Ints]:
    """The dates' spacing gives the periods' length; a month's last day marks a period's end."""
    months = MONTHLY.periods_of(dates.tz_localize(None).to_numpy())
    spacing = int(np.gcd.reduce(months - months[0]))
    if spacing == 0 or len(np.unique(months)) < dates.nunique():
        raise InputError(
            f"The dates of {what} do not show whether they are years, quarters or months. "
            "Give one row a period, labelled as one: a pandas PeriodIndex, or text such as 2024Q1."
        )
    length = max(length for length in BY_MONTHS if spacing % length == 0)
    at_end = dates.is_month_end.all() or ((months + 1) % length == 0).all()
    first = months - (length - 1) if at_end else months
    return first, first + length - 1
