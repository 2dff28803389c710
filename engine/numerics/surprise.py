"""How far returns are from their forecasts, and how likely that is. Its cost is linear in their width.

Everything is in logs. A variable in levels has a stand-in for them, asinh(value / bend), which is straight
near its forecast and a log far from it. Arrays are (return, variable).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .arrays import ByRow, Floats, Mask, summed, zero_filled
from .return_forecast import UNKNOWN, ReturnForecast
from .scales import Form, positive_log

_TAILS = 4.0  # the degrees of freedom of the t under which explanations of a return are compared
_PEAK = 0.375  # of that t's density
_ALLOWANCE = 0.15  # the share of a forecast's tolerance that is added to its variance
_LEAST_SPREAD = 0.01
_BEND = 3.0  # spreads; a forecast that is nearer to zero does not know its value's sign
_NO_FORECAST = 0.1  # the density of a log that could be anything within four powers of ten
_RAREST = 2e-3  # neither a zero nor its end is ever less likely
_REWEIGHTINGS = 3

JUMP = 2e-3
"""The chance that a ratio jumps in a period, really or through an error of no known kind."""
_REAL_SHARE, _REAL_SIZE = 0.65, 0.45  # real jumps: their share, and their Laplace scale
_WRONG_SIZE = 1.5  # the Cauchy scale of the others


@dataclass(frozen=True)
class Baseline(ByRow):
    """What is expected of each series if it goes on as before."""

    form: Form
    size: Floats
    """The values unless they are zero; 0 where there is no forecast."""
    logs: Floats
    bend: Floats
    """In the variable's own units; 1 for one in logs."""
    variance: Floats
    """The squared scale of the error in each log ratio."""
    tolerance: Floats
    zero_chance: Floats
    last_year: Floats
    """A jump in a log ratio that the model left out a year ago; else 0."""

    @classmethod
    def of(cls, forecast: ReturnForecast) -> "Baseline":
        scale, logs, spread, slope = forecast.scale, forecast.logs, forecast.spread, forecast.slope
        last_year = np.zeros(logs.shape) if forecast.last_year is None else forecast.last_year * slope
        bend = np.ones(logs.shape)
        if (in_levels := scale.form.in_levels).any():
            knee = np.maximum(np.abs(logs), _BEND * np.maximum(spread, _LEAST_SPREAD))
            flattening = np.where(
                in_levels & (forecast.variance < UNKNOWN / 100), 1 / np.hypot(knee, logs), 1
            )
            last_year = np.where(
                in_levels, np.arcsinh((logs + last_year) / knee) - np.arcsinh(logs / knee), last_year
            )
            bend = np.where(in_levels, knee * scale.size, 1)
            logs = np.where(in_levels, np.arcsinh(logs / knee), logs)
            spread, slope = spread * flattening, slope * flattening
        size, tolerance = zero_filled(forecast.unless_zero), forecast.tolerance * slope**2
        return cls(scale.form, size, logs, bend, spread**2, tolerance, forecast.zero_chance, last_year)

    @property
    def expected(self) -> Floats:
        return self.size * (self.zero_chance <= 0.5)

    @property
    def direction(self) -> Floats:
        """How each of the `logs` changes with the log of a factor on its value."""
        return np.where(self.form.in_levels, np.tanh(self.logs), 1.0)

    def logs_of(self, values: Floats) -> Floats:
        """NaN for a zero, and for a negative value that should not be."""
        logs = positive_log(values)
        if self.form.in_levels.any():
            limit = 1e60 * self.bend
            levels = np.where(values != 0, np.clip(values, -limit, limit), np.nan) / self.bend
            logs = np.where(self.form.in_levels, np.arcsinh(levels), logs)
        return logs

    def values_of(self, logs: Floats) -> Floats:
        logs = logs.clip(-200, 200)
        return np.where(self.form.in_levels, self.bend * np.sinh(logs), np.exp(logs))

    def moved(self, shift: Floats) -> Floats:
        """The `size`, with the log ratios moved by `shift`."""
        return self.values_of(self.logs + self.form.trees.along_paths(shift)) * (self.size != 0)


class Move(NamedTuple):
    """Of some values by one factor. Each (return,)."""

    size: Floats
    """The log of the factor that fits best."""
    spread: Floats
    """That of the sharp ones among the ratios that it moves; infinite if it moves none."""
    log_fit: Floats
    """The return's density with the size integrated out, but for the size's own density."""


class Surprise:
    """Each value is compared through its ratio to the nearest variable above it that has a log too."""

    def __init__(self, baseline: Baseline, values: Floats, step: Floats) -> None:
        self.baseline, self.values, self.trees = baseline, values, baseline.form.trees
        gap = baseline.logs_of(values) - baseline.logs
        self._has_log, self.gap = ~np.isnan(gap), zero_filled(gap)
        # A missing value hands its own uncertainty down, and a reported one only its rounding.
        size = np.fmax(np.abs(values), baseline.bend * baseline.form.in_levels)
        rounding = (step / np.maximum(size, step + 1e-300)) ** 2 / 12
        variance, by_rounding = baseline.variance.copy(), rounding.copy()
        for child, above in self.trees.links:
            variance[:, child] += np.where(self._has_log[:, above], 0, variance[:, above])
            by_rounding[:, child] += rounding[:, above] * self._has_log[:, above]
        self.known: Mask = self._has_log & (variance < UNKNOWN / 100)
        """It has both a log and a forecast."""
        self.bare_variance = np.maximum(variance, by_rounding) + 1e-18
        """The forecast's, whose past errors include the usual rounding."""
        self.variance = np.maximum(variance + by_rounding + _ALLOWANCE * baseline.tolerance, _LEAST_SPREAD**2)
        self.residual = self.in_ratios(self.gap)

    def in_ratios(self, logs: Floats) -> Floats:
        """Differences of logs as differences of the ratios that are compared; 0 for any other."""
        filled = logs * self._has_log
        ratios = filled.copy()
        for child, above in self.trees.links:
            ratios[:, child] -= filled[:, above]
            filled[:, child] += filled[:, above] * ~self._has_log[:, child]
        return ratios * self.known

    def moved_values(self, jumped: Mask) -> Mask:
        """The values to blame for jumps in some ratios. A parent is blamed if it has moved the other way."""
        jump, residual = self.residual * jumped, self.residual
        for child, above in reversed(self.trees.links):
            is_nearer = np.abs(residual[:, above] + jump[:, child]) < np.abs(residual[:, above])
            jump[:, above] -= jump[:, child] * (is_nearer & ~jumped[:, above])
        largest = np.abs(jump)
        for child, above in self.trees.links:
            largest[:, child] = np.maximum(largest[:, child], largest[:, above] * ~jumped[:, child])
        return (np.abs(self.trees.along_paths(jump)) > largest / 2) & self._has_log

    def log_density(self, residual: Floats | None = None) -> Floats:
        """Of each value, by its log, given the one above it; for a zero, its chance; 0 for a gap."""
        residual = self.residual if residual is None else residual
        density = t_density(residual, self.variance) + JUMP * jump_density(residual)
        return np.log(np.where(self.known, density, 1) * self._other_factors)

    @cached_property
    def _other_factors(self) -> Floats:
        values, baseline = self.values, self.baseline
        factor = np.where(self.known, 1, _NO_FORECAST)
        if baseline.form.in_levels.any():  # the Jacobian, from the stand-in to the log
            steepness = np.maximum(np.abs(values) / np.hypot(values, baseline.bend), 1e-30)
            factor = np.where(self.known & baseline.form.in_levels, steepness, factor)
        zero_chance = baseline.zero_chance.clip(_RAREST, 1 - _RAREST)
        factor = np.where(values == 0, zero_chance, (1 - zero_chance) * factor)
        return np.where(np.isnan(values), 1, factor)

    def along(self, cells: Mask) -> Move:
        """The move that some values have made together. One that went its own way counts for little."""
        direction = self.in_ratios(cells * self.baseline.direction)
        size = np.zeros((len(direction), 1))
        for _ in range(_REWEIGHTINGS):
            weight = direction / (_TAILS * self.variance + (self.residual - size * direction) ** 2)
            size = (summed(weight * self.residual) / np.maximum(summed(weight * direction), 1e-300))[:, None]
        precision = direction**2 / self.variance
        total = summed(precision)
        moves_any = total > 1e-6
        total = np.maximum(total, 1e-6)
        # Errors that move together do not average out, so the spread is a typical one's and not the mean's.
        spread = np.sqrt(total / np.maximum(summed(precision**2), 1e-12))
        fit = summed(self.log_density(self.residual - size * direction)) - np.log(_PEAK * np.sqrt(total))
        return Move(size[:, 0], np.where(moves_any, spread, np.inf), np.where(moves_any, fit, -np.inf))


def t_density(residual: Floats, variance: Floats) -> Floats:
    base = 1 / (1 + residual**2 / (_TAILS * variance))
    return _PEAK * base * base * np.sqrt(base / variance)  # the power is (_TAILS + 1) / 2


def jump_density(size: Floats) -> Floats:
    real, wrong = real_and_wrong(size)
    return real + wrong


def real_and_wrong(size: Floats) -> tuple[Floats, Floats]:
    """The two parts of the density of a jump's size."""
    real = _REAL_SHARE / (2 * _REAL_SIZE) * np.exp(-np.abs(size) / _REAL_SIZE)
    return real, (1 - _REAL_SHARE) / (np.pi * _WRONG_SIZE) / (1 + (size / _WRONG_SIZE) ** 2)
