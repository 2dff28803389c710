"""Periods of any calendar, and returns that turn out to be of another one than the survey's."""

import re
from collections.abc import Sequence
from datetime import date

import numpy as np

from ....config.calendar import ANNUAL, CALENDARS, MONTHLY, QUARTERLY, WEEKLY, Calendar, read_period
from ....engine.numerics.arrays import Ints
from .dates import NOT_A_MONTH, Day, Reading, read_month_of_year, read_months
from .limits import YEARS
from .text import plain

OF_YEAR = dict.fromkeys(["quarter", "qtr", "trimestre", "quartal"], QUARTERLY)
OF_YEAR |= dict.fromkeys(["week", "semana", "semaine", "woche"], WEEKLY)
"""Words in the name of a column that stands beside one of years."""
_FEWEST_FOR_A_PATTERN = 3


def read_periods(labels: Sequence[str], order: str | None, calendar: Calendar) -> list[Reading]:
    """The distinct values of one column. A date or a month stands for the period that holds it."""

    def period(label: str, month: Reading) -> Reading:
        found = read_period(label)
        if found and found[0] != MONTHLY and found[0].year_and_nth(found[1])[0] in YEARS:
            return found[1] if found[0] == calendar else of_another_calendar(found[0], calendar)
        if calendar == MONTHLY:
            return month
        if isinstance(month, str):
            return (
                f"is not a {calendar.noun}. Write it as {calendar.form}." if month == NOT_A_MONTH else month
            )
        if isinstance(month, Day):
            return calendar.period_of(month.day)
        at_an_end = calendar.months and (month + 1) % calendar.months <= 1
        return month // calendar.months if at_an_end else of_another_calendar(MONTHLY, calendar)

    return [period(*pair) for pair in zip(labels, read_months(labels, order), strict=True)]


def read_place_in_year(label: str, calendar: Calendar) -> Reading:
    """A period in a column of its own, beside one for the year; from 0."""
    if calendar == MONTHLY:
        if re.fullmatch("[qt][1-4]|w[0-9]{1,2}", text := plain(label)):
            return of_another_calendar(WEEKLY if text[0] == "w" else QUARTERLY, calendar)
        return read_month_of_year(label)
    text = label.removesuffix(".0")
    found = read_period(f"2020-{calendar.noun[0] * text.isdecimal()}{text}")  # 2020 has a week 53
    if found is None or found[0] != calendar:
        return f"is not a {calendar.noun} of the year. Write its number."
    return calendar.year_and_nth(found[1])[1] - 1


def calendar_named(column: str) -> Calendar | None:
    return OF_YEAR.get(plain(column))


def of_another_calendar(found: Calendar, calendar: Calendar) -> str:
    return (
        f"is not a {calendar.noun}: the data are {found.frequency}, and the survey is {calendar.frequency}. "
        f"Give {calendar.frequency} returns"
        + (
            f', or set frequency = "{found.frequency}" in the survey file.'
            if found in CALENDARS.values()
            else "."
        )
        + " If the file has several frequencies, choose its rows with keep under [input]."
    )


def finer_calendar(labels: Sequence[str], order: str | None, calendar: Calendar) -> Calendar | None:
    """That of a column's dates or months, if they are closer together than the survey's periods."""
    readings = [reading for reading in read_months(labels, order) if isinstance(reading, int)]
    days = np.unique([reading.day.toordinal() for reading in readings if isinstance(reading, Day)])
    if calendar.months and _is_regular(days, 7):
        return WEEKLY
    months = np.unique(readings)
    if calendar.months > 1 and len(np.unique(months // calendar.months)) < len(months):
        return QUARTERLY if np.gcd.reduce(np.diff(months)) == QUARTERLY.months else MONTHLY
    return None


def coarser_calendar(days: Sequence[date], calendar: Calendar) -> Calendar | None:
    """That of a survey's periods, if all but one in each of its periods are empty."""
    months = np.unique([MONTHLY.period_of(day) for day in days])
    coarser = (each for each in (ANNUAL, QUARTERLY, MONTHLY) if each.months > calendar.months)
    return next(
        (each for each in coarser if len(months) == len(days) and _is_regular(months, each.months)), None
    )


def likely_calendar(labels: Sequence[str]) -> Calendar:
    """For a draft."""
    named = [found[0] for found in map(read_period, labels) if found and found[0] in CALENDARS.values()]
    if named and (commonest := max(named, key=named[:100].count)) != MONTHLY and 2 * len(named) > len(labels):
        return commonest
    months = {month for month in read_months(labels, None) if isinstance(month, int)}
    days = [MONTHLY.first_day(month) for month in months]
    return finer_calendar(labels, None, MONTHLY) or coarser_calendar(days, MONTHLY) or MONTHLY


def _is_regular(ordered: Ints, step: int) -> bool:
    gaps = np.diff(ordered)
    return int(np.count_nonzero(gaps == step)) >= _FEWEST_FOR_A_PATTERN - 1 and not (gaps % step).any()
