"""How far returns are from their forecasts, and how likely that is if part of the distance is explained."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Floats, Ints, Mask, greatest, rows_of, summed, zero_filled
from ..return_forecast import UNKNOWN, ReturnForecast
from ..rules.bounds import Bounds
from ..scales import path_of, positive_log
from . import priors

_TAILS = 4.0
_LOG_PEAK = np.log(0.375)  # of that t's density


@dataclass(frozen=True)
class Baseline:
    """What is expected of each series (series, variable) if it goes on as before."""

    logs: Floats
    variance: Floats
    """The squared scale of the error in the log base and in each log ratio."""
    seen: Ints
    """(series,); how many of its returns the model has taken in."""
    last_year: Floats
    """A jump in the logs that the model left out a year ago; else 0."""

    @classmethod
    def of(cls, forecasts: Sequence[ReturnForecast], parent: tuple[int, ...]) -> "Baseline":
        """From forecasts that together cover each series once, on any scale."""
        shape = sum(len(forecast.rows) for forecast in forecasts), len(parent)
        baseline = cls(np.empty(shape), np.empty(shape), np.empty(shape[0], np.int32), np.zeros(shape))
        own, above = np.arange(1, len(parent)), list(parent[1:])
        for forecast in forecasts:
            rows, (logs, covariance) = forecast.rows, forecast.in_logs
            variance = np.diagonal(covariance, axis1=1, axis2=2).copy()
            variance[:, 1:] += variance[:, above] - 2 * covariance[:, own, above]
            baseline.logs[rows], baseline.variance[rows] = logs, np.maximum(variance, 0)
            baseline.seen[rows] = forecast.seen
            if forecast.last_year is not None:
                baseline.last_year[rows] = forecast.last_year
        return baseline

    def expected(self, bounds: Bounds) -> Floats:
        """The values, and 0 where there is no forecast."""
        unknown = (self.variance > UNKNOWN / 100) @ path_of(bounds.parent).T > 0
        return np.exp(np.minimum(self.logs, 200)) * ~unknown

    def __getitem__(self, rows: Ints) -> "Baseline":
        return Baseline(*(rows_of(array, rows) for array in vars(self).values()))


class Surprise:
    """Each positive value is compared through its ratio to the nearest variable above it that is positive
    too.

    An offset, (..., return, variable), is the part of the log values' distance that something explains.
    """

    def __init__(self, baseline: Baseline, bounds: Bounds, values: Floats) -> None:
        self._parent, self._positive = bounds.parent, values > 0
        self.gap = zero_filled(positive_log(values) - baseline.logs)
        # A missing value hands its own uncertainty down, and a reported one only its rounding.
        rounding = (bounds.step / np.where(self._positive, np.maximum(values, bounds.step), np.inf)) ** 2 / 12
        variance = baseline.variance.copy()
        for k, parent in list(enumerate(self._parent))[1:]:
            variance[:, k] += np.where(self._positive[:, parent], rounding[:, parent], variance[:, parent])
        self.known: Mask = self._positive & (variance < UNKNOWN / 100)
        """Has both a value and a forecast."""
        self.variance = np.maximum(variance + rounding, priors.LEAST_SPREAD**2)
        self.residual = self.in_ratios(self.gap)

    def in_ratios(self, logs: Floats) -> Floats:
        """Differences of log values as differences of the ratios that are compared; 0 for any other."""
        filled = logs * self._positive
        ratios = filled.copy()
        for k, parent in list(enumerate(self._parent))[1:]:
            ratios[..., k] -= filled[..., parent]
            filled[..., k] += filled[..., parent] * ~self._positive[:, k]
        return ratios * self.known

    def log_density(self, offset: Floats | None = None, inexact: bool = False) -> Floats:
        """`inexact`: the offset was itself measured on one return."""
        if offset is None:
            return self.log_density_of(self.residual, self.variance)
        explained, variance = self.in_ratios(offset), self.variance
        if inexact:
            variance = 1.5 * variance + (priors.JUMP_PLAY * explained) ** 2
        return self.log_density_of(self.residual - explained, variance)

    def log_density_of(self, residual: Floats, variance: Floats) -> Floats:
        return summed(_t_log_density(residual, variance) * self.known)

    def beside_other_jumps(self, explained: Floats, size: Floats) -> Floats:
        """The log density after a slip of that `size`, which is `explained` in the ratios. One by 100 or more
        is not ruled out by a jump in a ratio that it leaves alone."""
        each = _t_log_density(self.residual - explained, self.variance)
        left_alone = (np.abs(size) > priors.NEVER_ACCEPTED) & (explained == 0)
        np.copyto(each, self._sound_or_jumped, where=left_alone)
        return summed(each * self.known)

    @cached_property
    def _sound_or_jumped(self) -> Floats:
        jumped = np.log(priors.JUMP_BESIDE_SLIP * jump_density(self.residual))
        return np.logaddexp(_t_log_density(self.residual, self.variance), jumped)

    def along(self, direction: Floats) -> tuple[Floats, Floats]:
        """For each direction in the ratios (set, return, variable): the jump that fits best (set, return),
        and the return's density with that jump's size integrated out, but for its own density."""
        precision = summed(direction**2 / self.variance)
        size = summed(direction * self.residual / self.variance) / np.maximum(precision, 1e-12)
        fitted = self.log_density_of(self.residual - size[..., None] * direction, self.variance)
        width = -np.log(np.maximum(precision, 1e-12)) / 2 - _LOG_PEAK
        return size, np.where(precision > 0, fitted + width, -np.inf)


def _t_log_density(residual: Floats, variance: Floats) -> Floats:
    distance = (_TAILS + 1) / 2 * np.log1p(residual**2 / (_TAILS * variance))
    return _LOG_PEAK - np.log(variance) / 2 - distance


def jump_density(size: Floats) -> Floats:
    real, wrong = _real_and_wrong(size)
    return real + wrong


def odds_of_error(jump: Floats) -> Floats:
    """(return,); that a jump of no known kind is an error. The larger, the likelier."""
    real, wrong = _real_and_wrong(greatest(np.abs(jump)))
    return wrong / np.maximum(real, wrong / priors.GREATEST_DOUBT)


def _real_and_wrong(size: Floats) -> tuple[Floats, Floats]:
    real = priors.REAL_SHARE / (2 * priors.REAL_SIZE) * np.exp(-np.abs(size) / priors.REAL_SIZE)
    return real, (1 - priors.REAL_SHARE) / (np.pi * priors.WRONG_SIZE) / (1 + (size / priors.WRONG_SIZE) ** 2)
