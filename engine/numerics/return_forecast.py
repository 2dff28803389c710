"""A period's forecast of some returns, and its restriction by what they report (sections 3.2 to 3.5)."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from .arrays import ByRow, Floats, Ints, Mask, rows_of, some, zero_filled
from .restriction import Conditioned, condition, condition_on_coordinates
from .scales import Scale

UNKNOWN = 1e4
"""The variance of a coordinate about which nothing is known."""
VAGUEST_KNOWN = UNKNOWN / 1e3
"""In logs; the variance of any forecast that has a basis is held to this, lest it be taken for none."""
_MOST_ITERATIONS = 25
_CONVERGED = 1e-4  # a step so short leaves an error of about its square in the restrictions
_LONGEST_STEP = 1.5  # of a logit in one iteration; Newton's steps overshoot where the logit is flat


class Tails(NamedTuple):
    """Errors that follow Student's t, but for occasional jumps. Arrays are (variable,)."""

    df: Floats
    jumps: Floats
    """The share of periods with a jump, whose variance is the forecast's `tolerance`."""
    far_power: Floats
    """Beyond the t's 95% range, the share of larger errors falls with at most this power of their size."""

    @classmethod
    def student(cls, df: float, width: int, far_power: float = np.inf) -> "Tails":
        return cls(np.full(width, df), np.zeros(width), np.full(width, far_power))


class Correlations(NamedTuple):
    """Of the coordinates' errors. A matrix for every series would not fit in memory on a wide form."""

    of_series: Callable[[Ints], Floats]
    """Gives (series, variable, variable)."""
    usual: Floats | None = None
    """(variable, variable); those of the whole survey."""


@dataclass(frozen=True)
class ReturnForecast(ByRow):
    """What every method gives. A value is zero with some chance, and otherwise near its `mean`.

    Arrays are (return, variable) on `scale`, unless marked.
    """

    rows: Ints
    """(return,); the series that are forecast."""
    scale: Scale
    mean: Floats
    variance: Floats
    tolerance: Floats
    """The variance of the jumps that even a steady series makes now and then without being wrong."""
    zero_chance: Floats
    basis: Ints
    """The `Basis` of an estimate that rests on each coordinate."""
    seen: Ints
    """How many of the series' own values the model has taken in."""
    tails: Tails
    correlations: Correlations | None = None
    with_parent: Floats | None = None
    """The correlation of each ratio's error with its parent's; 0 for a root."""
    normal: Mask | None = None
    """(return,); its errors are normal, whatever the `tails`, as in the paper."""
    point: Floats | None = None
    """A value that is forecast to the digit, and that no other value of the return moves; else NaN."""
    keeps_ratios: Mask | None = None
    """An estimate is its `point`, but in proportion to the nearest reported value of its tree."""
    prorated: Mask | None = None
    """(return,); a sum's gap is shared in proportion to the estimates, and not by their errors."""
    zero_if_active: Floats | None = None
    """The `zero_chance` if the return is not all zeros; None if that makes no difference."""
    on_doubted: Mask | None = None
    """It is worked out from an earlier value that is in doubt."""
    last_year: Floats | None = None
    """A jump that the model left out a year ago, and would take for a season if it came again."""
    peers_at_rest: Mask | None = None
    """It is the peers' zeros that make a zero likely, and not the series' own."""
    auxiliary_far_off: Mask | None = None
    """Auxiliary data that would have counted are not believed."""

    @classmethod
    def independent(cls, scale: Scale, mean: Floats, variance: Floats, tails: Tails) -> "ReturnForecast":
        """With uncorrelated errors, and no zeros. NaN in `mean` is an unknown coordinate."""
        none = np.zeros(mean.shape, np.int8)
        variance = np.where(np.isnan(mean), UNKNOWN, variance)
        zero = np.zeros(mean.shape)
        return cls(np.arange(len(mean)), scale, zero_filled(mean), variance, zero, zero, none, none, tails)

    def shifted(self, shift: Floats) -> "ReturnForecast":
        """With the log ratios moved by `shift`."""
        if not shift.any():
            return self
        moved = self.scale.trees.any_above(shift != 0)
        point = None if self.point is None else np.where(moved, np.nan, self.point)
        return replace(self, mean=self.scale.moved(self.mean, shift), point=point)

    @cached_property
    def logs(self) -> Floats:
        return self.scale.log_values(self.mean)

    @cached_property
    def slope(self) -> Floats:
        return self.scale.slope(self.mean)

    @cached_property
    def spread(self) -> Floats:
        """The scale of the error in each log ratio."""
        return np.sqrt(self.variance) * self.slope

    @cached_property
    def unless_zero(self) -> Floats:
        """The values, and NaN where nothing is known of their size."""
        unknown = self.scale.trees.any_above(self.variance > UNKNOWN / 100)
        values = self.scale.values(self.logs)
        if self.point is not None:
            values = np.where(np.isnan(self.point), values, self.point)
        return np.where(unknown, np.nan, values)

    @property
    def expected(self) -> Floats:
        return np.where(self.zero_chance > 0.5, 0.0, self.unless_zero)

    def quantile(self) -> Floats:
        """The 97.5% point of each standardized error."""
        normal = np.zeros(len(self.rows), bool) if self.normal is None else self.normal
        return np.where(normal[:, None], ndtri(0.975), stdtrit(self.tails.df, 0.975))

    def covariance(self) -> Floats:
        """(return, variable, variable)."""
        deviation = np.sqrt(self.variance)
        correlation = (
            self.correlations.of_series(self.rows) if self.correlations else np.eye(self.mean.shape[-1])
        )
        return correlation * deviation[:, :, None] * deviation[:, None, :]


def restricted(scale: Scale, mean: Floats, covariance: Floats, values: Floats) -> Conditioned:
    """The forecast restricted to the `values` that are not zero.

    A value whose parent is known fixes its own coordinate. One whose parent is missing restricts a sum
    of log ratios, which is not linear in the logits: that is linearised and iterated (Gauss-Newton).
    """
    logs = scale.logs(values)
    fixed = scale.squeeze(scale.trees.differences(logs))
    direct = ~np.isnan(fixed)
    direct_gap = np.where(direct, fixed - mean, 0)
    done = condition_on_coordinates(mean, covariance, direct, direct_gap)

    indirect = ~np.isnan(logs) & ~direct
    point, rows = done.mean.copy(), np.flatnonzero(some(indirect))
    for _ in range(_MOST_ITERATIONS):
        if not len(rows):
            break
        part, z, used, prior = scale[rows], rows_of(point, rows), rows_of(indirect, rows), rows_of(mean, rows)
        slope = part.jacobian(z) * used[..., None]
        still_missed = np.where(used, logs[rows] - part.log_values(z), 0)
        gap = still_missed + (slope @ (z - prior)[..., None])[..., 0]
        unit_rows = direct[rows][..., None] * np.eye(mean.shape[-1])
        again = condition(prior, covariance[rows], unit_rows + slope, direct_gap[rows] + gap)
        step = again.mean - z
        logit_step = np.abs(step * (np.isfinite(part.b) | (part.a > 0))).max(axis=-1, keepdims=True)
        point[rows] = z + step * _LONGEST_STEP / np.maximum(logit_step, _LONGEST_STEP)
        for field in fields(done):
            getattr(done, field.name)[rows] = getattr(again, field.name)
        done.mean[rows] = point[rows]
        rows = rows[logit_step[:, 0] > _CONVERGED]
    return done
