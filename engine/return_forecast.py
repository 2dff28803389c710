"""A period's forecast of some returns, restricted by what they report (sections 3.2 to 3.5)."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtri, stdtrit

from .arrays import Floats, Ints, Mask, least, rows_of, some, summed, transposed, zero_filled
from .restriction import Conditioned, condition, condition_on_coordinates
from .scales import Scale, positive_log
from .student import student_tail

UNKNOWN = 1e4
"""The variance of a coordinate about which nothing is known."""
VAGUEST_KNOWN = UNKNOWN / 1e3
"""In logs; the variance of any forecast that has a basis is held to this, lest it be taken for none."""
_SHARP = 0.03  # in logs; a sharper forecast earns no more of the test's level
_ALLOWANCE = 0.15  # the share of the tolerance that is added when an error is localized
_DENSITY_TAILS = 4.0  # the degrees of freedom of the t under which explanations of a return are compared
_VAGUEST = 2.0  # in logs; a value with no forecast is as likely as a wrong one, and no less
_MOST_ITERATIONS = 25
_CONVERGED = 1e-4  # a step so short leaves an error of about its square in the restrictions
_LONGEST_STEP = 1.5  # of a logit in one iteration; Newton's steps overshoot where the logit is flat


class Tails(NamedTuple):
    """Errors that follow Student's t, but for occasional jumps. Arrays are (variable,)."""

    df: Floats
    jumps: Floats
    """The share of periods with a jump, whose variance is the forecast's `tolerance`."""

    @classmethod
    def student(cls, df: float, width: int) -> "Tails":
        return cls(np.full(width, df), np.zeros(width))


@dataclass(frozen=True)
class ReturnForecast:
    """Arrays are (return, variable) on `scale`, unless marked."""

    rows: Ints
    """(return,); the series that are forecast."""
    scale: Scale
    mean: Floats
    covariance: Floats
    """(return, variable, variable)."""
    tails: Tails | None
    """None for normal errors."""
    tolerance: Floats
    """The variance of the jumps that even a steady series makes now and then without being wrong."""
    basis: Ints
    """The `Basis` of an estimate that rests on each coordinate."""
    seen: Ints
    """(return,); how many of the series' returns the model has taken in."""
    last_year: Floats | None = None
    """A jump that the model left out a year ago, and would take for a season if it came again."""
    zero_chance: Floats | None = None
    """That a silent series is at rest, by what its peers report."""
    auxiliary_far_off: Mask | None = None
    """Auxiliary data that would have counted are not believed."""
    keeps_ratios: bool = False
    """Estimate as offices do, by the forecast ratio to the nearest reported variable."""

    def __getitem__(self, rows: Ints | Mask) -> "ReturnForecast":
        parts = {f.name: getattr(self, f.name) for f in fields(self)}
        arrays = {
            name: rows_of(array, rows) for name, array in parts.items() if isinstance(array, np.ndarray)
        }
        part = replace(self, scale=self.scale[rows], **arrays)
        if "in_logs" in vars(self):  # it has been worked out already
            vars(part)["in_logs"] = tuple(rows_of(array, rows) for array in self.in_logs)
        return part

    def shifted(self, shift: Floats) -> "ReturnForecast":
        """With the log values moved by `shift`."""
        return replace(self, mean=self.mean + self.scale.step_for(self.mean, shift)) if shift.any() else self

    @property
    def variance(self) -> Floats:
        return np.diagonal(self.covariance, axis1=-2, axis2=-1)

    @cached_property
    def spread(self) -> Floats:
        """The scale of the error in the log base and in each log ratio."""
        return np.sqrt(self.variance) * self.scale.slope(self.mean)

    @property
    def quantile(self) -> Floats:
        """(variable,); the 97.5% point of each standardized error."""
        return (
            np.full(self.mean.shape[-1], ndtri(0.975))
            if self.tails is None
            else stdtrit(self.tails.df, 0.975)
        )

    @property
    def tolerant_covariance(self) -> Floats:
        return self.covariance + _ALLOWANCE * self.tolerance[..., None] * np.eye(self.mean.shape[-1])

    @cached_property
    def in_logs(self) -> tuple[Floats, Floats]:
        """The mean and tolerant covariance of the log values, linearised at the forecast."""
        jacobian = self.scale.jacobian(self.mean)
        return self.scale.log_values(self.mean), jacobian @ self.tolerant_covariance @ transposed(jacobian)

    def given(self, values: Floats) -> Conditioned:
        """`in_logs` restricted to the positive `values`, which may have leading axes of candidates."""
        mean, covariance = self.in_logs
        gap = positive_log(values) - mean
        return condition_on_coordinates(mean, covariance, ~np.isnan(gap), zero_filled(gap))

    def test(self, values: Floats) -> Floats:
        """The compatibility test's p-value (equation 3.8); NaN where there is nothing to test."""
        return self.p_value(restricted(self.scale, self.mean, self.covariance, values))

    def test_within_bounds(self, values: Floats, within: Mask) -> Floats:
        """0 for the other returns. No ratios can give their values, so `restricted` would never converge."""
        return np.where(within, self.test(np.where(within[:, None], values, np.nan)), 0.0)

    def p_value(self, done: Conditioned) -> Floats:
        """χ² for normal errors. For heavy tails, the most extreme variable, by a weighted Šidák test.

        The weights share the test's level among the variables by their precision, since an error of a
        given size can be told from chance only where the forecast is sharp.
        """
        tested = done.free & (done.spread**2 < UNKNOWN / 10)
        size, count = np.abs(done.standardized) * tested, summed(tested)
        if self.tails is None:
            p = chdtrc(np.maximum(count, 1), summed(size**2))
        else:
            df, jumps = self.tails
            beside_jumps = size / np.sqrt(1 + self.tolerance / done.spread**2)
            each = 2 * ((1 - jumps) * student_tail(df, size) + jumps * student_tail(df, beside_jumps))
            p = _weighted_sidak(each, tested / np.sqrt(self.spread**2 + _SHARP**2))
        # Exactly 0 is kept for returns that break a hard edit.
        return np.where(count > 0, np.maximum(p, 1e-300), np.nan)


def _weighted_sidak(p_values: Floats, weight: Floats) -> Floats:
    """The chance that some variable's p-value, over its weight, is as small as the smallest here."""
    smallest = least(p_values / np.maximum(weight, 1e-12))
    levels = np.minimum(weight * smallest[..., None], 1 - 1e-12)
    return -np.expm1(summed(np.log1p(-levels)))


def log_density(done: Conditioned) -> Floats:
    """Of the values that a forecast was restricted to, under heavy tails."""
    return (t_log_density(done.surprise, done.spread) * done.free).sum(axis=-1)


def t_log_density(surprise: Floats, spread: Floats) -> Floats:
    distance = (_DENSITY_TAILS + 1) / 2 * np.log1p((surprise / spread) ** 2 / _DENSITY_TAILS)
    return -1 - np.log(np.minimum(spread, _VAGUEST)) - distance


def restricted(scale: Scale, mean: Floats, covariance: Floats, values: Floats) -> Conditioned:
    """The forecast restricted to the positive `values`.

    A value whose parent is known fixes its own coordinate. One whose parent is missing restricts a sum
    of log ratios, which is not linear in the logits: that is linearised and iterated (Gauss-Newton).
    """
    logs = positive_log(values)
    fixed = scale.squeeze(scale.log_ratios(logs))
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
