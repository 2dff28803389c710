"""Benchmarking a survey's series, each on its own, to annual figures."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import pandas as pd

from ...config.calendar import MONTHLY, Calendar, span_label
from ...config.errors import InputError
from ..arrays import Floats, Ints
from ..period_index import periods
from .options import METHODS, Options
from .problem import Benchmarks, Problem, conversion_weights
from .series import solve


class Reason(IntEnum):
    """Where a month's benchmarked value comes from."""

    NO_FIGURE = 0
    BENCHMARKED = 1
    EXTRAPOLATED = 2
    FOLLOWS_RATIO = 3


class FigureOutcome(IntEnum):
    """What became of an annual figure."""

    APPLIED = 0
    UNKNOWN_SERIES = 1
    INCOMPLETE = 2
    ALL_ZERO = 3
    FAILED = 4


@dataclass(frozen=True)
class AnnualFigures:
    """Annual figures, sorted by series, variable and month; each array is (figure,)."""

    series: Ints
    variable: Ints
    first: Ints
    last: Ints
    value: Floats


class BenchmarkedPanel:
    """`edited` is (series, period, variable), NaN where there is no value, and starts in period `origin`.

    A variable with no usable figure keeps its edited ratio to its `parent`.
    """

    def __init__(
        self,
        edited: Floats,
        origin: int,
        parent: tuple[int, ...],
        figures: AnnualFigures,
        options: Options,
        calendar: Calendar = MONTHLY,
    ) -> None:
        self._edited, self._origin, self._figures, self._options = edited, origin, figures, options
        self._index = periods(origin * calendar.months, calendar.months, edited.shape[1])
        self._calendar = calendar
        self.values, self.std_errors = edited.copy(), np.full(edited.shape, np.nan)
        self.reasons = np.full(edited.shape, Reason.NO_FIGURE, np.int8)
        count = len(figures.value)
        self.outcomes, self.notes = (
            np.full(count, FigureOutcome.APPLIED, np.int8),
            np.full(count, None, object),
        )
        self.before, self.after = np.full((2, count), np.nan)
        """What the months gave for each figure."""

        key = figures.series * len(parent) + figures.variable
        for rows in np.split(np.arange(count), np.flatnonzero(np.diff(key)) + 1) if count else ():
            self._benchmark(rows)
        for variable, above in list(enumerate(parent))[1:]:
            self._follow(variable, above)

    def _benchmark(self, rows: Ints) -> None:
        """One variable of one series."""
        figures, options = self._figures, self._options
        cells = figures.series[rows[0]], slice(None), figures.variable[rows[0]]
        first, last = (month[rows] // self._calendar.months for month in (figures.first, figures.last))
        x, start, length = self._edited[cells], first - self._origin, last - first + 1
        weights = conversion_weights(options.conversion, length, self._calendar.noun)
        position = start[:, None] + np.arange(weights.shape[1])
        spanned = np.where((position >= 0) & (position < len(x)), x.take(position, mode="clip"), np.nan)
        self.before[rows] = before = (np.where(weights > 0, spanned, 0) * weights).sum(axis=1)
        proportional = options.power > 0 and "criterion" in METHODS[options.method]
        self.outcomes[rows[proportional & (before == 0) & (figures.value[rows] > 0)]] = FigureOutcome.ALL_ZERO
        self.outcomes[rows[np.isnan(before)]] = FigureOutcome.INCOMPLETE
        if not (usable := self.outcomes[rows] == FigureOutcome.APPLIED).any():
            return

        known = np.flatnonzero(~np.isnan(x))
        life = slice(known[0], known[-1] + 1)
        labels = pd.Index(list(map(span_label, figures.first[rows], figures.last[rows])))
        given = Benchmarks(
            len(x[life]), labels, figures.value[rows], start - known[0], length, weights, np.zeros(len(rows))
        )
        benchmarks, rows = given if usable.all() else given.only(usable), rows[usable]
        # A month with no value lies in no usable figure, so the zero that stands in for it has no weight.
        problem = Problem(self._index[life], benchmarks, np.nan_to_num(x[life])[:, None], ("edited",))
        try:
            fit, values, notes = solve(problem, options)
        except (InputError, np.linalg.LinAlgError) as error:
            self.outcomes[rows], self.notes[rows] = FigureOutcome.FAILED, str(error)
            return
        blank = 0 * x[life]
        self.values[cells][life] = values + blank
        if fit.variances is not None:
            self.std_errors[cells][life] = np.sqrt(fit.variances) + blank
        self.reasons[cells] = Reason.EXTRAPOLATED
        for first, months in zip(start[usable], length[usable], strict=True):
            self.reasons[cells][max(first, 0) : first + months] = Reason.BENCHMARKED
        self.after[rows], self.notes[rows] = benchmarks.matrix @ values, " ".join(notes) or None

    def _follow(self, variable: int, above: int) -> None:
        alone = (self.reasons[..., variable] == Reason.NO_FIGURE) & (self._edited[..., above] > 0)
        follows = alone & (self.reasons[..., above] != Reason.NO_FIGURE)
        self.values[follows, variable] *= self.values[follows, above] / self._edited[follows, above]
        self.reasons[follows, variable] = Reason.FOLLOWS_RATIO
