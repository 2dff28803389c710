"""The calendars: how periods are numbered, written and read, and how many make a year.

A period is a whole number in its calendar, and the period that holds 1 January 1970 is 0.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import InputError

Periods = TypeVar("Periods", int, NDArray[Any])

MONTH_NAMES = (
    *("January", "February", "March", "April", "May", "June", "July"),
    *("August", "September", "October", "November", "December"),
)
"""In English whatever the locale, like the words around them."""
SPAN_FORMS = "Write 2024, 2024Q1, 2024-03, or a span such as 2024-04/2025-03."

_MONTHS_IN_YEAR = len(MONTH_NAMES)
_FIRST_YEAR, _FIRST_MONDAY = 1970, date(1969, 12, 29)
_YEARS = range(1000, 3000)


@dataclass(frozen=True)
class Calendar:
    """Periods of a whole number of months, of which the first starts in January."""

    frequency: str
    noun: str
    per_year: int
    """The length of the season."""
    form: str
    """How a period is written, for messages."""
    _pattern: str

    @property
    def months(self) -> int:
        """The length of a period; 0 for a week."""
        return _MONTHS_IN_YEAR // self.per_year

    @property
    def all_periods(self) -> range:
        return range(self.number(_YEARS.start, 1), self.number(_YEARS.stop, 1))

    def number(self, year: int, nth: int) -> int:
        """The `nth` period of `year`, counted from 1."""
        return (year - _FIRST_YEAR) * self.per_year + nth - 1

    def year_and_nth(self, period: int) -> tuple[int, int]:
        years, earlier = divmod(int(period), self.per_year)
        return _FIRST_YEAR + years, earlier + 1

    def season(self, periods: Periods) -> Periods:
        """The place in the year, from 0 to `per_year` − 1."""
        return periods % self.per_year

    def place_in_year(self, periods: NDArray[np.int64]) -> NDArray[np.int64]:
        """From 0. It differs from the season only where years are not all of one length."""
        return self.season(periods)

    def period_of(self, day: date) -> int:
        return self.number(day.year, (day.month - 1) // self.months + 1)

    def periods_of(self, days: NDArray[np.datetime64]) -> NDArray[np.int64]:
        return days.astype("datetime64[M]").astype(np.int64) // self.months

    def first_day(self, period: int) -> date:
        year, nth = self.year_and_nth(period)
        return date(year, (nth - 1) * self.months + 1, 1)

    def last_day(self, period: int) -> date:
        return self.first_day(period + 1) - timedelta(days=1)

    def first_days(self, periods: ArrayLike) -> NDArray[np.datetime64]:
        return (np.asarray(periods, np.int64) * self.months).astype("datetime64[M]").astype("datetime64[D]")

    def months_of(self, period: int) -> tuple[int, int]:
        """Its first and last month, as periods of the monthly calendar."""
        return period * self.months, (period + 1) * self.months - 1

    def label(self, period: int) -> str:
        """As in files and flags: 2024-03."""
        return self._pattern.format(*self.year_and_nth(period))

    def name(self, period: int, short: bool = False) -> str:
        """As in a heading: March 2024."""
        if self.months != 1:
            return self.label(period)
        year, nth = self.year_and_nth(period)
        return f"{MONTH_NAMES[nth - 1][: 3 if short else None]} {year}"

    def range_label(self, periods: Collection[int]) -> str:
        first, last = self.label(min(periods)), self.label(max(periods))
        return first if first == last else f"{first} to {last}"

    def parse(self, text: str, place: str) -> int:
        """The number of a period of this calendar; `place` names the flag or setting in the error."""
        calendar, period = read_period(text) or (None, 0)
        if calendar != self or period not in self.all_periods:
            raise InputError(f'{place}: "{text}" is not a {self.noun}. Write it as {self.form}.')
        return period


@dataclass(frozen=True)
class WeeklyCalendar(Calendar):
    """ISO weeks. The season has 52, so a year with a week 53 moves it by one."""

    def number(self, year: int, nth: int) -> int:
        return self.period_of(date(year, 1, 4)) + nth - 1  # 4 January is always in week 1

    def year_and_nth(self, period: int) -> tuple[int, int]:
        year, week, _ = self.first_day(period).isocalendar()
        return year, week

    def place_in_year(self, periods: NDArray[np.int64]) -> NDArray[np.int64]:
        thursdays = self.first_days(periods) + 3
        return (thursdays - thursdays.astype("datetime64[Y]")).astype(np.int64) // 7

    def period_of(self, day: date) -> int:
        return (day - _FIRST_MONDAY).days // 7

    def periods_of(self, days: NDArray[np.datetime64]) -> NDArray[np.int64]:
        return (days.astype("datetime64[D]") - np.datetime64(_FIRST_MONDAY)).astype(np.int64) // 7

    def first_day(self, period: int) -> date:
        return _FIRST_MONDAY + timedelta(weeks=int(period))

    def first_days(self, periods: ArrayLike) -> NDArray[np.datetime64]:
        return np.datetime64(_FIRST_MONDAY) + 7 * np.asarray(periods, np.int64)

    def months_of(self, period: int) -> tuple[int, int]:
        return MONTHLY.period_of(self.first_day(period)), MONTHLY.period_of(self.last_day(period))


WEEKLY = WeeklyCalendar("weekly", "week", 52, "YYYY-Wnn, such as 2024-W07", "{}-W{:02}")
MONTHLY = Calendar("monthly", "month", _MONTHS_IN_YEAR, "YYYY-MM, such as 2024-03", "{}-{:02}")
QUARTERLY = Calendar("quarterly", "quarter", 4, "YYYY-Qn, such as 2024-Q1", "{}-Q{}")
HALF_YEARLY = Calendar("half-yearly", "half-year", 2, "YYYY-Hn, such as 2024-H1", "{}-H{}")
ANNUAL = Calendar("annual", "year", 1, "YYYY, such as 2024", "{}")
CALENDARS = {calendar.frequency: calendar for calendar in (WEEKLY, MONTHLY, QUARTERLY, ANNUAL)}
BY_MONTHS = {calendar.months: calendar for calendar in CALENDARS.values() if calendar.months}

# T is for trimestre, and S for semestre.
_BY_LETTER = {"-": MONTHLY, "m": MONTHLY, "q": QUARTERLY, "t": QUARTERLY, "h": HALF_YEARLY, "s": HALF_YEARLY}
_BY_LETTER |= {"w": WEEKLY}
_ROMAN = ("i", "ii", "iii", "iv")
_SPELLINGS = [
    re.compile(spelling, re.IGNORECASE | re.ASCII)
    for spelling in (
        r"(?P<year>\d{4})(?P<letter>[-m])(?P<nth>\d\d?)",
        r"(?P<year>\d{4})[-_ :/]?(?P<letter>[qtsh])(?P<nth>\d)",
        r"(?P<letter>[qtsh])(?P<nth>\d)[-_ /]?(?P<year>\d{4})",
        r"(?P<year>\d{4})[-_ :/]?(?P<letter>w)(?P<nth>\d\d?)",
        r"(?P<letter>w)(?P<nth>\d\d?)[-_ /](?P<year>\d{4})",
        r"(?P<nth>\d)(?P<letter>[qtsh])[-_ /]?(?P<year>\d{4})",
    )
]


def read_period(text: str) -> tuple[Calendar, int] | None:
    """The calendar and number of a label such as 2024, 2024-Q1 or 2024-03; None for any other text."""
    text = text.strip()
    if year := re.fullmatch(r"([0-9]{4})(\.0)?", text):
        return ANNUAL, ANNUAL.number(int(year[1]), 1)
    for spelling in _SPELLINGS:
        if found := spelling.fullmatch(text):
            calendar, nth = _BY_LETTER[found["letter"].lower()], int(found["nth"])
            return _if_exists(calendar, int(found["year"]), nth)
    parts = sorted(re.split(r"[-/ .]+", text.lower()))
    if len(parts) == 2 and re.fullmatch("[0-9]{4}", parts[0]) and parts[1] in _ROMAN:
        return _if_exists(QUARTERLY, int(parts[0]), _ROMAN.index(parts[1]) + 1)
    return None


def _if_exists(calendar: Calendar, year: int, nth: int) -> tuple[Calendar, int] | None:
    if calendar == WEEKLY and year not in _YEARS:
        return None
    period = calendar.number(year, nth)
    return (calendar, period) if calendar.year_and_nth(period) == (year, nth) else None


def read_span(text: str) -> tuple[int, int] | None:
    """The first and last month of a period, or of an inclusive span; None if the text is neither."""
    months: list[int] = []
    for end in re.split(r"/|\.\.", text, maxsplit=1):
        found = read_period(end)
        if found is None or found[0] == WEEKLY or found[1] not in found[0].all_periods:
            return None
        months += found[0].months_of(found[1])
    return (months[0], months[-1]) if months[0] <= months[-1] else None


def span_label(first: int, last: int) -> str:
    """The shortest writing of a span of months that `read_span` reads back."""
    calendar = BY_MONTHS.get(last - first + 1)
    if calendar is None or first % calendar.months:
        return f"{MONTHLY.label(first)}/{MONTHLY.label(last)}"
    return calendar.label(first // calendar.months).replace("-Q", "Q")  # as pandas writes a quarter
