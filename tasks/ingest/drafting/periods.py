"""Which columns of an unknown file hold its periods, and their frequency."""

import re
from collections.abc import Callable, Sequence
from itertools import chain

import numpy as np

from ....config.calendar import MONTHLY, QUARTERLY, WEEKLY, read_period
from ....config.errors import InputError
from ..reading.dates import NOT_A_MONTH, read_month_of_year, read_months, read_year
from ..reading.frequencies import OF_YEAR, likely_calendar
from ..reading.layout import is_dated, is_part_of_year, is_year
from ..reading.table import Table
from ..reading.text import listed
from .clues import LOOKED_AT, count_distinct, header_words, share_of_rows

# Words in headers, in the languages whose months are read.
YEAR_WORDS = {"year", "yr", "ano", "anio", "anyo", "annee", "jahr"}
_MONTH_WORDS = {"month", "mes", "mois", "monat", "period", "periodo", "periode"}
PERIOD_WORDS = _MONTH_WORDS | set(OF_YEAR) | {"date", "fecha", "data", "datum", "time", "zeit", "ym"}


def find_period(table: Table) -> tuple[str, ...]:
    if table.is_reshaped:
        return _named_period(table) or _likely_period(table)
    _refuse_mixed_frequencies(table)
    return _likely_period(table)


def find_frequency(table: Table, period: Sequence[str]) -> str:
    if len(period) == 1:
        labels = [f"2020-{text}" if is_part_of_year(text) else text for text in table.dates(period[0])]
        return likely_calendar(labels).frequency
    named = (OF_YEAR[word] for word in header_words(period[1]) & OF_YEAR.keys())
    years, places = (table.labels(name).texts for name in period)
    marked = (found[0] for text in places if not text.isdecimal() and (found := read_period(f"2020-{text}")))
    is_four_a_year = set(places) == set("1234") and len(years) > 2
    return next(chain(named, marked), QUARTERLY if is_four_a_year else MONTHLY).frequency


def _named_period(table: Table) -> tuple[str, ...]:
    """As a draft's settings name the parts of a wide table."""
    if not table.has("period"):
        return ("year", *[name for name in OF_YEAR if table.has(name)][:1]) * table.has("year")
    has_years = any(_are(is_dated, table, "period")) or any(_are(is_year, table, "period"))
    return ("year", "period") if table.has("year") and not has_years else ("period",)


def _likely_period(table: Table) -> tuple[str, ...]:
    """Of the columns that read as months, the first that is named like one; else a year and a month."""
    months, years, of_year = [], [], []
    for name in table.names:
        labels = table.labels(name)
        texts, words = labels.texts[:LOOKED_AT], header_words(name)
        # A count of 45000 is a valid day in a spreadsheet, so bare figures need the header's word.
        bare = any(re.fullmatch(r"\d{5}|\d+\.\d+", text) for text in texts) and not words & PERIOD_WORDS
        readings = zip(texts, read_months(texts, None), strict=True)
        readable = [isinstance(r, int) or (r != NOT_A_MONTH and not text.isdecimal()) for text, r in readings]
        if share_of_rows(labels, readable) > 0.8 and not bare:
            months.append(name)
        if words & YEAR_WORDS and share_of_rows(labels, [isinstance(read_year(t), int) for t in texts]) > 0.8:
            years.append(name)
        if (
            words & PERIOD_WORDS
            and share_of_rows(labels, [isinstance(read_month_of_year(t), int) for t in texts]) > 0.8
        ):
            of_year.append(name)
    named = [name for words in (_MONTH_WORDS, PERIOD_WORDS) for name in months if header_words(name) & words]
    of_year = [name for name in of_year if not header_words(name) & OF_YEAR.keys()]
    if years and of_year and not (named and header_words(named[0]) & _MONTH_WORDS):
        return years[0], of_year[0]
    if not named and (other := _find_other_period(table, years, bool(months))):
        return other
    if not months:
        if without_year := [
            n for n in table.names if share_of_rows(table.labels(n), _are(is_part_of_year, table, n)) > 0.8
        ]:
            return (*years[:1], without_year[0])
        if of_year:
            return (of_year[0],)
        raise InputError(
            f"{table.place}: none of the columns {listed(table.names, 12)} holds periods. "
            "Name it with --period, or the year and the month with --period twice."
        )
    return ((named or months)[0],)


def _are(test: Callable[[str], object], table: Table, name: str) -> list[bool]:
    return [bool(test(text)) for text in table.labels(name).texts[:LOOKED_AT]]


def _refuse_mixed_frequencies(table: Table) -> None:
    for name in table.names:
        labels = table.labels(name)
        if share_of_rows(labels, _are(read_period, table, name)) < 0.8 or len(labels.texts) > LOOKED_AT:
            continue
        months = np.array([found[0].months if (found := read_period(text)) else 99 for text in labels.texts])[
            labels.codes
        ]
        if len(np.unique(months[months < 99])) > 1:
            finest = months.argmin()
            others = [
                n
                for n in table.names
                if n != name and count_distinct([months, table.labels(n).codes]) == count_distinct([months])
            ]
            marks = [
                f'{other} = "{table.cells(other, np.array([finest]))[0]}"'
                for other in others
                if len(table.labels(other).texts) > 1
            ]
            remedy = (
                f"Choose one with --input 'keep={{{marks[0]}}}'."
                if marks
                else "Give a file that has one, or --input keep."
            )
            raise InputError(
                f"{table.place}, column {listed([name])}: has periods of several frequencies. {remedy}"
            )


def _find_other_period(table: Table, years: Sequence[str], has_months: bool) -> tuple[str, ...]:
    """A column of quarters or weeks, a year with one, or else a year alone."""
    in_years = list(years)
    for name in table.names:
        labels = table.labels(name)
        found = [read_period(text) for text in labels.texts[:LOOKED_AT]]
        if share_of_rows(labels, [bool(each) and each[0] in (QUARTERLY, WEEKLY) for each in found]) > 0.8:
            return (name,)
        if header_words(name) & PERIOD_WORDS and share_of_rows(labels, [bool(each) for each in found]) > 0.8:
            in_years.append(name)
    places = [name for name in table.names if header_words(name) & OF_YEAR.keys()]
    return (years[0], places[0]) if years and places else () if has_months else tuple(in_years[:1])
