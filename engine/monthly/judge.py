"""The verdict on each value of a month's returns: keep it, flag it, mend it or drop it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Ints, Mask, every, some
from ..editing import localize
from ..editing.bounds import Bounds
from ..editing.forecast import Forecast
from .reasons import Basis, Rule
from .spec import Spec

_ABSURD_ALONE, _ABSURD_TOGETHER = 100.0, 1e4  # times the unit's peak
_SLIP_SCREEN = 0.02  # a return with a larger p-value is not searched for slips
_CANDIDATES = 50_000  # explanations scored at once, which bounds the memory


@dataclass(frozen=True)
class Verdict:
    """(return, variable), but for `p_value`."""

    kept: Floats
    """The values that stand, mended ones too; NaN where one must be estimated."""
    rule: Ints
    basis: Ints
    """How a value was mended in place; `Basis.NONE` elsewhere."""
    p_value: Floats

    def drop(self, cells: Mask, rule: Rule) -> None:
        self.kept[cells], self.rule[cells] = np.nan, rule

    @property
    def as_sent(self) -> Floats:
        return np.where(self.basis == Basis.NONE, self.kept, np.nan)


def judge(
    spec: Spec,
    forecast: Forecast,
    bounds: Bounds,
    given: Floats,
    vouched: Mask,
    peak: Floats,
    ceiling: Floats,
) -> Verdict:
    """`vouched` values are never changed. `peak` is the most that a series has reported, or 0, and
    `ceiling` is the most that is believable of a series with no peak, or NaN."""
    broken = ~bounds.hold(given)
    p_value = np.where(broken, 0.0, forecast.test(given))
    passed = np.select(
        [forecast.new_level, np.isnan(p_value)], [Rule.NEW_LEVEL, Rule.UNTESTED], Rule.ACCEPTED
    )
    rule = np.where(np.isnan(given), Rule.MISSING, np.where(given == 0, Rule.ZERO, passed[:, None]))
    verdict = Verdict(given.copy(), rule.astype(np.int8), np.zeros(rule.shape, np.int8), p_value)
    verdict.drop((given < 0) & ~vouched, Rule.NEGATIVE)

    defiant = _defiant(forecast, bounds, verdict.kept, vouched, broken)
    verdict.kept[defiant] = np.nan
    if spec.undo_slips:
        _undo_slips(forecast, bounds, verdict, vouched)
    believed = forecast.new_level | (p_value >= spec.alpha)
    verdict.drop(_absurd(verdict.kept, peak, ceiling) & ~vouched & ~believed[:, None], Rule.IMPLAUSIBLE)
    _keep_bounds(spec, forecast, bounds, verdict, vouched, broken)
    _question(spec, forecast, verdict, vouched)
    verdict.kept[defiant] = given[defiant]
    return verdict


def _defiant(forecast: Forecast, bounds: Bounds, values: Floats, vouched: Mask, broken: Mask) -> Mask:
    """An analyst's values that are themselves what breaks a bound: the others must not be bent to them."""

    def find(r: Ints) -> Mask:
        blamed = localize.blame(forecast[r], bounds[r], values[r], np.zeros_like(vouched[r]))[0]
        return blamed & vouched[r] & ~bounds[r].hold(values[r])[:, None]

    return _on(broken & some(vouched), np.zeros_like(vouched), find)


def _undo_slips(forecast: Forecast, bounds: Bounds, verdict: Verdict, vouched: Mask) -> None:
    kept, wild = verdict.kept, (verdict.p_value < _SLIP_SCREEN) & localize.far_off(forecast, verdict.kept)
    undone = _on(
        wild, kept.copy(), lambda r: localize.undo_slips(forecast[r], bounds[r], kept[r], vouched[r])
    )
    slipped = (undone != kept) & ~np.isnan(kept)
    kept[slipped], verdict.rule[slipped] = undone[slipped], Rule.UNIT_SLIP
    verdict.basis[slipped] = Basis.RESCALED


def _absurd(values: Floats, peak: Floats, ceiling: Floats) -> Mask:
    """Values so large that nothing may be estimated from them."""
    times = values / np.where(peak > 0, peak, ceiling / _ABSURD_TOGETHER)
    backed = ((values > 0).sum(axis=-1) > 1) & every(~(times < np.sqrt(_ABSURD_ALONE)))
    return times > np.where(backed[:, None] | (peak == 0), _ABSURD_TOGETHER, _ABSURD_ALONE)


def _keep_bounds(
    spec: Spec, forecast: Forecast, bounds: Bounds, verdict: Verdict, vouched: Mask, broken: Mask
) -> None:
    kept = verdict.kept

    def blame(r: Ints) -> Mask:
        if spec.model.method == "paper" and spec.clip:
            return bounds[r].first_breaches(kept[r], vouched[r])
        return localize.blame(forecast[r], bounds[r], kept[r], vouched[r])[0]

    broken = _on(broken, np.zeros_like(broken), lambda r: ~bounds[r].hold(kept[r]))
    blamed = _on(broken, np.zeros_like(vouched), blame)
    sent = np.where(blamed, kept, np.nan)
    verdict.drop(blamed, Rule.OUT_OF_BOUNDS)
    if spec.clip:
        _on(some(blamed), kept, lambda r: bounds[r].place(kept[r], sent[r]))
        verdict.basis[blamed] = Basis.CLIPPED


def _question(spec: Spec, forecast: Forecast, verdict: Verdict, vouched: Mask) -> None:
    """Flag or drop what still fails the test once the mended values are set aside."""
    values, p_value = verdict.as_sent, verdict.p_value.copy()
    changed = some(np.isnan(values) & (verdict.rule != Rule.MISSING))
    _on(changed, p_value, lambda r: forecast[r].test(values[r]))
    failing = p_value < spec.alpha
    if spec.model.method == "paper":
        doubted = failing[:, None] & (values > 0) & ~vouched
    else:
        doubted = _on(
            failing,
            np.zeros_like(vouched),
            lambda r: localize.suspects(forecast[r], values[r], vouched[r], spec.alpha),
        )
    verdict.rule[doubted] = Rule.SUSPECT
    if spec.replace:
        verdict.drop(doubted & ~forecast.new_level[:, None], Rule.INCOMPATIBLE)


def _on(chosen: Mask, result: NDArray[Any], work: Callable[[Ints], NDArray[Any]]) -> NDArray[Any]:
    """Write `work`'s answer for the chosen returns into `result`, a bounded number at a time."""
    rows = np.flatnonzero(chosen)
    size = max(_CANDIDATES >> result.shape[-1], 1) if result.ndim > 1 else _CANDIDATES
    for start in range(0, len(rows), size):
        result[rows[start : start + size]] = work(rows[start : start + size])
    return result
