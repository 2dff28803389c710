"""Hard edits: what each value may be, given the others and the bounds on their ratios."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints, Mask, every, rows_of

_SLACK = 1e-12  # relative; a ratio that sits on its bound must survive floating-point division
_LEAST_COUNT = 0.5 + 1e-9  # the least that is rounded to one


@dataclass(frozen=True)
class Bounds:
    """The bounds of a batch of returns. Values are (..., return, variable), NaN where unknown."""

    parent: tuple[int, ...]
    low: Floats
    """(return, variable)."""
    high: Floats
    step: Floats
    """(variable,); a reported value stands for any true one within half a step."""
    counted: bool = False
    """The base is a count: 0 is exactly none, and anything else is at least one."""

    def __getitem__(self, rows: Ints | Mask) -> "Bounds":
        return Bounds(self.parent, rows_of(self.low, rows), rows_of(self.high, rows), self.step, self.counted)

    def hold(self, values: Floats) -> Mask:
        """Whether some true values, within rounding and for any unknown ones, keep every bound."""
        least, most = self._upwards(values, self.step / 2)
        return every(~(values < 0) & (least <= most * (1 + _SLACK)))

    def ranges(self, values: Floats, play: Floats) -> tuple[Floats, Floats]:
        """The least and most that each variable can be when known ones may move by `play`.

        The links form a tree, so one pass each way gives the implied bounds exactly.
        """
        least, most = self._upwards(values, play)
        with np.errstate(invalid="ignore", over="ignore"):  # 0 × ∞ is no bound, which fmin skips
            for k, p in list(enumerate(self.parent))[1:]:
                least[..., k] = np.fmax(least[..., k], least[..., p] * self.low[:, k])
                most[..., k] = np.fmin(most[..., k], most[..., p] * self.high[:, k])
        return least, most

    def place(self, known: Floats, wanted: Floats) -> Floats:
        """Fill unknown values in order with the rounded value nearest to `wanted` that keeps the bounds.

        The bounds are kept exactly where a rounded value can do so, and else within rounding.
        """
        values = known.copy()
        for k, step in enumerate(self.step):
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
        kept = np.where(fixed, values, np.nan)
        for k in range(len(self.parent)):
            kept[:, k] = values[:, k]
            kept[~self.hold(kept) & ~fixed[:, k], k] = np.nan
        return np.isnan(kept) & ~np.isnan(values)

    def rounding_variance(self, values: Floats) -> Floats:
        """What rounding adds to the variance of the log base and of each log ratio."""
        relative_step = self.step / np.maximum(values, self.step + 1e-300)
        own = relative_step**2 / 12  # the variance of a uniform error
        own[..., 1:] += own[..., list(self.parent[1:])]
        return own

    def _upwards(self, values: Floats, play: Floats) -> tuple[Floats, Floats]:
        least, most = np.fmax(values - play, 0), np.fmin(values + play, np.inf)
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            for k, p in reversed(list(enumerate(self.parent))[1:]):
                least[..., p] = np.fmax(least[..., p], least[..., k] / self.high[:, k])
                most[..., p] = np.fmin(most[..., p], most[..., k] / self.low[:, k])
        if self.counted:
            least[..., 0] = np.where(least[..., 0] > 0, np.maximum(least[..., 0], _LEAST_COUNT), 0)
        return least, most


def rounded(values: Floats, step: Floats | float) -> Floats:
    """To the reporting precision, as the nearest float to the decimal; a step of 0 leaves them."""
    if (np.asarray(step) == 1).all():
        return np.rint(values)
    step = np.where(np.asarray(step) > 0, step, np.nan)
    per_one = np.round(1 / np.minimum(step, 1))
    exact = np.round(values / step) * np.maximum(step, 1) / per_one
    return np.where(np.isnan(step), values, exact)
