"""A panel benchmarked in two steps: each variable keeps its movement, and then the returns keep the rules."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from ...numerics.arrays import Floats, Ints, Mask, zero_filled
from ...numerics.projection import Constraints
from ...panel.spec import Spec
from ..disaggregation.options import Options
from .consistency import FigureRows, keep_rules
from .figures import AnnualFigures, FigureOutcome, Reason, Total
from .movement import Movement

_MOST_ROUNDS, _SETTLED = 10, 1e-5  # of raking, where totals cross


class BenchmarkedPanel:
    """`edited` is (series, period, variable), NaN where there is no value, and starts in period `origin`."""

    def __init__(
        self,
        edited: Floats,
        origin: int,
        spec: Spec,
        group: Ints,
        figures: AnnualFigures,
        options: Options,
        totals: Sequence[Total] = (),
    ) -> None:
        self._edited = edited
        self._spec = spec
        self._group = group
        self._figures = figures
        self._totals = totals
        self._movement = Movement(spec, range(origin, origin + edited.shape[1]), figures, options)
        self.values, self.std_errors = edited.copy(), np.full(edited.shape, np.nan)
        self.reasons = np.full(edited.shape, Reason.NO_FIGURE, np.int8)
        count = len(figures.value)
        self.outcomes = np.full(count, FigureOutcome.APPLIED, np.int8)
        self.notes = np.full(count, None, object)
        self.contradicted = np.full(count, None, object)
        """The names of the rules that cannot hold if the figure does."""

        self.before = self._sums(edited)
        for rows in self._runs(of_totals=False):
            self._benchmark_unit(rows)
        self._meet_totals_and_rules()
        self.after = np.where(self._is_applied, self._sums(self.values), np.nan)

    @property
    def _is_applied(self) -> Mask:
        return self.outcomes == FigureOutcome.APPLIED

    def _runs(self, of_totals: bool) -> list[Ints]:
        """The figures that are still in use, for each series or total, and variable."""
        figures = self._figures
        rows = np.flatnonzero(((figures.series >= len(self._edited)) == of_totals) & self._is_applied)
        key = figures.series[rows] * self._spec.width + figures.variable[rows]
        return np.split(rows, np.flatnonzero(np.diff(key)) + 1) if len(rows) else []

    def _total_of(self, row: int) -> Total:
        number = self._figures.series[row]
        if number >= len(self._edited):
            return self._totals[number - len(self._edited)]
        return Total(np.array([number]), np.ones((1, self._edited.shape[1])))

    def _sums(self, values: Floats) -> Floats:
        sums = np.full(len(self.outcomes), np.nan)
        for rows in (*self._runs(of_totals=False), *self._runs(of_totals=True)):
            total = self._total_of(rows[0])
            cells = np.where(
                total.weights > 0, values[total.series, :, self._figures.variable[rows[0]]], np.nan
            )
            added = np.where(np.isnan(cells).all(axis=0), np.nan, np.nansum(cells * total.weights, axis=0))
            sums[rows] = self._movement.sums(added, rows)
        return sums

    def _benchmark_unit(self, rows: Ints) -> None:
        cells = self._figures.series[rows[0]], slice(None), self._figures.variable[rows[0]]
        found = self._movement.adjust(self._edited[cells], rows, self._figures.value[rows])
        self.values[cells], self.std_errors[cells], self.outcomes[rows] = found[:3]
        self.notes[rows[np.isin(found.outcomes, (FigureOutcome.APPLIED, FigureOutcome.FAILED))]] = found.note
        if len(applied := rows[found.outcomes == FigureOutcome.APPLIED]):
            self.reasons[cells] = np.where(
                self._movement.spanned(applied), Reason.BENCHMARKED, Reason.EXTRAPOLATED
            )

    def _meet_totals_and_rules(self) -> None:
        """Figures of totals that conflict are left out, and all is done again without them."""
        of_total = self._figures.series >= len(self._edited)
        self.outcomes[of_total & np.isnan(self.before)] = FigureOutcome.INCOMPLETE
        empty = [len(self._edited) + at for at, total in enumerate(self._totals) if not len(total.series)]
        self.outcomes[np.isin(self._figures.series, empty)] = FigureOutcome.UNKNOWN_SERIES
        if of_total.any():
            is_zero = (self._sums(np.abs(self._edited)) == 0) & (self._figures.value != 0)
            self.outcomes[of_total & is_zero] = FigureOutcome.ALL_ZERO
        values, reasons = self.values, self.reasons
        while True:
            self.values, self.reasons = values.copy(), reasons.copy()
            self.contradicted[:] = None
            for _ in range(_MOST_ROUNDS):
                if max(map(self._share_out, self._runs(of_totals=True)), default=0) < _SETTLED:
                    break
            self._follow_ratios(np.ones(self._spec.width, bool))
            conflicting = np.concatenate([self._keep_rules(stretch) for stretch in self._stretches()])
            if not len(conflicting):
                break
            self.outcomes[conflicting] = FigureOutcome.CONFLICTING
        self._follow_ratios(self._in_no_rule())  # the rules may have moved their parents
        self.std_errors[self.reasons == Reason.SHARE_OF_TOTAL] = np.nan

    def _share_out(self, rows: Ints) -> float:
        """Benchmark a total, and share its changes among the cells that have no figure of their own.

        Gives the largest change, as a share of the total's size."""
        total, movement = self._total_of(rows[0]), self._movement
        cells = total.series, slice(None), self._figures.variable[rows[0]]
        values, reasons = self.values[cells], self.reasons[cells]
        is_free = (total.weights > 0) & (reasons != Reason.BENCHMARKED) & ~np.isnan(values)
        held, free, size = (
            (zero_filled(each) * total.weights * which).sum(axis=0)
            for each, which in ((values, ~is_free), (values, is_free), (np.abs(values), is_free))
        )
        wanted = self._figures.value[rows] - movement.sums(held, rows)
        can_be = (movement.sums(size, rows) > 0) & ((wanted >= 0) | self._spec.signed[cells[2]])
        if not can_be.any():  # the last step finds whether the figures agree
            return 0
        rows = rows[can_be]
        found = movement.adjust(free, rows, wanted[can_be])
        self.notes[rows] = found.note
        self.outcomes[rows[found.outcomes == FigureOutcome.FAILED]] = FigureOutcome.FAILED
        if (found.outcomes == FigureOutcome.FAILED).any():
            return 0
        share = np.divide(found.values - free, size, out=np.zeros(len(size)), where=size > 0)
        self.values[cells] = values + np.abs(values) * share * is_free
        reasons[is_free & (reasons == Reason.NO_FIGURE)] = Reason.EXTRAPOLATED
        reasons[is_free & movement.spanned(rows)] = Reason.SHARE_OF_TOTAL
        self.reasons[cells] = reasons
        return float(np.abs(share).max())

    def _follow_ratios(self, variables: Mask) -> None:
        """Each of these keeps its edited ratio to its parent, where it has no figure."""
        for child, above in self._spec.trees.links:
            if variables[child]:
                has_no_figure = np.isin(self.reasons[..., child], (Reason.NO_FIGURE, Reason.FOLLOWS_RATIO))
                has_moved = (self.reasons[..., above] != Reason.NO_FIGURE) & (self._edited[..., above] > 0)
                follows = has_no_figure & has_moved
                factor = self.values[follows, above] / self._edited[follows, above]
                self.values[follows, child] = self._edited[follows, child] * factor
                self.reasons[follows, child] = Reason.FOLLOWS_RATIO

    def _in_no_rule(self) -> Mask:
        """(variable,); no hard rule or bound names it, but for its sign."""
        systems = self._spec.rulebook.systems(self._group, np.ones(self._spec.width, bool))
        rules = [rule for _, system in systems for rule in system.rules if rule.kind != "sign"]
        return ~np.isin(self._spec.variables, [name for rule in rules for name in rule.variables])

    def _stretches(self) -> Iterator[slice]:
        """Of about a year, or longer where figures tie the periods together."""
        count, applied = self._edited.shape[1], self._is_applied
        start, is_tied = self._movement.start[applied], np.zeros(count + 1, bool)
        for first, length in set(zip(start.tolist(), self._movement.length[applied].tolist(), strict=True)):
            is_tied[max(first + 1, 1) : min(first + length, count)] = True
        cuts = [0]
        for cut in np.flatnonzero(~is_tied)[1:].tolist():
            cuts += [cut] * (cut - cuts[-1] >= self._spec.calendar.per_year or cut == count)
        return (slice(*ends) for ends in pairwise(cuts))

    def _keep_rules(self, stretch: slice) -> Ints:
        """Gives the figures of totals that conflict."""
        last = np.minimum(self._movement.start + self._movement.length, self._edited.shape[1]) - 1
        rows = np.flatnonzero(self._is_applied & (last >= stretch.start) & (last < stretch.stop))
        before, reasons = self.values[:, stretch].copy(), self.reasons[:, stretch]
        found = keep_rules(
            self._spec, self._group, self._edited[:, stretch], before, reasons, self._rows(rows, stretch)
        )
        self.values[:, stretch], self.contradicted[rows] = found.values, found.contradicted
        moved = ~np.isclose(found.values, before, rtol=1e-9, atol=0, equal_nan=True)
        reasons[moved & np.isin(reasons, (Reason.NO_FIGURE, Reason.FOLLOWS_RATIO))] = Reason.KEEPS_RULES
        return rows[found.conflicting]

    def _rows(self, rows: Ints, stretch: slice) -> FigureRows:
        figures, (count, length, width) = self._figures, self._edited[:, stretch].shape
        terms: list[Floats] = [np.zeros((3, 0))]
        for place, row in enumerate(rows.tolist()):
            total, offset = self._total_of(row), np.flatnonzero(self._movement.weights[row])
            period = self._movement.start[row] + offset
            factors = total.weights[:, period] * self._movement.weights[row, offset]
            columns = (total.series[:, None] * length + period - stretch.start) * width + figures.variable[
                row
            ]
            terms.append(np.array([np.full(factors.size, place), columns.ravel(), factors.ravel()]))
        place, column, factor = np.hstack(terms)
        value, size = figures.value[rows], count * length * width
        constraints = Constraints.of(place.astype(int), column.astype(int), factor, value, value, size)
        series = np.where(figures.series[rows] < count, figures.series[rows], -1)
        return FigureRows(constraints, series, self._spec.step[figures.variable[rows]] / 2)
