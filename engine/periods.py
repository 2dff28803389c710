"""Years, quarters and months in pandas objects, as spans of whole months (1970-01 is 0)."""

import re
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from ..config.errors import InputError
from ..config.months import month_text
from .arrays import Floats, Ints

PERIOD_NAMES = {1: "month", 3: "quarter", 12: "year"}
"""By a period's length in months."""
PERIOD_FORMS = "Write 2024, 2024Q1, 2024-03, or a span such as 2024-04/2025-03."

_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_LENGTHS = {"M": 1, "Q": 3, "Y": 12}
_PERIOD = re.compile(r"([12]\d{3})(?:[- ]?Q([1-4])|[-M](0?[1-9]|1[0-2]))?", re.IGNORECASE)


def parse_span(text: str) -> tuple[int, int] | None:
    """The first and last month of a period or an inclusive span; None if the text is neither."""
    ends = [_PERIOD.fullmatch(part.strip()) for part in re.split(r"/|\.\.", text, maxsplit=1)]
    months: list[int] = []
    for found in ends:
        if found is None:
            return None
        year, quarter, month = found.groups()
        offset, length = (3 * int(quarter) - 3, 3) if quarter else (int(month) - 1, 1) if month else (0, 12)
        start = (int(year) - 1970) * 12 + offset
        months += [start, start + length - 1]
    return (months[0], months[-1]) if months[0] <= months[-1] else None


def span_text(first: int, last: int) -> str:
    """The shortest writing of a span that `parse_span` reads back."""
    length, start = last - first + 1, month_text(first)
    if length not in PERIOD_NAMES or first % length:
        return f"{start}/{month_text(last)}"
    return {1: start, 3: f"{start[:4]}Q{first % 12 // 3 + 1}", 12: start[:4]}[length]


def spans(index: pd.Index, what: str) -> tuple[Ints, Ints]:
    """Each label's first and last month. Labels are periods, dates, year numbers or text."""
    if len(index) == 0:
        raise InputError(f"There are no periods in {what}. Give at least one value.")
    if index.nlevels > 1 or index.hasnans:
        raise InputError(f"The index of {what} must hold one period in every row. Use a pandas PeriodIndex.")
    if isinstance(index, pd.PeriodIndex):
        if index.freqstr[0] not in _LENGTHS:
            raise InputError(f'The frequency of {what} is "{index.freqstr}". Give years, quarters or months.')
        return _ordinals(index.asfreq("M", "START")), _ordinals(index.asfreq("M", "END"))
    if all(isinstance(label, date) for label in index):
        return _date_spans(pd.DatetimeIndex(index), what)
    months = np.array([_label_span(label, what) for label in index])
    return months[:, 0], months[:, 1]


def periods(first: int, length: int, count: int) -> pd.PeriodIndex:
    """`count` consecutive periods of `length` months, the first of which starts in month `first`."""
    last_month = _MONTHS[(first - 1) % length + 12 - length]
    frequency = {1: "M", 3: f"Q-{last_month}", 12: f"Y-{last_month}"}[length]
    start = pd.Period(ordinal=int(first), freq="M").asfreq(frequency)
    return pd.period_range(start, periods=count, name="period")


def period_length(index: pd.PeriodIndex) -> int:
    return _LENGTHS[index.freqstr[0]]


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
    if length not in PERIOD_NAMES or odd.any():
        raise InputError(
            f"The periods of {what} must be all months, all quarters or all years. "
            f"Check {frame.index[int(odd.argmax())]}."
        )
    row = (first - first.min()) // length
    if (repeated := np.bincount(row)[row] > 1).any():
        raise InputError(f"{frame.index[int(repeated.argmax())]} appears twice in {what}. Keep one row.")
    values = np.full((row.max() + 1, frame.shape[1]), np.nan)
    values[row] = numbers(frame, what)
    complete = np.flatnonzero(~np.isnan(values).any(axis=1))
    if not (len(complete) and values.size):
        raise InputError(f"No period of {what} has a value in every column. Check the data.")
    values = values[complete[0] : complete[-1] + 1]
    index = periods(first.min() + complete[0] * length, length, len(values))
    given = frame.index
    if (
        isinstance(given, pd.PeriodIndex) and given.freqstr[0] in _LENGTHS
    ):  # keep a fiscal calendar's own labels
        index = index.asfreq(given.freqstr)
    return index, values


def _ordinals(months: Any) -> Ints:
    return months.asi8


def _label_span(label: Any, what: str) -> tuple[int, int]:
    if isinstance(label, pd.Period):
        first, last = spans(pd.PeriodIndex([label]), what)
        return int(first[0]), int(last[0])
    if span := parse_span(str(label)):
        return span
    raise InputError(
        f'The label "{label}" in {what} is not a period. Use a pandas PeriodIndex, or text. {PERIOD_FORMS}'
    )


def _date_spans(dates: pd.DatetimeIndex, what: str) -> tuple[Ints, Ints]:
    """The dates' spacing gives the periods' length; a month's last day marks a period's end."""
    months = np.asarray((dates.year - 1970) * 12 + dates.month - 1, dtype=np.int64)
    spacing = int(np.gcd.reduce(months - months[0]))
    if spacing == 0 or len(np.unique(months)) < dates.nunique():
        raise InputError(
            f"The dates of {what} do not show whether they are years, quarters or months. "
            "Give one row a period, labelled as one: a pandas PeriodIndex, or text such as 2024Q1."
        )
    length = max(length for length in PERIOD_NAMES if spacing % length == 0)
    at_end = dates.is_month_end.all() or ((months + 1) % length == 0).all()
    first = months - (length - 1) if at_end else months
    return first, first + length - 1
