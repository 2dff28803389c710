"""What each column of an unknown file of returns appears to be."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....config.errors import InputError
from ....config.survey import MOST_VARIABLES
from ....engine.numerics.arrays import Ints
from ..reading.header import is_figure, unnamed
from ..reading.labels import Labels, combinations
from ..reading.layout import is_value
from ..reading.stray_rows import skip_undated
from ..reading.table import Table
from .clues import LOOKED_AT, count_distinct, header_words
from .periods import PERIOD_WORDS, YEAR_WORDS, find_period

_MOST_GROUPS = 40
_TOP_HEADING = "heading 1"

# Words in headers, in the languages whose months are read.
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
    period = given.period or find_period(table)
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
        variable_column = next((name for name in unit if header_words(name) & _VARIABLE), None)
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
    return not (
        header_words(name) & (YEAR_WORDS | PERIOD_WORDS)
        and count_distinct([dated, labels.codes]) == count_distinct([dated])
    )


def _holds_figures(labels: Labels) -> bool:
    """Markers of missing values may fill many rows, but are few as texts."""
    texts = [text for text in labels.texts[:LOOKED_AT] if text]
    figures = [
        is_value(text) and any(map(str.isdigit, text)) and not re.search(r"\d[-/:]\d", text) for text in texts
    ]
    return 2 * sum(figures) > len(texts)


def _is_code(table: Table, name: str) -> bool:
    texts = [text for text in table.labels(name).texts[:LOOKED_AT] if is_figure(text)]
    whole = all(re.fullmatch(r"\d+(\.0)?", text) for text in texts)
    named = header_words(name) & (_CODE | _GROUP) and not header_words(name) & {
        "per",
        "price",
        "cost",
        "value",
        "count",
    }
    return whole and bool(named or any(re.match(r"0\d", text) for text in texts))


def _repeats(table: Table, dated: Ints, key: Sequence[str]) -> int:
    return len(table) - count_distinct([dated, *(table.labels(name).codes for name in key)])


def _find_key(
    table: Table, dated: Ints, fixed: list[str], codes: list[str], figures: list[str]
) -> tuple[str, ...]:
    """The fewest columns that tell a month's rows apart, preferring those on the left."""
    months = count_distinct([dated])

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
    for name in sorted(key, key=lambda name: (bool(header_words(name) & _CODE), -table.names.index(name))):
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
    named = [name for name in [*parts[::-1], *filter(is_coarse, others)] if header_words(name) & _GROUP]
    return next(iter(named + [name for name in parts if not header_words(name) & _CODE]), None)


def _find_variables(table: Table, figures: list[str], key: Sequence[str]) -> tuple[str, ...]:
    """A figure that never changes within a series, such as a route's length, is not a return."""
    series = combinations([table.labels(name) for name in key])[0]
    count = count_distinct([series])

    def moves(name: str) -> bool:
        """An item that is mostly nil has little chance to."""
        labels = table.labels(name)
        nil = labels.where(lambda text: not text.strip("0.,")).mean() > 0.5
        return count_distinct([series, labels.codes]) > count + (0 if nil else len(table) // 100)

    moving = list(filter(moves, figures))
    if not figures:
        raise InputError(f"{table.place}: no column seems to hold figures. Name each with --variable.")
    return tuple((moving if len(table) >= 6 * count else figures) or figures)[:MOST_VARIABLES]
