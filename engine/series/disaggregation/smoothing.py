"""Methods with no statistical model: Lisman-Sandee, Vangrevelinghe and Ginsburgh."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ....config.errors import InputError
from ...numerics.arrays import Floats
from .fit import Fit
from .movement import smoothest, unused_indicators
from .options import Options
from .problem import Benchmarks, Problem
from .regression import design, least_squares


def lisman_sandee(problem: Problem, options: Options) -> Fit:
    return Fit(
        values=_moving_weights(problem.benchmarks),
        preliminary=None,
        distribution=smoothest(problem.benchmarks, 1),
        model="fixed weights on each benchmark and its two neighbours",
        notes=unused_indicators(problem, options),
    )


def vangrevelinghe(problem: Problem, options: Options) -> Fit:
    return _two_step(problem, options, _moving_weights, "Lisman-Sandee")


def ginsburgh(problem: Problem, options: Options) -> Fit:
    def smooth(benchmarks: Benchmarks) -> Floats:
        return smoothest(benchmarks, options.differences).values

    return _two_step(problem, options, smooth, "Boot-Feibes-Lisman")


def lisman_sandee_matrix(weights: Floats) -> Floats:
    """M: (period of a year, previous / same / next year), for any conversion and any ratio.

    Three conditions fix it: a constant stays constant, a linear trend stays linear, and an
    alternating series becomes a sinusoid. Each is scaled so that the year's total is kept.
    """
    time = np.arange(len(weights)) / len(weights)
    time = time - weights @ time / weights.sum()
    level, trend = np.full(len(weights), 1 / weights.sum()), time / weights.sum()
    wave = np.cos(np.pi * time) / (weights @ np.cos(np.pi * time))
    sides = (level - wave) / 2
    return np.column_stack([(sides - trend) / 2, (level + wave) / 2, (sides + trend) / 2])


def _moving_weights(benchmarks: Benchmarks) -> Floats:
    """Lisman-Sandee. A year with no benchmark lies on the line through the nearest two that have one."""
    ratio, offset = int(benchmarks.length[0]), benchmarks.start - benchmarks.start[0]
    if (
        (benchmarks.weights != benchmarks.weights[0]).any()
        or (benchmarks.length != ratio).any()
        or (offset % ratio).any()
    ):
        raise InputError(
            "Lisman-Sandee's weights need benchmarks of one length on one calendar. "
            "Use boot-feibes-lisman or ginsburgh for irregular spans."
        )
    year, within = np.divmod(np.arange(benchmarks.size) - benchmarks.start[0], ratio)
    known, y, wanted = offset // ratio, benchmarks.values, year[:, None] + np.arange(-1, 2)
    totals = np.interp(wanted, known, y)
    if len(y) > 1:
        slopes = np.diff(y) / np.diff(known)
        totals += slopes[0] * np.minimum(wanted, 0) + slopes[-1] * np.maximum(wanted - known[-1], 0)
    return (lisman_sandee_matrix(benchmarks.weights[0, :ratio])[within] * totals).sum(axis=1)


def _two_step(problem: Problem, options: Options, smooth: Callable[[Benchmarks], Floats], name: str) -> Fit:
    """smooth(Y) + b·(x − smooth(Cx)), which is b·x + smooth(Y − b·Cx) because smoothing is linear."""
    if not problem.names:
        raise InputError(f"{options.method} needs an indicator. Give one, or use {name.lower()}.")
    benchmarks, (x, names) = problem.benchmarks, design(problem, intercept=True)
    coefficients = least_squares(benchmarks.matrix @ x) @ benchmarks.values
    preliminary = x @ coefficients
    residuals = replace(benchmarks, values=benchmarks.values - benchmarks.matrix @ preliminary)
    return Fit(
        values=preliminary + smooth(residuals),
        preliminary=preliminary,
        distribution=smoothest(benchmarks, 1),
        model=f"OLS regression, with its residuals spread by {name}",
        coefficients={name: (float(b), np.nan) for name, b in zip(names, coefficients, strict=True)},
    )
