"""The scales that models work on: the log of the base, and the logit of each ratio (section 2.2)."""

from dataclasses import dataclass
from functools import cache
from typing import Protocol

import numpy as np

from .arrays import Floats, Ints, Mask, rows_of, some

PAPER_MARGIN = 1 / 3000  # of the bounds' width: the paper's 100 g on 250–550 kg
_LARGEST_LOG = 200.0  # keeps exp finite whatever was reported


class Ratios(Protocol):
    """Each variable's parent, and the bounds (return, variable) on its ratio to that parent."""

    @property
    def parent(self) -> tuple[int, ...]: ...

    @property
    def low(self) -> Floats: ...

    @property
    def high(self) -> Floats: ...


@dataclass(frozen=True)
class Scale:
    """z = log(r − a) − log(1 − r/b) for each ratio r between a and b.

    That is the paper's logit up to a constant, and plain log r where a = 0 and b = ∞, as for the base.
    Arrays are (..., return, variable).
    """

    parent: tuple[int, ...]
    a: Floats
    b: Floats
    least: Floats
    """Ratios are held inside [least, most] first, since rounding can carry them past their bounds."""
    most: Floats

    @classmethod
    def logs(cls, bounds: Ratios) -> "Scale":
        """Log ratios along the survey's own links."""
        zero, infinite = np.zeros_like(bounds.low), np.full_like(bounds.low, np.inf)
        return cls(bounds.parent, zero, infinite, zero, infinite)

    @classmethod
    def links(cls, bounds: Ratios, widening: float) -> "Scale":
        """Logits along the survey's own links, between bounds that are widened by a factor."""
        return cls(bounds.parent, bounds.low / widening, bounds.high * widening, bounds.low, bounds.high)

    @classmethod
    def paper(cls, bounds: Ratios) -> "Scale":
        """Logits of the ratios to the base, between the products of the links' bounds."""
        low, high = bounds.low.copy(), bounds.high.copy()
        for k, p in enumerate(bounds.parent):
            if p > 0:
                low[:, k], high[:, k] = low[:, k] * low[:, p], high[:, k] * high[:, p]
        margin = np.where(np.isfinite(high), high - low, low) * PAPER_MARGIN
        star = (-1, *[0] * (len(bounds.parent) - 1))
        return cls(star, np.maximum(low - margin, 0), high + margin, low, high)

    def __getitem__(self, rows: Ints | Mask) -> "Scale":
        return Scale(self.parent, *(rows_of(each, rows) for each in (self.a, self.b, self.least, self.most)))

    @property
    def partner(self) -> list[int]:
        """The variable that each coordinate needs besides its own: its parent, or for the base itself."""
        return [0, *self.parent[1:]]

    @property
    def path(self) -> Floats:
        """(variable, link); 1 where the link lies between the variable and the base, itself included."""
        return path_of(self.parent)

    def forward(self, values: Floats) -> Floats:
        """Values to z; NaN where a ratio has an end that is missing, zero or negative."""
        return self.squeeze(self.log_ratios(positive_log(values)))

    def backward(self, z: Floats) -> Floats:
        return np.exp(np.minimum(self.log_values(z), _LARGEST_LOG))

    def log_ratios(self, logs: Floats) -> Floats:
        ratios = logs.copy()
        for k, p in enumerate(self.parent[1:], start=1):
            ratios[..., k] -= logs[..., p]
        return ratios

    def log_values(self, z: Floats) -> Floats:
        logs = self.release(z)
        for k, p in list(enumerate(self.parent))[1:]:
            logs[..., k] += logs[..., p]
        return logs

    def squeeze(self, log_ratios: Floats) -> Floats:
        ratio = np.minimum(
            np.maximum(np.exp(log_ratios.clip(-_LARGEST_LOG, _LARGEST_LOG)), self.least), self.most
        )
        return np.log((ratio - self.a) / (1 - ratio / self.b))

    def release(self, z: Floats) -> Floats:
        """z to log ratios."""
        odds = np.exp(z.clip(-_LARGEST_LOG, _LARGEST_LOG))
        return np.log((self.a + odds) / (1 + odds / self.b))

    def step_for(self, z: Floats, shift: Floats) -> Floats:
        """The change in z (return, variable) that moves the log values by `shift`, which is mostly 0."""
        step, ratios = np.zeros_like(z), self.log_ratios(shift)
        rows = np.flatnonzero(some(ratios != 0))
        part = self[rows]
        step[rows] = (part.squeeze(part.release(z[rows]) + ratios[rows]) - z[rows]) * (ratios[rows] != 0)
        return step

    def slope(self, z: Floats) -> Floats:
        """d log ratio / dz."""
        odds = np.exp(z.clip(-_LARGEST_LOG, _LARGEST_LOG))
        return np.maximum(odds / (self.a + odds) - odds / (self.b + odds), 1e-9)

    def jacobian(self, z: Floats) -> Floats:
        """(..., variable, link); d log value / dz."""
        return self.path * self.slope(z)[..., None, :]


@cache
def path_of(parent: tuple[int, ...]) -> Floats:
    path = np.eye(len(parent))
    for k, p in enumerate(parent[1:], start=1):
        path[k] += path[p]
    path.flags.writeable = False
    return path


def positive_log(values: Floats) -> Floats:
    return np.log(np.where(values > 0, values, np.nan)).clip(-_LARGEST_LOG, _LARGEST_LOG)
