"""One series brought to its figures by a method of `disaggregate`, which keeps its movement."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ....config.calendar import MONTHLY, span_label
from ....config.errors import InputError
from ...numerics.arrays import Floats, Ints, Mask, zero_filled
from ...panel.spec import Spec
from ..day_index import WEEK, day_periods
from ..disaggregation.options import METHODS, Options
from ..disaggregation.problem import Benchmarks, Problem
from ..disaggregation.series import solve
from ..disaggregation.spread import Spread
from ..period_index import periods
from .figures import AnnualFigures, FigureOutcome


class Adjusted(NamedTuple):
    values: Floats
    """(period,), like the errors."""
    std_errors: Floats
    outcomes: Ints
    """(figure,)."""
    note: str | None


class Movement:
    """`rows` are always places among the figures, all of one series and variable."""

    def __init__(self, spec: Spec, held: range, figures: AnnualFigures, options: Options) -> None:
        calendar, self._figures, self._options, self._signed = spec.calendar, figures, options, spec.signed
        if calendar.months:
            self._index = periods(held.start * calendar.months, calendar.months, len(held))
        else:
            self._index = day_periods(int(calendar.first_days(held.start).astype(int)), WEEK, len(held))
        self.start, self.length, self.weights = np.zeros(0, int), np.zeros(0, int), np.zeros((0, 1))
        if len(figures.value):
            first, after = (
                MONTHLY.first_days(month).astype(int) for month in (figures.first, figures.last + 1)
            )
            spread = Spread.of(first, after - 1, self._index)
            self.start, self.length = spread.start, spread.length
            self.weights = spread.weights(options.conversion, calendar.noun)
            if options.conversion == "sum":  # a stock is not added up
                is_stock = spec.stock[figures.variable, None]
                self.weights = np.where(is_stock, spread.weights("last", calendar.noun), self.weights)

    def sums(self, x: Floats, rows: Ints) -> Floats:
        """What a series gives for some figures; NaN if it lacks a period."""
        weights = self.weights[rows]
        position = self.start[rows, None] + np.arange(weights.shape[1])
        spanned = np.where((position >= 0) & (position < len(x)), x.take(position, mode="clip"), np.nan)
        return (np.where(weights > 0, spanned, 0) * weights).sum(axis=1)

    def spanned(self, rows: Ints) -> Mask:
        """(period,)."""
        each, start = np.arange(len(self._index))[:, None], self.start[rows]
        return np.count_nonzero((each >= start) & (each < start + self.length[rows]), axis=1) > 0

    def adjust(self, x: Floats, rows: Ints, wanted: Floats) -> Adjusted:
        options, before = self._options, self.sums(x, rows)
        if self._signed[self._figures.variable[rows[0]]] and ((x < 0).any() or (wanted < 0).any()):
            options = replace(options, power=0.0, lower_bound=None)
        proportional = options.power > 0 and "criterion" in METHODS[options.method]
        outcomes = np.select(
            [np.isnan(before), proportional & (before == 0) & (wanted > 0)],
            [FigureOutcome.INCOMPLETE, FigureOutcome.ALL_ZERO],
            FigureOutcome.APPLIED,
        )
        values, errors, usable = x.copy(), np.full(len(x), np.nan), outcomes == FigureOutcome.APPLIED
        if not usable.any():
            return Adjusted(values, errors, outcomes, None)
        known, rows = np.flatnonzero(~np.isnan(x)), rows[usable]
        life = slice(known[0], known[-1] + 1)
        labels = pd.Index(list(map(span_label, self._figures.first[rows], self._figures.last[rows])))
        spans = self.start[rows] - known[0], self.length[rows], self.weights[rows]
        benchmarks = Benchmarks(len(x[life]), labels, wanted[usable], *spans, np.zeros(len(rows)))
        # A period with no value lies in no usable figure, so the zero that stands in for it has no weight.
        problem = Problem(self._index[life], benchmarks, zero_filled(x[life])[:, None], ("edited",))
        try:
            fit, found, notes = solve(problem, options)
        except (InputError, np.linalg.LinAlgError) as error:
            return Adjusted(values, errors, np.where(usable, FigureOutcome.FAILED, outcomes), str(error))
        values[life] = found + 0 * x[life]
        if fit.variances is not None:
            errors[life] = np.sqrt(fit.variances) + 0 * x[life]
        return Adjusted(values, errors, outcomes, " ".join(notes) or None)
