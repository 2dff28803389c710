"""What each column of an unknown file of returns appears to be."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
import pandas as pd

from ....config.calendar import MONTHLY, QUARTERLY, WEEKLY, read_period
from ....config.errors import InputError
from ....config.survey import MOST_VARIABLES
from ....engine.arrays import Ints
from ..reading.dates import NOT_A_MONTH, read_month_of_year, read_months, read_year
from ..reading.frequencies import OF_YEAR, likely_calendar
from ..reading.header import is_figure, unnamed
from ..reading.labels import Labels, combinations
from ..reading.layout import is_dated, is_part_of_year, is_value, is_year
from ..reading.stray_rows import skip_undated
from ..reading.table import Table
from ..reading.text import listed, plain

_MOST_GROUPS = 40
_LOOKED_AT = 2_000
_TOP_HEADING = "heading 1"

# Words in headers, in the languages whose months are read.
_YEAR = {"year", "yr", "ano", "anio", "anyo", "annee", "jahr"}
_MONTH = {"month", "mes", "mois", "monat", "period", "periodo", "periode"}
_PERIOD = _MONTH | set(OF_YEAR) | {"date", "fecha", "data", "datum", "time", "zeit", "ym"}
_GROUP = {
    "group",
    "grupo",
    "groupe",
    "gruppe",
    "species",
    "especie",
    "espece",
    "tierart",
    "sector",
    "class",
    "clase",
    "classe",
    "type",
    "tipo",
    "category",
    "categoria",
    "product",
    "producto",
    "produto",
    "stratum",
}
_VARIABLE = {"variable", "variavel", "indicator", "indicador", "indicateur", "measure", "merkmal", "concepto"}
_CODE = {
    "id",
    "unit",
    "code",
    "cod",
    "codigo",
    "key",
    "unidad",
    "unidade",
    "unite",
    "einheit",
    "abattoir",
    "plant",
    "establishment",
    "establecimiento",
    "betrieb",
    "firm",
    "municipio",
    "departamento",
    "region",
    "state",
    "sex",
    "sexo",
}


@dataclass(frozen=True)
class Roles:
    """Any of the first four may be given by the user, and the rest is then worked out."""

    unit: tuple[str, ...] = ()
    group: str | None = None
    period: tuple[str, ...] = ()
    variables: tuple[str, ...] = ()
    """Columns or, with `variable_column`, values in it."""
    variable_column: str | None = None
    value_column: str | None = None

    @property
    def columns(self) -> list[str]:
        measures = (self.variable_column, self.value_column) if self.variable_column else self.variables
        return [name for name in (*self.unit, self.group, *self.period, *measures) if name]


def find_roles(table: Table, given: Roles) -> Roles:
    if not table.is_reshaped and not given.period:
        _refuse_mixed_frequencies(table)
    period = given.period or (table.is_reshaped and _named_period(table)) or _find_period(table)
    skip_undated(table, period, table.names[:1], table.names)
    dated = combinations([table.labels(name) for name in period])[0]
    taken = {table.name_of(name) for name in (*period, *given.columns)}
    others = [name for name in table.names if name not in taken and _says_something(table, name, dated)]
    figures = [name for name in others if _holds_figures(table.labels(name)) and not _is_code(table, name)]
    figures = [] if table.is_reshaped else figures
    if table.is_reshaped and not (given.group or given.unit) and table.has(_TOP_HEADING):
        is_coarse = len(table.labels(_TOP_HEADING).texts) <= _MOST_GROUPS
        given = replace(given, group=_TOP_HEADING if is_coarse else None)
        others = [name for name in others if name != given.group]
    fixed = [name for name in (given.group, given.variable_column) if name]
    unit = given.unit or _find_key(table, dated, fixed, [n for n in others if n not in figures], figures)
    figures = [name for name in figures if name not in unit]
    key = [*fixed, *unit]
    variable_column = given.variable_column
    if not variable_column and len(figures) == 1 and len(unit) > 1 and not given.unit:
        variable_column = next((name for name in unit if _words(name) & _VARIABLE), None)
    unit = tuple(name for name in unit if name != variable_column)
    group = given.group or _find_group(
        table, () if given.unit else unit, [n for n in others if n not in unit]
    )
    unit = tuple(name for name in unit if name != group)
    if not given.unit and not _never_blank(table, unit):  # as in a total, whose finer levels are blank
        spare = [n for n in others if n not in (*key, *figures, group) and _never_blank(table, [n])]
        unit = (*spare[:1], *unit)
    if variable_column:
        variables = (
            given.variables or tuple(filter(None, table.labels(variable_column).texts))[:MOST_VARIABLES]
        )
        return Roles(unit, group, period, variables, variable_column, given.value_column or figures[0])
    variables = given.variables or _find_variables(table, figures, key)
    return Roles(unit, group, period, variables)


def _words(name: str) -> set[str]:
    return set(re.findall("[a-z]+", plain(re.sub("([a-z])([A-Z])", r"\1 \2", name))))


def _share(labels: Labels, passed: Sequence[bool]) -> float:
    """Of the filled rows, among those with the first few distinct texts."""
    rows = np.bincount(labels.codes)[: len(passed)] * np.array([bool(t) for t in labels.texts[: len(passed)]])
    return float(rows @ np.array(passed) / max(rows.sum(), 1))


def _named_period(table: Table) -> tuple[str, ...]:
    """As a draft's settings name the parts of a wide table."""
    if not table.has("period"):
        return ("year", *[name for name in OF_YEAR if table.has(name)][:1]) * table.has("year")
    has_years = any(_are(is_dated, table, "period")) or any(_are(is_year, table, "period"))
    return ("year", "period") if table.has("year") and not has_years else ("period",)


def _find_period(table: Table) -> tuple[str, ...]:
    """Of the columns that read as months, the first that is named like one; else a year and a month."""
    months, years, of_year = [], [], []
    for name in table.names:
        labels = table.labels(name)
        texts, words = labels.texts[:_LOOKED_AT], _words(name)
        # A count of 45000 is a valid day in a spreadsheet, so bare figures need the header's word.
        bare = any(re.fullmatch(r"\d{5}|\d+\.\d+", text) for text in texts) and not words & _PERIOD
        readings = zip(texts, read_months(texts, None), strict=True)
        readable = [isinstance(r, int) or (r != NOT_A_MONTH and not text.isdecimal()) for text, r in readings]
        if _share(labels, readable) > 0.8 and not bare:
            months.append(name)
        if words & _YEAR and _share(labels, [isinstance(read_year(t), int) for t in texts]) > 0.8:
            years.append(name)
        if words & _PERIOD and _share(labels, [isinstance(read_month_of_year(t), int) for t in texts]) > 0.8:
            of_year.append(name)
    named = [name for words in (_MONTH, _PERIOD) for name in months if _words(name) & words]
    of_year = [name for name in of_year if not _words(name) & OF_YEAR.keys()]
    if years and of_year and not (named and _words(named[0]) & _MONTH):
        return years[0], of_year[0]
    if not named and (other := _find_other_period(table, years, bool(months))):
        return other
    if not months:
        if without_year := [
            n for n in table.names if _share(table.labels(n), _are(is_part_of_year, table, n)) > 0.8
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
    return [bool(test(text)) for text in table.labels(name).texts[:_LOOKED_AT]]


def _refuse_mixed_frequencies(table: Table) -> None:
    for name in table.names:
        labels = table.labels(name)
        if _share(labels, _are(read_period, table, name)) < 0.8 or len(labels.texts) > _LOOKED_AT:
            continue
        months = np.array([found[0].months if (found := read_period(text)) else 99 for text in labels.texts])[
            labels.codes
        ]
        if len(np.unique(months[months < 99])) > 1:
            finest = months.argmin()
            others = [
                n
                for n in table.names
                if n != name and _distinct([months, table.labels(n).codes]) == _distinct([months])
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
        found = [read_period(text) for text in labels.texts[:_LOOKED_AT]]
        if _share(labels, [bool(each) and each[0] in (QUARTERLY, WEEKLY) for each in found]) > 0.8:
            return (name,)
        if _words(name) & _PERIOD and _share(labels, [bool(each) for each in found]) > 0.8:
            in_years.append(name)
    places = [name for name in table.names if _words(name) & OF_YEAR.keys()]
    return (years[0], places[0]) if years and places else () if has_months else tuple(in_years[:1])


def find_frequency(table: Table, period: Sequence[str]) -> str:
    if len(period) == 1:
        labels = [f"2020-{text}" if is_part_of_year(text) else text for text in table.dates(period[0])]
        return likely_calendar(labels).frequency
    named = (OF_YEAR[word] for word in _words(period[1]) & OF_YEAR.keys())
    years, places = (table.labels(name).texts for name in period)
    marked = (found[0] for text in places if not text.isdecimal() and (found := read_period(f"2020-{text}")))
    is_four_a_year = set(places) == set("1234") and len(years) > 2
    return next(chain(named, marked), QUARTERLY if is_four_a_year else MONTHLY).frequency


def _says_something(table: Table, name: str, dated: Ints) -> bool:
    """Not empty, not a count of the rows, and not the period over again."""
    labels = table.labels(name)
    if not any(labels.texts) or (name == unnamed(0) and _holds_figures(labels)):
        return False
    all_differ = (
        len(labels.texts) == len(table) > 12 and dated.any() and all(map(str.isdecimal, labels.texts))
    )
    if all_differ and (np.diff(labels.array().astype(float)) == 1).all():
        return False
    return not (_words(name) & (_YEAR | _PERIOD) and _distinct([dated, labels.codes]) == _distinct([dated]))


def _holds_figures(labels: Labels) -> bool:
    """Markers of missing values may fill many rows, but are few as texts."""
    texts = [text for text in labels.texts[:_LOOKED_AT] if text]
    figures = [
        is_value(text) and any(map(str.isdigit, text)) and not re.search(r"\d[-/:]\d", text) for text in texts
    ]
    return 2 * sum(figures) > len(texts)


def _is_code(table: Table, name: str) -> bool:
    texts = [text for text in table.labels(name).texts[:_LOOKED_AT] if is_figure(text)]
    whole = all(re.fullmatch(r"\d+(\.0)?", text) for text in texts)
    named = _words(name) & (_CODE | _GROUP) and not _words(name) & {"per", "price", "cost", "value", "count"}
    return whole and bool(named or any(re.match(r"0\d", text) for text in texts))


def _distinct(columns: Sequence[Ints]) -> int:
    codes = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        codes = pd.factorize(codes * (int(column.max()) + 1) + column)[0]
    return int(codes.max()) + 1


def _repeats(table: Table, dated: Ints, key: Sequence[str]) -> int:
    return len(table) - _distinct([dated, *(table.labels(name).codes for name in key)])


def _find_key(
    table: Table, dated: Ints, fixed: list[str], codes: list[str], figures: list[str]
) -> tuple[str, ...]:
    """The fewest columns that tell a month's rows apart, preferring those on the left."""
    months = _distinct([dated])

    def recurs(name: str) -> bool:
        """Units come back month after month, as remarks and measurements do not."""
        return months < 3 or 1.5 * len(table.labels(name).texts) <= len(table)

    key = [name for name in codes if recurs(name)] or codes
    if (not key or _repeats(table, dated, fixed + key) > len(table) / 10) and len(figures) > 1:
        # Codes that nothing marks as such stand before the measurements.
        for name in figures[:-1]:
            if not recurs(name) or (key and _repeats(table, dated, fixed + key) <= len(table) / 10):
                break
            key.append(name)
    if not key:
        raise InputError(f"{table.place}: no column seems to name the unit. Name it with --unit.")
    key.sort(key=table.names.index)
    fewest = _repeats(table, dated, fixed + key)
    for name in sorted(key, key=lambda name: (bool(_words(name) & _CODE), -table.names.index(name))):
        rest = [other for other in key if other != name]
        # A remark that happens to tell two duplicates apart is not part of the key.
        if _never_blank(table, rest) and _repeats(table, dated, fixed + rest) <= fewest + len(table) // 1000:
            key = rest
    return tuple(key)


def _never_blank(table: Table, key: Sequence[str]) -> bool:
    blank = [table.labels(name).where(lambda text: not text) for name in key]
    return bool(key) and np.logical_and.reduce(blank).mean() < 0.001


def _find_group(table: Table, key: Sequence[str], others: Sequence[str]) -> str | None:
    """A column of few values, never blank: one named like a group, or else the coarsest part of the key."""

    def is_coarse(name: str) -> bool:
        texts = table.labels(name).texts
        return len(texts) <= _MOST_GROUPS and _never_blank(table, [name])

    def is_own_kind(name: str) -> bool:
        """The two ends of a route draw on the same names, and are one unit."""
        texts = set(table.labels(name).texts)
        shared = [texts & set(table.labels(other).texts) for other in key if other != name]
        return not any(text and not is_figure(text) for common in shared for text in common)

    parts = [name for name in key if len(key) > 1 and is_coarse(name) and is_own_kind(name)]
    parts = [name for name in parts if len(table.labels(name).texts) > 1]
    parts.sort(key=lambda name: len(table.labels(name).texts))
    named = [name for name in [*parts[::-1], *filter(is_coarse, others)] if _words(name) & _GROUP]
    return next(iter(named + [name for name in parts if not _words(name) & _CODE]), None)


def _find_variables(table: Table, figures: list[str], key: Sequence[str]) -> tuple[str, ...]:
    """A figure that never changes within a series, such as a route's length, is not a return."""
    series = combinations([table.labels(name) for name in key])[0]
    count = _distinct([series])

    def moves(name: str) -> bool:
        """An item that is mostly nil has little chance to."""
        labels = table.labels(name)
        nil = labels.where(lambda text: not text.strip("0.,")).mean() > 0.5
        return _distinct([series, labels.codes]) > count + (0 if nil else len(table) // 100)

    moving = list(filter(moves, figures))
    if not figures:
        raise InputError(f"{table.place}: no column seems to hold figures. Name each with --variable.")
    return tuple((moving if len(table) >= 6 * count else figures) or figures)[:MOST_VARIABLES]
