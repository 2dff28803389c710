"""The scales that forecasts work on: a log, the logit of a ratio (section 2.2), or a level."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .arrays import ByRow, Floats, Mask
from .tree import Trees

PAPER_MARGIN = 1 / 3000  # of the bounds' width: the paper's 100 g on 250–550 kg
_LARGEST_LOG = 200.0  # keeps exp finite whatever was reported
_LARGEST_LEVEL = 1e60  # and so squares


class Form(NamedTuple):
    """What the scales of all returns have in common."""

    trees: Trees
    in_levels: Mask
    """(variable,); it may be negative, and so has no log."""
    bounded: tuple[int, ...] = ()
    """The variables that may have a logit."""


@dataclass(frozen=True)
class Scale(ByRow):
    """Values become *logs*, those become *ratios* along the trees, and those the coordinates z.

    The log of a variable in levels stands for its value over `size`, so that on either scale 0.1 is a move of
    about 10%. For a ratio r between a and b, z = log(r − a) − log(1 − r/b): the paper's logit up to a
    constant, and plain log r where a = 0 and b = ∞. Arrays are (return, variable).
    """

    form: Form
    size: Floats
    a: Floats
    b: Floats
    least: Floats
    """Ratios are held inside [least, most] first, since rounding can carry them past their bounds."""
    most: Floats

    @classmethod
    def plain(cls, trees: Trees, in_levels: Mask, count: int) -> "Scale":
        """With no logits."""
        shape = count, len(in_levels)
        zero, infinite = np.zeros(shape), np.full(shape, np.inf)
        return cls(Form(trees, in_levels), np.ones(shape), zero, infinite, zero, infinite)

    def with_logits(self, a: Floats, b: Floats, least: Floats, most: Floats, bounded: Mask) -> "Scale":
        """`bounded` (variable,) must not depend on which returns are at hand."""
        form = self.form._replace(bounded=tuple(np.flatnonzero(bounded).tolist()))
        return Scale(form, self.size, a, b, least, most)

    def widened(self, low: Floats, high: Floats, bounded: Mask, widening: float) -> "Scale":
        """With logits between bounds that are widened by a factor."""
        return self.with_logits(low / widening, high * widening, low, high, bounded)

    def as_in_the_paper(self, low: Floats, high: Floats, bounded: Mask) -> "Scale":
        """Logits of the ratios to each root, between the products of the links' bounds."""
        low, high = low.copy(), high.copy()
        for child, above in self.trees.links:
            if not self.trees.is_root[above]:
                low[:, child] *= low[:, above]
                high[:, child] *= high[:, above]
        margin = np.where(np.isfinite(high), high - low, low) * PAPER_MARGIN
        stars = replace(self, form=self.form._replace(trees=self.trees.stars))
        a = np.maximum(low - margin, 0)
        return stars.with_logits(a, high + margin, low, high, self.trees.any_above(bounded))

    def sized(self, size: Floats) -> "Scale":
        """Only the variables in levels take a size, and only one above zero."""
        if not self.form.in_levels.any():
            return self
        return replace(self, size=np.where(self.form.in_levels & (size > 0), size, 1.0))

    @property
    def trees(self) -> Trees:
        return self.form.trees

    def forward(self, values: Floats) -> Floats:
        """Values to z; NaN where there is no log at either end of a ratio."""
        return self.squeeze(self.trees.differences(self.logs(values)))

    def backward(self, z: Floats) -> Floats:
        return self.values(self.log_values(z))

    def logs(self, values: Floats) -> Floats:
        """NaN for a zero on any scale: whether a value is zero is forecast apart from its size."""
        logs = positive_log(values)
        if self.form.in_levels.any():
            limit = _LARGEST_LEVEL * self.size
            levels = np.where(values != 0, np.clip(values, -limit, limit), np.nan) / self.size
            logs = np.where(self.form.in_levels, levels, logs)
        return logs

    def values(self, logs: Floats) -> Floats:
        values = np.exp(np.minimum(logs, _LARGEST_LOG))
        return (
            np.where(self.form.in_levels, logs * self.size, values) if self.form.in_levels.any() else values
        )

    def log_values(self, z: Floats) -> Floats:
        return self.trees.along_paths(self.release(z))

    def squeeze(self, ratios: Floats) -> Floats:
        z = ratios.copy()
        for k in self.form.bounded:
            ratio = np.minimum(np.maximum(_exp(ratios[..., k]), self.least[:, k]), self.most[:, k])
            z[..., k] = np.log((ratio - self.a[:, k]) / (1 - ratio / self.b[:, k]))
        return z

    def release(self, z: Floats) -> Floats:
        """z to log ratios."""
        ratios = z.copy()
        for k in self.form.bounded:
            odds = _exp(z[..., k])
            ratios[..., k] = np.log((self.a[:, k] + odds) / (1 + odds / self.b[:, k]))
        return ratios

    def slope(self, z: Floats) -> Floats:
        """d log ratio / dz."""
        slope = np.ones(z.shape)
        for k in self.form.bounded:
            odds = _exp(z[..., k])
            slope[..., k] = np.maximum(odds / (self.a[:, k] + odds) - odds / (self.b[:, k] + odds), 1e-9)
        return slope

    def jacobian(self, z: Floats) -> Floats:
        """(..., variable, link); d log value / dz."""
        return self.trees.path * self.slope(z)[..., None, :]

    def moved(self, z: Floats, shift: Floats) -> Floats:
        """z with its log ratios moved by `shift`, which is mostly 0."""
        return np.where(shift != 0, self.squeeze(self.release(z) + shift), z) if shift.any() else z

    def rounding_variance(self, values: Floats, step: Floats) -> Floats:
        """What rounding to `step` adds to the variance of each log ratio."""
        size = np.where(self.form.in_levels, self.size, np.abs(values))
        own = (step / np.maximum(size, step + 1e-300)) ** 2 / 12  # the variance of a uniform error
        return own + own.take(self.trees.partner, axis=-1) * ~self.trees.is_root


def positive_log(values: Floats) -> Floats:
    return np.log(np.where(values > 0, values, np.nan)).clip(-_LARGEST_LOG, _LARGEST_LOG)


def _exp(logs: Floats) -> Floats:
    return np.exp(np.minimum(np.maximum(logs, -_LARGEST_LOG), _LARGEST_LOG))
