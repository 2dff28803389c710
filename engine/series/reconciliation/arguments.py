"""The arguments of `reconcile`, checked and turned into arrays."""

from collections.abc import Hashable, Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ....config.calendar import ANNUAL
from ....config.errors import InputError, did_you_mean
from ....config.rules import Rule, parse_rule
from ...numerics.arrays import Floats, Ints
from ..day_index import day_spans
from ..period_index import numbers

Rules = str | Iterable[str] | Mapping[str, str]
BySeries = float | Mapping[Hashable, float] | pd.Series | pd.DataFrame
Spans = bool | str | Iterable[Any]

_WHAT = "the series"


def series_of(frame: object) -> tuple[dict[str, int], Floats]:
    """Each series' column, and the values (period, series)."""
    if not isinstance(frame, pd.DataFrame) or frame.empty:
        raise InputError("There are no series. Give a DataFrame with a row a period, and a column a series.")
    for labels in (frame.index, frame.columns.map(str)):
        if labels.has_duplicates:
            raise InputError(f'"{labels[labels.duplicated()][0]}" appears twice in the series. Keep one.')
    return {str(name): at for at, name in enumerate(frame.columns)}, numbers(frame, _WHAT)


def parse_rules(rules: Rules, names: Mapping[str, int]) -> list[Rule]:
    """One with no name is known by its text."""
    texts = [rules] if isinstance(rules, str) else rules
    if not isinstance(texts, Iterable):
        raise InputError(f'rules is {rules!r}. Give a list of rules, such as ["north + south = nation"].')
    parsed = []
    for name, text in texts.items() if isinstance(texts, Mapping) else ((text, text) for text in texts):
        try:
            parsed.append(parse_rule(str(name), str(text), names))
        except ValueError as error:
            raise InputError(f'The rule "{str(name)[:200]}": {error}') from None
    if not parsed:
        raise InputError('There are no rules. Give at least one, such as "north + south = nation".')
    return parsed


def by_cell(
    given: BySeries | None, default: float, frame: pd.DataFrame, names: Mapping[str, int], what: str
) -> Floats:
    """(period, series), from one number, numbers by series, or a DataFrame of any cells."""
    cells = np.full(frame.shape, default)
    if isinstance(given, pd.DataFrame):
        places = frame.index.map(str).get_indexer(given.index.map(str))
        rows = [
            period_rows(frame.index, label, what) if place < 0 else np.array([place])
            for label, place in zip(given.index, places, strict=True)
        ]
        columns = np.array([column_of(name, names, what) for name in given.columns], int)
        for own, values in zip(rows, numbers(given, what), strict=True):
            cells[np.ix_(own, columns)] = np.where(np.isnan(values), cells[np.ix_(own, columns)], values)
    elif isinstance(given, Mapping | pd.Series):
        for name, value in given.items():
            cells[:, column_of(name, names, what)] = _number(value, what)
    elif given is not None:
        cells[:] = _number(given, what)
    return cells


def fixed_cells(fixed: Iterable[Any], frame: pd.DataFrame, names: Mapping[str, int]) -> np.ndarray:
    cells = np.zeros(frame.shape, bool)
    for item in [fixed] if isinstance(fixed, str) else fixed or ():
        if isinstance(item, tuple | list) and len(item) == 2:
            cells[period_rows(frame.index, item[0], "fixed"), column_of(item[1], names, "fixed")] = True
        else:
            cells[:, column_of(item, names, "fixed")] = True
    return cells


def column_of(name: object, names: Mapping[str, int], what: str) -> int:
    if str(name) not in names:
        raise InputError(f'{what}: there is no series "{name}".{did_you_mean(str(name), names)}')
    return names[str(name)]


def period_rows(index: pd.Index, label: Any, what: str) -> Ints:
    """Those of a period, or of a span. A week belongs where its middle day does."""
    if len(same := np.flatnonzero(index.map(str) == str(label))):
        return same
    (first,), (last,) = day_spans(pd.Index([label]), what)
    middle = np.add(*day_spans(index, _WHAT)) // 2
    if not len(rows := np.flatnonzero((first <= middle) & (middle <= last))):
        raise InputError(f"{what}: {label} holds none of the periods, {index[0]} to {index[-1]}.")
    return rows


def kept_spans(keep_sums: Spans, index: pd.Index) -> tuple[dict[str, Ints], list[str]]:
    """The rows of each span over which sums are kept; and notes."""
    if not isinstance(keep_sums, bool | np.bool_):
        labels = [keep_sums] if isinstance(keep_sums, str) else list(keep_sums)
        spans = {str(label): period_rows(index, label, "keep_sums") for label in labels}
        if spans and len(np.unique(rows := np.concatenate(list(spans.values())))) < len(rows):
            raise InputError("keep_sums: two of the spans overlap. Give each period to one of them.")
        return spans, []
    if not keep_sums:
        return {}, []
    first, last = day_spans(index, _WHAT)
    year = ANNUAL.periods_of(((first + last) // 2).astype("datetime64[D]")) + ANNUAL.year_and_nth(0)[0]
    if isinstance(index, pd.PeriodIndex) and index.freqstr.startswith("Q"):
        year = index.qyear.to_numpy()  # which follows a fiscal calendar
    years = {str(each): np.flatnonzero(year == each) for each in np.unique(year)}
    days = last - first + 1
    partial = [name for name, rows in years.items() if days[rows].sum() + days[rows].min() // 2 < 365]
    note = f"No annual sums were kept for {', '.join(partial)}, of which only a part is given."
    return {name: rows for name, rows in years.items() if name not in partial}, [note] * bool(partial)


def _number(value: Any, what: str) -> float:
    if not isinstance(value, Real) or np.isnan(float(value)):
        raise InputError(f"{what} has {value!r}. Give a number, or numbers by series.")
    return float(value)
