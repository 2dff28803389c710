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
_SLIP_SCREEN = 0.05  # a return with a larger p-value is not searched for slips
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
    passed = np.where(
        forecast.new_level, Rule.NEW_LEVEL, np.where(np.isnan(p_value), Rule.UNTESTED, Rule.ACCEPTED)
    )
    rule = np.select([np.isnan(given), given == 0], [Rule.MISSING, Rule.ZERO], passed[:, None]).astype(
        np.int8
    )
    verdict = Verdict(given.copy(), rule, np.zeros_like(rule), p_value)
    kept = verdict.kept

    verdict.drop((given < 0) & ~vouched, Rule.NEGATIVE)
    # Where an analyst's own values conflict with each other, no other value can mend the return.
    mendable = bounds.hold(np.where(vouched, given, np.nan))
    if spec.undo_slips:
        wild = mendable & (p_value < _SLIP_SCREEN)
        rescaled = _on(
            wild, kept.copy(), lambda r: localize.undo_slips(forecast[r], bounds[r], kept[r], vouched[r])
        )
        slipped = (rescaled != kept) & ~np.isnan(kept)
        kept[slipped], rule[slipped], verdict.basis[slipped] = (
            rescaled[slipped],
            Rule.UNIT_SLIP,
            Basis.RESCALED,
        )
    believed = forecast.new_level | (p_value >= spec.alpha)
    verdict.drop(_absurd(kept, peak, ceiling) & ~vouched & ~believed[:, None], Rule.IMPLAUSIBLE)
    _keep_bounds(spec, forecast, bounds, verdict, vouched, broken & mendable)
    _question(spec, forecast, verdict, vouched)
    return verdict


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

    blamed = _on(broken & ~bounds.hold(kept), np.zeros_like(vouched), blame)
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
