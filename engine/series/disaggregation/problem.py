"""Low-frequency values and indicators, checked and lined up as arrays."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ....config.calendar import MONTHLY, WEEKLY
from ....config.errors import InputError
from ...numerics.arrays import Floats, Ints, Mask
from ..day_index import (
    WEEK,
    any_regular,
    day_periods,
    day_spans,
    days_in,
    is_in_months,
    notes_on_dates,
    noun_of,
)
from ..period_index import calendar_of, numbers, periods
from .options import Options
from .spread import Spread

_DAYS_IN_YEAR = 365
_MONTHS, _DAYS = {"quarter": 3, "month": 1}, {"week": WEEK, "day": 1}


@dataclass(frozen=True)
class Benchmarks:
    """Weighted sums, over spans that are in order, of a series of `size` periods."""

    size: int
    labels: pd.Index
    values: Floats
    start: Ints
    """Each span's first period. A span overhangs the series only where its weights are zero."""
    length: Ints
    weights: Floats
    """(benchmark, period of its span), padded with zeros."""
    variances: Floats
    """Zero for a binding benchmark."""

    def __len__(self) -> int:
        return len(self.values)

    @property
    def overlap(self) -> bool:
        """Two share a week that straddles their edge."""
        return bool((self.start[1:] < (self.start + self.length)[:-1]).any())

    @cached_property
    def matrix(self) -> Floats:
        """C: (benchmark, period)."""
        row, offset = np.nonzero(self.weights)
        matrix = np.zeros((len(self), self.size))
        matrix[row, self.start[row] + offset] = self.weights[row, offset]
        return matrix

    def only(self, kept: Mask) -> "Benchmarks":
        fields = ("labels", "values", "start", "length", "weights", "variances")
        return replace(self, **{name: getattr(self, name)[kept] for name in fields})


@dataclass(frozen=True)
class Problem:
    index: pd.PeriodIndex
    benchmarks: Benchmarks
    indicators: Floats
    """(period, indicator); there may be none."""
    names: tuple[str, ...]
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def per_year(self) -> int:
        return _DAYS_IN_YEAR // days if (days := days_in(self.index)) else calendar_of(self.index).per_year

    @property
    def season(self) -> int:
        """For an ARIMA model: days have the week, and weeks have none that could be fitted."""
        return WEEK // days if (days := days_in(self.index)) else self.per_year


def pose(low: pd.Series, indicators: pd.Series | pd.DataFrame | None, options: Options) -> Problem:
    """Line the benchmarks up with the indicators' periods, or else with the periods that `to` asks for."""
    if not isinstance(low, pd.Series):
        raise InputError(f"low is a {type(low).__name__}. Give a pandas Series on periods.")
    first, last = day_spans(low.index, "the low-frequency series")
    order = np.argsort(first, kind="stable")
    low, first, last = low.iloc[order], first[order], last[order]
    if (overlap := first[1:] <= last[:-1]).any():
        at = int(overlap.argmax())
        raise InputError(
            f"The benchmarks for {low.index[at]} and {low.index[at + 1]} overlap. Keep one of the two."
        )
    frame = _as_frame(indicators)
    if frame is None:
        index = _spanned(first, last, options.to)
        values, names, notes = np.empty((len(index), 0)), (), []
    else:
        index, values, notes = _indicators(frame, options.to)
        names = tuple(str(name) for name in frame.columns)
    given = _benchmarks(low, first, last, index, options.conversion)
    notes += notes_on_dates(low.index, "the low-frequency series")
    missing = np.isnan(given.values)
    if missing.all():
        raise InputError("The low-frequency series has no values. Give at least one benchmark.")
    if missing.any():
        notes.append(f"There is no benchmark for {listed(given.labels[missing])}: no total is imposed there.")
    benchmarks, left_out = _covered(given.only(~missing), index, options.trim)
    return Problem(index, benchmarks, values, names, tuple(notes), left_out)


def listed(labels: pd.Index) -> str:
    shown = ", ".join(str(label) for label in labels[:4])
    return shown if len(labels) <= 4 else f"{shown} and {len(labels) - 4} more"


def _as_frame(indicators: object) -> pd.DataFrame | None:
    if isinstance(indicators, pd.Series):
        return indicators.to_frame("indicator" if indicators.name is None else indicators.name)
    if isinstance(indicators, pd.DataFrame):
        return indicators if indicators.shape[1] else None
    if indicators is not None:
        kind = type(indicators).__name__
        raise InputError(f"indicators is a {kind}. Give a pandas Series or DataFrame on periods, or None.")
    return None


def _spanned(first_day: Ints, last_day: Ints, to: str | None) -> pd.PeriodIndex:
    """Without `to`, the next frequency up."""
    if to in _DAYS or (to is None and not is_in_months(first_day, last_day)):
        length, start = _DAYS[to or "day"], first_day[:1].astype("datetime64[D]")
        start = (start if length == 1 else WEEKLY.first_days(WEEKLY.periods_of(start))).astype(int)[0]
        return day_periods(start, length, (last_day[-1] - start) // length + 1)
    first, last = (MONTHLY.periods_of(days.astype("datetime64[D]")) for days in (first_day, last_day))
    lengths = last - first + 1
    in_quarters = (lengths > 3).all() and not (np.r_[lengths, first - first[0]] % 3).any()
    months = _MONTHS[to or ("quarter" if in_quarters else "month")]
    return periods(int(first[0]), months, -int((first[0] - last[-1] - 1) // months))


def _indicators(frame: pd.DataFrame, to: str | None) -> tuple[pd.PeriodIndex, Floats, list[str]]:
    index, values = any_regular(frame, "the indicators")
    unit = noun_of(index)
    if to not in (None, unit):
        raise InputError(f"The indicators are in {unit}s, but `to` asks for something else. Leave `to` out.")
    if np.isnan(values).any():
        period, column = np.argwhere(np.isnan(values))[0]
        raise InputError(
            f'The indicator "{frame.columns[column]}" has no value for {index[period]}. '
            f"Fill it in: an indicator needs every {unit} from its first to its last."
        )
    notes = notes_on_dates(frame.index, "the indicators")
    if len(frame) > len(index) and frame.notna().to_numpy().sum() > values.size:
        notes.append(f"The indicators' spans differ: the result covers {index[0]} to {index[-1]}, as all do.")
    return index, values, notes


def _benchmarks(
    low: pd.Series, first: Ints, last: Ints, index: pd.PeriodIndex, conversion: str | Floats
) -> Benchmarks:
    unit, spread = noun_of(index), Spread.of(first, last, index)
    snapshots = isinstance(conversion, str) and conversion in ("first", "last") and spread.is_whole.all()
    is_short = spread.shares.sum(axis=1) <= 1 + 1e-9
    if is_short.all() and not (snapshots and (first[1:] > last[:-1] + 1).any()):
        raise InputError(
            f"The benchmarks are no longer than the {unit}s they should be split into. "
            "Give the low-frequency series first, and indicators or a `to` of a higher frequency."
        )
    if not (days_in(index) or spread.is_whole.all()):
        raise InputError(
            f"The benchmark for {low.index[int(spread.is_whole.argmin())]} is not made of whole {unit}s "
            "of the indicators' calendar. Use months, or quarters that start when the benchmarks do."
        )
    values, weights = numbers(low, "the low-frequency series"), spread.weights(conversion, unit)
    return Benchmarks(len(index), low.index, values, spread.start, spread.length, weights, np.zeros(len(low)))


def _covered(given: Benchmarks, index: pd.PeriodIndex, trim: bool) -> tuple[Benchmarks, tuple[str, ...]]:
    """The benchmarks that the indicators cover. Only the one in which they start is dropped unasked."""
    position = given.start[:, None] + np.arange(given.weights.shape[1])
    covered = ~((given.weights != 0) & ((position < 0) | (position >= given.size))).any(axis=1)
    if covered.all():
        return given, ()
    starts_inside = (given.start < 0) & (given.start + given.length > 0)
    runs = f"from {index[0]} to {index[-1]}"
    if not covered.any():
        raise InputError(
            f"The indicator is too short: it runs {runs} and covers none of the benchmarks, "
            f"{given.labels[0]} to {given.labels[-1]}, in full. Give a longer one."
        )
    if not trim and (beyond := ~covered & ~starts_inside).any():
        raise InputError(
            f"The indicator is too short: it runs {runs} and does not cover the benchmarks for "
            f"{listed(given.labels[beyond])}. Extend it, or leave those out with trim=True (--trim)."
        )
    warning = (
        f"The indicator runs {runs}, so the benchmarks for {listed(given.labels[~covered])} were not used."
    )
    return given.only(covered), (warning,)
