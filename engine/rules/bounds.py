"""Hard edits: what each value may be, given the others and the bounds on their ratios."""

from dataclasses import dataclass, replace

import numpy as np

from ..numerics.arrays import Floats, Ints, Mask, rounded, rows_of, some
from ..numerics.tree import Trees

_SLACK = 1e-12  # relative; a ratio that sits on its bound must survive floating-point division
_LEAST_COUNT = 0.5 + 1e-9  # the least that is rounded to one


@dataclass(frozen=True)
class Bounds:
    """The bounds of a batch of returns. Values are (..., return, variable), NaN where unknown."""

    trees: Trees
    low: Floats
    """(return, variable)."""
    high: Floats
    step: Floats
    """(variable,), like the next two; a reported value stands for any true one within half a step."""
    signed: Mask
    counted: Mask
    """A base that is a count: 0 is exactly none, and anything else is at least one."""

    def __getitem__(self, rows: Ints | Mask) -> "Bounds":
        return replace(self, low=rows_of(self.low, rows), high=rows_of(self.high, rows))

    def hold(self, values: Floats) -> Mask:
        """Whether some true values, within rounding and for any unknown ones, keep every bound and sign."""
        return ~some(self._conflicts(values, self.step / 2))

    def broken(self, values: Floats, play: Floats | float = 0.0) -> Mask:
        """The negative values, and those of each tree whose bounds cannot hold. Each may be off by `play`,
        beyond its rounding."""
        negative = (values < 0) & ~self.signed
        conflicts = self._conflicts(np.where(negative, np.nan, values), self.step / 2 + play)
        return negative | (self.trees.any_in_tree(conflicts) & ~np.isnan(values))

    def ranges(self, values: Floats, play: Floats) -> tuple[Floats, Floats]:
        """The least and most that each variable can be when known ones may move by `play`.

        The links form a tree, so one pass each way gives the implied bounds exactly.
        """
        least, most = self._upwards(values, play)
        with np.errstate(invalid="ignore", over="ignore"):  # 0 × ∞ is no bound, which fmin skips
            for k, p in self.trees.links:
                least[..., k] = np.fmax(least[..., k], least[..., p] * self.low[:, k])
                most[..., k] = np.fmin(most[..., k], most[..., p] * self.high[:, k])
        return least, most

    def place(self, known: Floats, wanted: Floats) -> Floats:
        """Fill unknown values in order with the rounded value nearest to `wanted` that keeps the bounds.

        The bounds are kept exactly where a rounded value can do so, and else within rounding.
        """
        alone = np.where(self.signed, wanted, np.maximum(wanted, 0))
        values = np.where(np.isnan(known) & self.trees.alone, rounded(alone, self.step) + 0.0, known)
        for k in np.flatnonzero(~self.trees.alone):
            step = self.step[k]
            gap = np.isnan(values[:, k]) & ~np.isnan(wanted[:, k])
            if not gap.any():
                continue
            least, most = (end[:, k] for end in self.ranges(values, self.step / 2))
            loose = rounded(np.clip(wanted[:, k], least, np.where(most < least, np.inf, most)), step)
            least, most = (end[:, k] for end in self.ranges(values, (values == 0) * self.step / 2))
            if step:
                least = rounded(np.ceil(least / step * (1 - _SLACK)) * step, step)
                most = rounded(np.floor(most / step * (1 + _SLACK)) * step, step)
            strict = np.clip(rounded(wanted[:, k], step), least, most)
            values[gap, k] = np.where(least <= most * (1 + _SLACK), strict, loose)[gap]
        return values

    def first_breaches(self, values: Floats, fixed: Mask) -> Mask:
        """The paper's rule: trust earlier variables, and blame each later one that conflicts with them."""
        kept = np.where(fixed | self.trees.alone, values, np.nan)
        for k in np.flatnonzero(~self.trees.alone):
            kept[:, k] = values[:, k]
            kept[self.broken(kept)[:, k] & ~fixed[:, k], k] = np.nan
        return np.isnan(kept) & ~np.isnan(values)

    def _conflicts(self, values: Floats, play: Floats) -> Mask:
        least, most = self._upwards(values, play)
        return ((values < 0) | (least > most * (1 + _SLACK))) & ~self.signed

    def _upwards(self, values: Floats, play: Floats) -> tuple[Floats, Floats]:
        least = np.fmax(values - play, np.where(self.signed, -np.inf, 0))
        most = np.fmin(values + play, np.inf)
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            for k, p in reversed(self.trees.links):
                least[..., p] = np.fmax(least[..., p], least[..., k] / self.high[:, k])
                most[..., p] = np.fmin(most[..., p], most[..., k] / self.low[:, k])
        for k in np.flatnonzero(self.counted):
            least[..., k] = np.where(least[..., k] > 0, np.maximum(least[..., k], _LEAST_COUNT), 0)
            most[..., k] = np.where(most[..., k] < _LEAST_COUNT, np.minimum(most[..., k], 0), most[..., k])
        return least, most
