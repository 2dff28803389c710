"""One month of one shard: forecast, judge, estimate, and let the model learn."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints, Mask, every, some, zero_filled
from ..editing.bounds import Bounds, rounded
from ..editing.estimate import estimate
from ..editing.forecast import UNKNOWN, Forecast
from ..editing.risk import reported_risk
from .judge import judge
from .life import Life, zeros_to_come
from .reasons import Basis, Rule, Status
from .spec import Spec

_MEAN_ERROR = 0.19  # an estimate's mean absolute error over the width of its interval, for a t on 5 df
_SUDDEN_REST = 0.1  # the chance that an active unit's first return of zeros is a mistake
_FALSE_SLIP = 0.1  # the risk, as a share of its value, in rescaling a return that kept the bounds
_BORROWED = (Basis.GROUP_RATIO, Basis.BOUNDS_MIDDLE)


@dataclass(frozen=True)
class Results:
    """Arrays (month, series, variable), or a part of them; `p_value` has no variable."""

    value: Floats
    lower: Floats
    upper: Floats
    expected: Floats
    risk: Floats
    spread: Floats
    """The forecast's standard deviation, of the log base and of each log ratio."""
    rule: Ints
    basis: Ints
    p_value: Floats

    @classmethod
    def blank(cls, *shape: int) -> "Results":
        value, lower, upper, expected, risk, spread = (np.full(shape, np.nan) for _ in range(6))
        rule, basis = np.full(shape, Rule.NOT_OPEN, np.int8), np.zeros(shape, np.int8)
        return cls(value, lower, upper, expected, risk, spread, rule, basis, np.full(shape[:-1], np.nan))

    def __getitem__(self, index: int | slice | tuple[Ints, Ints]) -> "Results":
        return Results(**{name: array[index] for name, array in vars(self).items()})

    def __setitem__(self, rows: Ints, part: "Results") -> None:
        for name, array in vars(self).items():
            array[rows] = getattr(part, name)

    @property
    def observed(self) -> Mask:
        """The value was reported, overridden or mended in place."""
        in_place = (self.basis == Basis.NONE) | (self.basis == Basis.CLIPPED) | (self.basis == Basis.RESCALED)
        return in_place & ~np.isnan(self.value)

    def restore_unchanged(self, given: Floats) -> None:
        """A value that was set aside can come back as its own estimate, and is then no correction."""
        cells = np.nonzero((self.value == given) & (self.basis != Basis.NONE))
        self.rule[cells] = np.where(self.rule[cells] == Rule.INCOMPATIBLE, Rule.SUSPECT, Rule.ACCEPTED)
        self.basis[cells], self.lower[cells], self.upper[cells] = Basis.NONE, np.nan, np.nan

    @property
    def status(self) -> Ints:
        by_analyst = np.isin(self.rule, (Rule.CONFIRMED, Rule.OVERRIDE, Rule.OVERRIDE_BREAKS_BOUND))
        cases = {
            Status.UNRESOLVED: np.isnan(self.value),
            Status.OVERRIDDEN: by_analyst,
            Status.IMPUTED: self.rule == Rule.MISSING,
            Status.CORRECTED: self.basis != Basis.NONE,
        }
        return np.select(
            list(cases.values()), [np.int8(status) for status in cases], np.int8(Status.REPORTED)
        )


def mend_month(
    spec: Spec,
    forecast: Forecast,
    bounds: Bounds,
    reported: Floats,
    overrides: Floats,
    life: Life,
    ceiling: Floats,
) -> Results:
    """The results of the series in `forecast.rows`; the other arguments cover the whole shard."""
    rows = forecast.rows
    bounds, reported, overrides = bounds[rows], reported[rows], overrides[rows]
    peak, idle = life.peak[rows], life.idle[rows]
    vouched = ~np.isnan(overrides)
    given = np.where(vouched, overrides, reported)
    verdict = judge(spec, forecast, bounds, given, vouched, peak, ceiling[rows])

    expected = forecast.scale.backward(forecast.mean)
    out = Results(
        value=verdict.kept.copy(),
        lower=np.full_like(given, np.nan),
        upper=np.full_like(given, np.nan),
        expected=np.where((forecast.variance > UNKNOWN / 2) @ forecast.scale.path.T > 0, np.nan, expected),
        risk=reported_risk(forecast, verdict.kept, verdict.p_value == 0) * ~vouched,
        spread=forecast.spread,
        rule=verdict.rule,
        basis=verdict.basis,
        p_value=verdict.p_value,
    )
    _fill(out, np.flatnonzero(some(~out.observed | (out.basis != Basis.NONE))), forecast, bounds, peak, idle)
    note_rescaling(out, np.nonzero(out.basis == Basis.RESCALED), given, spec.step)

    at_rest = every(out.value == 0)[:, None] & (given == 0)
    out.rule[at_rest] = Rule.AT_REST
    np.copyto(out.risk, _SUDDEN_REST * zero_filled(out.expected), where=at_rest & ~idle & ~vouched)
    _note_overrides(out, np.flatnonzero(some(vouched)), forecast, bounds, reported, overrides)
    return out


def _fill(out: Results, rows: Ints, forecast: Forecast, bounds: Bounds, peak: Floats, idle: Mask) -> None:
    """Estimate what is missing or was dropped, and give every changed value its interval."""
    forecast, bounds, kept, basis = forecast[rows], bounds[rows], out.value[rows], out.basis[rows]
    gaps, clipped = np.isnan(kept), basis == Basis.CLIPPED
    zeros = zeros_to_come(kept, idle[rows], zero_filled(out.expected[rows]), bounds)
    result = estimate(forecast, bounds, kept, peak[rows])
    value, lower, upper = result.value, result.lower, result.upper
    if (some_zero := np.flatnonzero(some(zeros))).size:
        beside = np.where(zeros, 0, kept)[some_zero]
        value[some_zero] = bounds[some_zero].place(beside, value[some_zero])
    if (some_clipped := np.flatnonzero(some(clipped))).size:
        free = estimate(
            forecast[some_clipped],
            bounds[some_clipped],
            np.where(clipped, np.nan, kept)[some_clipped],
            peak[rows][some_clipped],
        )
        lower[some_clipped], upper[some_clipped] = free.lower, free.upper
    changed = (gaps | (basis != Basis.NONE)) & ~np.isnan(value)
    lower = np.where(changed, np.fmin(lower, value), np.nan)
    upper = np.where(changed, np.fmax(upper, value), np.nan)

    # A missing base comes from the ratios to it, so it rests on the weakest of them.
    source = forecast.basis.copy()
    borrowed = np.isin(source, _BORROWED)
    weakest = np.where(some(borrowed), np.where(borrowed, source, 0).max(axis=-1), source[:, -1])
    source = np.where(source == Basis.NO_BASIS, weakest[:, None], source)
    source = np.select([np.isnan(value), zeros], [Basis.NO_BASIS, Basis.RESTING], source)
    out.value[rows], out.lower[rows], out.upper[rows] = value, lower, upper
    out.basis[rows] = np.where(gaps, source, basis)
    out.risk[rows] = np.where(gaps | clipped, interval_risk(lower, upper), out.risk[rows])


def note_rescaling(out: Results, cells: tuple[Ints, ...], sent: Floats, step: Floats) -> None:
    """A rescaled value is known to within its rounding, which was rescaled too; and it may have been true."""
    value, step = out.value[cells], step[cells[-1]]
    play = step / 2 * np.maximum(value / sent[cells], 1)
    out.lower[cells] = np.minimum(rounded(value - play * 0.95, step), value)
    out.upper[cells] = np.maximum(rounded(value + play * 0.95, step), value)
    kept_bounds = out.p_value[cells[:-1]] != 0
    out.risk[cells] = np.fmax(out.risk[cells], play / 2) + _FALSE_SLIP * value * kept_bounds


def interval_risk(lower: Floats, upper: Floats) -> Floats:
    return _MEAN_ERROR * (upper - lower)


def _note_overrides(
    out: Results, rows: Ints, forecast: Forecast, bounds: Bounds, reported: Floats, overrides: Floats
) -> None:
    if not len(rows):
        return
    bounds, reported, overrides = bounds[rows], reported[rows], overrides[rows]
    rule = np.where(overrides == reported, Rule.CONFIRMED, Rule.OVERRIDE)
    rule = np.where(bounds.hold(out.value[rows])[:, None], rule, Rule.OVERRIDE_BREAKS_BOUND)
    out.rule[rows] = np.where(np.isnan(overrides), out.rule[rows], rule)
    out.p_value[rows] = np.where(bounds.hold(reported), forecast[rows].test(reported), 0)
