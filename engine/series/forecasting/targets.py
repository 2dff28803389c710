"""Targets as users write them, such as `sum(2025) = 1200 ± 30`, turned into linear restrictions."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ....config.calendar import BY_MONTHS, MONTHLY, SPAN_FORMS, read_span, span_label
from ....config.errors import InputError, did_you_mean
from ...numerics.arrays import Floats
from ..period_index import calendar_of, numbers, spans

Targets = str | Mapping[Any, Any] | pd.Series | pd.DataFrame | Iterable[Any] | None

_EXAMPLES = 'Write it as "2025-12 = 7", "sum(2025) = 1200 ± 30" or "2025-12 - 2025-06 = 5".'
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_TERM = re.compile(
    rf"""\s*(?P<sign>[-+])?\s*(?:(?P<factor>{_NUMBER})\s*\*\s*)?(?:
        (?P<function>[a-z]+)\s*\((?P<span>[^()]*)\)
        | (?P<period>[12]\d{{3}}(?:-?Q\d|[-M]\d\d?))(?![\d.])
        | (?P<number>{_NUMBER})
    )\s*""",
    re.VERBOSE | re.IGNORECASE,
)
_ERROR = re.compile(rf"(?:±|\+/?-)\s*(?P<size>{_NUMBER})\s*(?P<percent>%)?\s*$", re.IGNORECASE)


@dataclass(frozen=True)
class Target:
    """known + Σ weight · (the variable's value at that step) = value, give or take `std_error`."""

    text: str
    variable: int
    weights: dict[int, float]
    """By step ahead, counted from 0."""
    known: float
    """What observed periods contribute to the left side."""
    value: float
    std_error: float


@dataclass(frozen=True)
class History:
    index: pd.PeriodIndex
    values: Floats
    """(period, variable)."""
    names: tuple[str, ...]

    @property
    def fiscal_shift(self) -> int:
        """Months by which a fiscal calendar's 2025, or 2025Q1, starts after January 2025."""
        return pd.Period("2025Q1", self.index.freqstr.replace("Y-", "Q-")).asfreq("M", "start").ordinal - 660


def parse_targets(targets: Targets, history: History) -> list[Target]:
    return [_parse(text, history) for text in _texts(targets, history)]


def _texts(targets: Targets, history: History) -> Iterator[str]:
    if isinstance(targets, str):
        yield targets
    elif isinstance(targets, pd.Series):
        yield from _other_forecast(targets.to_frame("value"), history)
    elif isinstance(targets, pd.DataFrame):
        yield from _other_forecast(targets, history)
    elif isinstance(targets, Mapping):
        for left, right in targets.items():
            yield f"{left} = {' ± '.join(map(str, right)) if isinstance(right, tuple) else right}"
    elif isinstance(targets, Iterable):
        for target in targets:
            yield from _texts(target, history)
    elif targets is not None:
        raise InputError(f"{targets!r} is not a target. {_EXAMPLES}")


def _other_forecast(frame: pd.DataFrame, history: History) -> Iterator[str]:
    if "value" not in frame:
        raise InputError('Another forecast needs a column "value", and may have "std_error" and "variable".')
    frame = frame[frame["value"].notna()]
    figures = np.nan_to_num(numbers(frame.reindex(columns=["value", "std_error"]), "the other forecast"))
    names = [f"{name}: " for name in frame["variable"]] if "variable" in frame else [""] * len(frame)
    months = zip(*spans(frame.index, "the other forecast"), strict=True)
    for name, (first, last), (value, error) in zip(names, months, figures.tolist(), strict=True):
        if last - first + 1 != calendar_of(history.index).months:
            raise InputError(
                f"The other forecast's period {span_label(first, last)} is not one of the history's. "
                f'Write it as a target, as in "sum({span_label(first, last)}) = {value:g}".'
            )
        fiscal = f"sum({MONTHLY.label(first)}/{MONTHLY.label(last)})"
        period = fiscal if history.fiscal_shift else span_label(first, last)
        yield f"{name}{period} = {value!r}" + (f" ± {error!r}" if error else "")


def _parse(text: str, history: History) -> Target:
    try:
        name, _, equation = text.rpartition(":")
        variable = _variable(name.strip(), history.names)
        equation = equation.replace("−", "-")
        if error := _ERROR.search(equation):
            equation = equation[: error.start()]
        if equation.count("=") != 1:
            raise InputError(f"it needs one equals sign. {_EXAMPLES}")
        left, right = equation.split("=")
        weights, known = _side(left, history, variable, years_are_periods=True)
        moved, value = _side(right, history, variable, years_are_periods=False)
        for step, weight in moved.items():
            weights[step] -= weight
        if not any(weights.values()):
            raise InputError(f"it involves no period after {history.index[-1]}, where the history ends.")
        std_error = float(error["size"]) * (abs(value) / 100 if error["percent"] else 1) if error else 0.0
        if error and error["percent"] and moved:
            raise InputError("a percentage needs a known right side. Give the standard error as a number.")
        if moved:  # with future periods on both sides, the target is that their difference is zero
            known, value = known - value, 0.0
        if not np.isfinite([value, known, std_error * std_error, *weights.values()]).all():
            raise InputError("a number in it is too large.")
    except InputError as problem:
        raise InputError(f'Target "{text}": {problem}') from None
    return Target(text.strip(), variable, dict(weights), known, value, std_error)


def _variable(name: str, names: tuple[str, ...]) -> int:
    if name in names:
        return names.index(name)
    if name:
        raise InputError(f'there is no variable "{name}".{did_you_mean(name, names)}')
    if len(names) > 1:
        raise InputError(f'say which variable it is about, by starting with "{names[0]}: ".')
    return 0


def _side(
    text: str, history: History, variable: int, years_are_periods: bool
) -> tuple[defaultdict[int, float], float]:
    """One side of the equation: its weights on future steps, and its known part."""
    weights, known, place = defaultdict[int, float](float), 0.0, 0
    while place < len(text) or not place:
        term = _TERM.match(text, place)
        if not term or (place and not term["sign"]):
            rest = text[place:].strip()
            raise InputError(
                f'"{rest}" cannot be read. {_EXAMPLES}' if rest else f"a side is empty. {_EXAMPLES}"
            )
        place = term.end()
        factor = float(term["factor"] or 1) * (-1 if term["sign"] == "-" else 1)
        if term["number"] and not (years_are_periods and read_span(term["number"])):
            known += factor * float(term["number"])
            continue
        rows, weight = _rows(
            term["function"], term["span"] or term["period"] or term["number"] or "", history
        )
        for row in rows:
            if row >= len(history.index):
                weights[row - len(history.index)] += factor * weight
            elif row < 0 or np.isnan(history.values[row, variable]):
                raise InputError(f"it needs {history.index[0] + row}, for which the history has no value.")
            else:
                known += factor * weight * history.values[row, variable]
    return weights, known


def _rows(function: str | None, text: str, history: History) -> tuple[range, float]:
    """The rows that a term covers, counted from the history's first, and the weight of each."""
    if function is not None and function.lower() not in ("sum", "mean"):
        raise InputError(f'there is no function "{function}". Use sum or mean.')
    if (span := read_span(text)) is None:
        raise InputError(f'"{text}" is not a period. {SPAN_FORMS}')
    months = calendar_of(history.index).months
    shift = 0 if re.search(r"[-M]\d", text, re.IGNORECASE) else history.fiscal_shift
    origin = history.index[0].asfreq("M", "start").ordinal - shift
    (start, early), (stop, late) = divmod(span[0] - origin, months), divmod(span[1] + 1 - origin, months)
    if early or late:
        raise InputError(
            f"the history is in {BY_MONTHS[months].noun}s, and {text} is not made of whole ones."
        )
    if function is None and stop - start > 1:
        raise InputError(
            f"{text} is {stop - start} {BY_MONTHS[months].noun}s. Write sum({text}) or mean({text})."
        )
    return range(start, stop), 1 / (stop - start) if (function or "").lower() == "mean" else 1.0
