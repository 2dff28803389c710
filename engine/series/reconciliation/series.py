"""`reconcile`: the least change, in proportion to each value, that makes series keep their rules."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ....config.errors import InputError
from ...numerics.arrays import Floats, Ints, zero_filled
from ...numerics.projection import EXACT, Constraints, project
from .arguments import BySeries, Rules, Spans, by_cell, fixed_cells, kept_spans, parse_rules, series_of
from .result import Reconciliation
from .rows import SparseRules

_NEGLIGIBLE = 1e-6  # of a rule's terms: totals that were printed to seven digits disagree by less
_BATCH = 20_000  # values that are solved together, where periods are not tied to each other
_NAMED = 6


def reconcile(
    frame: pd.DataFrame,
    rules: Rules,
    fixed: Iterable[Any] = (),
    *,
    alterability: BySeries = 1.0,
    lower_bound: BySeries | None = None,
    upper_bound: BySeries | None = None,
    keep_sums: Spans = False,
    tolerance: float = 0.0,
) -> Reconciliation:
    """Change series as little as possible so that they keep linear rules in every period.

    It minimises the sum of (change)² / |alterability × value|, which shares a gap pro rata and leaves zeros.

    Args:
        frame: A row for each period, and a column for each series.
        rules: As in a survey file, such as "north + south = nation": a list, or a dict by name.
        fixed: Series that stay as they are, and cells as (period, series).
        alterability: One number, numbers by series, or a DataFrame of any cells. 0 fixes a value.
        lower_bound: No value falls below it. It is given in the same ways.
        upper_bound: Nor does any rise above this.
        keep_sums: True keeps each series' sum over each whole year. Or spans, such as "2023-04/2024-03".
        tolerance: By how much a rule may stay off where the fixed values disagree, as rounded totals do.
    """
    names, given = series_of(frame)
    parsed = parse_rules(rules, names)
    if not (isinstance(tolerance, Real) and 0 <= tolerance < np.inf):
        raise InputError(f"tolerance is {tolerance!r}. Give a number from 0 up.")
    weights = by_cell(alterability, 1.0, frame, names, "alterability")
    if (weights < 0).any() or np.isinf(weights).any():
        raise InputError("alterability has a negative or infinite number. Give 0 to fix a value, or more.")
    problem = _Problem(
        frame,
        given,
        np.abs(zero_filled(given)) * weights * ~fixed_cells(fixed, frame, names),
        by_cell(lower_bound, -np.inf, frame, names, "lower_bound"),
        by_cell(upper_bound, np.inf, frame, names, "upper_bound"),
        SparseRules(parsed, list(names)),
        [rule.name for rule in parsed],
        float(tolerance),
    )
    problem.check()
    spans, notes = kept_spans(keep_sums, frame.index)

    values, gaps = given.copy(), np.zeros((2, len(frame), len(parsed)))
    left: list[_Conflict] = []
    for span, rows in _batches(spans, frame.shape):
        values[rows], gaps[:, rows], conflicts = problem.solve(rows, span)
        left += conflicts
    if refused := [conflict for conflict in left if not conflict.is_tolerated]:
        raise InputError(_cannot_hold(refused))
    if left:
        notes.append(f"The fixed values disagree a little. {max(left, key=lambda conflict: conflict.gap)}")
    if (turned := (values < 0) & (given > 0) & ~(given < 0).any(axis=0)).any():
        row, column = np.argwhere(turned)[0]
        notes.append(
            f'{turned.sum():,} value(s) became negative, such as "{frame.columns[column]}" in '
            f"{frame.index[row]}. To prevent that, set lower_bound=0 (--lower-bound 0)."
        )
    table = {"broken": (gaps[0] > 0).sum(axis=0), "before": gaps[0].max(axis=0), "after": gaps[1].max(axis=0)}
    return Reconciliation(
        pd.DataFrame(values, frame.index, frame.columns),
        pd.DataFrame(values - given, frame.index, frame.columns),
        pd.DataFrame(table, pd.Index(problem.rule_names, name="rule")),
        tuple(notes),
    )


@dataclass(frozen=True)
class _Conflict:
    when: str
    rules: list[str]
    gap: float
    is_tolerated: bool

    def __str__(self) -> str:
        more = f" and {len(self.rules) - _NAMED:,} more" if len(self.rules) > _NAMED else ""
        return f"In {self.when}, off by up to {self.gap:.4g}: {'; '.join(self.rules[:_NAMED])}{more}."


@dataclass(frozen=True)
class _Problem:
    """The arrays are (period, series)."""

    frame: pd.DataFrame
    given: Floats
    variances: Floats
    lower: Floats
    upper: Floats
    rules: SparseRules
    rule_names: list[str]
    tolerance: float

    def check(self) -> None:
        for wrong, complaint in (
            (np.isnan(self.given) & self.rules.used, "has no value. Fill it in; write 0 if there was none."),
            (self.lower > self.upper, "has a lower bound above its upper bound. Correct one."),
        ):
            for row, column in np.argwhere(wrong)[:1]:
                raise InputError(f'In {self.frame.index[row]}, "{self.frame.columns[column]}" {complaint}')

    def solve(self, rows: Ints, span: str | None) -> tuple[Floats, Floats, list[_Conflict]]:
        """Some periods' values, their rules' gaps (2, period, rule) before and after, and any conflicts."""
        given, lower, upper = self.given[rows], self.lower[rows], self.upper[rows]
        known, width = zero_filled(given).ravel(), given.shape[1]
        rules = self.rules.rows(given)
        bounded = np.flatnonzero((np.isfinite(lower) | np.isfinite(upper)) & ~np.isnan(given))
        ends, each = (lower.ravel()[bounded], upper.ravel()[bounded]), np.arange(len(bounded))
        parts = [rules.constraints, Constraints.of(each, bounded, np.ones(len(each)), *ends, known.size)]
        if span:
            sums, cells = np.nansum(given, axis=0), np.arange(known.size)
            parts.append(Constraints.of(cells % width, cells, np.ones(known.size), sums, sums, known.size))
        constraints = Constraints.joined(parts)
        found = project(known, self.variances[rows].ravel(), constraints)

        def describe(row: int) -> str:
            if row < len(rules.rule):
                return f'"{self.rule_names[rules.rule[row]][:80]}"'
            if (row := row - len(rules.rule)) < len(bounded):
                return f'the bounds of "{self.frame.columns[bounded[row] % width]}"'
            return f'the sum of "{self.frame.columns[row - len(bounded)]}"'

        conflicts, broken = [], np.flatnonzero(found.strain)
        broken = broken[np.argsort(-found.gaps[broken], kind="stable")]
        record = np.concatenate([rules.record, bounded // width, np.zeros(width, int)])
        tolerated = found.gaps <= self.tolerance + _NEGLIGIBLE * constraints.sizes(known)
        for place in np.unique(record[broken] * (span is None)):
            own = broken if span else broken[record[broken] == place]
            named = list(dict.fromkeys(map(describe, own.tolist())))
            when = span or str(self.frame.index[rows[place]])
            conflicts.append(_Conflict(when, named, float(found.gaps[own[0]]), bool(tolerated[own].all())))

        values = np.clip(found.values.reshape(given.shape) + 0 * given, lower, upper)
        values[np.abs(values) <= EXACT * 1e-2 * np.abs(given)] = 0
        gaps = np.zeros((2, len(rows), len(self.rule_names)))
        for gap, at in zip(gaps, (known, zero_filled(values).ravel()), strict=True):
            off = rules.constraints.gaps(at)
            gap[rules.record, rules.rule] = off * (off > EXACT * rules.constraints.sizes(known))
        return values, gaps, conflicts


def _batches(spans: dict[str, Ints], shape: tuple[int, int]) -> Iterator[tuple[str | None, Ints]]:
    yield from spans.items()
    alone = np.setdiff1d(np.arange(shape[0]), np.concatenate([[], *spans.values()]).astype(int))
    size = max(_BATCH // shape[1], 1)
    yield from ((None, alone[start : start + size]) for start in range(0, len(alone), size))


def _cannot_hold(conflicts: list[_Conflict]) -> str:
    more = [f"… and likewise in {len(conflicts) - 3:,} more."] * (len(conflicts) > 3)
    remedy = (
        "Correct the figures or a rule, or fix fewer values; zeros are always fixed. "
        "If the totals disagree only by rounding, set tolerance (--tolerance)."
    )
    return "\n".join(["The rules cannot all hold.", *map(str, conflicts[:3]), *more, remedy])
