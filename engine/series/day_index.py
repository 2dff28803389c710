"""Periods of any length in pandas objects, days and weeks included, as spans of whole days.

A day is a number, and 1 January 1970 is 0.
"""

import re
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from ...config.calendar import MONTHLY, WEEKLY, read_period, read_span, span_label
from ...config.errors import InputError
from ..numerics.arrays import Floats, Ints
from .period_index import calendar_of, filled_rows, regular, spans

WEEK = 7
_WEEKDAYS = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")
_WEEK_ENDS = ("FRI", "SAT", "SUN")
"""A week that is dated on one of these ends on that day. Any other begins on its date."""
_DAY = re.compile(r"\d{4}-\d\d-\d\d")


def day_spans(index: pd.Index, what: str) -> tuple[Ints, Ints]:
    """Each label's first and last day."""
    if (found := _in_days(index, what)) is not None:
        return found
    first, last = spans(index, what)
    return _numbers(MONTHLY.first_days(first)), _numbers(MONTHLY.first_days(last + 1)) - 1


def is_in_months(first: Ints, last: Ints) -> bool:
    edges = np.append(first, last + 1).astype("datetime64[D]")
    return bool((edges == edges.astype("datetime64[M]")).all())


def days_in(index: pd.PeriodIndex) -> int | None:
    """The length of its periods, if they are days or weeks."""
    return {"D": 1, "W": WEEK}.get(index.freqstr[0])


def noun_of(index: pd.PeriodIndex) -> str:
    return {1: "day", WEEK: "week"}.get(days_in(index) or 0) or calendar_of(index).noun


def day_periods(first: int, length: int, count: int) -> pd.PeriodIndex:
    """`count` consecutive days or weeks, from the day `first`."""
    frequency = "D" if length == 1 else f"W-{_weekday(first - 1)}"
    return pd.period_range(
        pd.Period(ordinal=int(first), freq="D").asfreq(frequency), periods=count, name="period"
    )


def any_regular(frame: pd.DataFrame, what: str) -> tuple[pd.PeriodIndex, Floats]:
    """As `regular`, and for days and weeks too."""
    if (found := _in_days(frame.index, what)) is None:
        return regular(frame, what)
    first, last = found
    length = int(last[0] - first[0]) + 1
    odd = (last - first + 1 != length) | ((first - first[0]) % length != 0)
    if length not in (1, WEEK) or odd.any():
        raise InputError(
            f"The periods of {what} must be all days, or all weeks that begin on the same day of the week. "
            f"Check {frame.index[int(odd.argmax())]}."
        )
    start, values = filled_rows(frame, (first - first.min()) // length, what)
    return day_periods(first.min() + start * length, length, len(values)), values


def notes_on_dates(index: pd.Index, what: str) -> list[str]:
    """A date does not say which week it stands for."""
    if not (len(index) and _are_dates(index)) or (found := _in_days(index, what)) is None:
        return []
    first, last = found[0][0], found[1][0]
    note = (
        f"The dates of {what} were taken for weeks, such as {_text(first)}/{_text(last)}. "
        "If that is wrong, write each week as such a span."
    )
    return [note] * bool(first < last)


def labels_of(index: pd.Index, what: str) -> list[str]:
    """As text that `day_spans` reads back."""
    if (found := _in_days(index, what)) is None:
        return list(map(span_label, *spans(index, what)))
    return [_label(first, last) for first, last in zip(*found, strict=True)]


def _label(first: int, last: int) -> str:
    if last - first + 1 == WEEK and _weekday(first) == _WEEKDAYS[0]:
        return WEEKLY.label(WEEKLY.period_of(date.fromisoformat(_text(first))))
    return _text(first) if first == last else f"{_text(first)}/{_text(last)}"


def _in_days(index: pd.Index, what: str) -> tuple[Ints, Ints] | None:
    """None unless some label is a day, a week, or a span of them."""
    if not len(index) or index.nlevels > 1 or index.hasnans:
        return None
    if isinstance(index, pd.PeriodIndex):
        if days_in(index) is None:
            return None
        first: Any
        last: Any
        first, last = (index.asfreq("D", end) for end in ("START", "END"))
        return first.asi8, last.asi8
    if _are_dates(index):
        return _dated(_numbers(pd.DatetimeIndex(index).tz_localize(None).to_numpy()), what)
    texts = [str(label) for label in index]
    found = [_read_days(text) for text in texts]
    if not any(found):
        return None
    ends = [own or _months_in_days(text, what) for own, text in zip(found, texts, strict=True)]
    return np.array([first for first, _ in ends]), np.array([last for _, last in ends])


def _are_dates(index: pd.Index) -> bool:
    return isinstance(index, pd.DatetimeIndex) or all(isinstance(label, date) for label in index)


def _dated(days: Ints, what: str) -> tuple[Ints, Ints] | None:
    """Their spacing gives the periods' length."""
    steps = np.diff(np.unique(days))
    if not len(steps) or np.median(steps) > 2 * WEEK:
        return None
    if np.median(steps) < WEEK:
        return days, days
    if steps.min() != WEEK or (steps % WEEK).any():
        raise InputError(
            f"The dates of {what} are neither a day, a week nor a month apart. "
            "Write each period as a span, such as 2024-03-04/2024-03-17."
        )
    first = days - (WEEK - 1) * (_weekday(days[0]) in _WEEK_ENDS)
    return first, first + WEEK - 1


def _read_days(text: str) -> tuple[int, int] | None:
    days: list[date] = []
    for end in text.strip().split("/", 1):
        if (week := read_period(end)) and week[0] == WEEKLY:
            days += WEEKLY.first_day(week[1]), WEEKLY.last_day(week[1])
        elif _DAY.fullmatch(end) and not pd.isna(
            day := pd.to_datetime(end, format="%Y-%m-%d", errors="coerce")
        ):
            days.append(day.date())
        else:
            return None
    first, last = _numbers(np.array([days[0], days[-1]], "datetime64[D]")).tolist()
    return (first, last) if first <= last else None


def _months_in_days(text: str, what: str) -> tuple[int, int]:
    if (months := read_span(text)) is None:
        raise InputError(
            f'The label "{text}" in {what} is not a period. Write 2024-03-05, 2024-W10, or a span of such.'
        )
    first, after = _numbers(MONTHLY.first_days([months[0], months[1] + 1])).tolist()
    return first, after - 1


def _numbers(days: np.ndarray) -> Ints:
    return days.astype("datetime64[D]").astype(np.int64)


def _text(day: int) -> str:
    return str(np.datetime64(int(day), "D"))


def _weekday(day: int) -> str:
    return _WEEKDAYS[date.fromisoformat(_text(day)).weekday()]
