"""Keeping one indicator's movement: Denton, Denton-Cholette, Cholette-Dagum and Boot-Feibes-Lisman.

Each minimises squared differences of an adjustment, which is GLS under integrated errors. Dropping
Denton's starting condition leaves the start free: a level, and a slope, enter as regressors.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from ....config.calendar import MONTHLY
from ....config.errors import InputError
from ...numerics.arrays import Floats
from ..day_index import day_spans
from .fit import Fit, modelled
from .gls import Distribution, ErrorModel
from .options import Options
from .problem import Benchmarks, Problem

_MONTHLY_RHO = 0.9  # Statistics Canada's usual value; its cube for quarters
_CHANGES = ("values", "first differences", "second differences")


def denton(problem: Problem, options: Options) -> Fit:
    x = _indicator(problem, options)
    errors = ErrorModel.integrated(_scale(x, options.power), options.differences)
    return modelled(Distribution(problem.benchmarks, errors, x), f"{_criterion(options)}, starting from none")


def denton_cholette(problem: Problem, options: Options) -> Fit:
    x = _indicator(problem, options)
    free = smoothest(problem.benchmarks, options.differences, x, _scale(x, options.power))
    return replace(modelled(free, _criterion(options)), preliminary=x if problem.names else None)


def boot_feibes_lisman(problem: Problem, options: Options) -> Fit:
    smooth = smoothest(problem.benchmarks, options.differences)
    fit = modelled(smooth, f"least squared {_CHANGES[options.differences]}")
    return replace(fit, preliminary=None, notes=unused_indicators(problem, options))


def cholette_dagum(problem: Problem, options: Options) -> Fit:
    """As Statistics Canada's G-Series does it."""
    x, c = _indicator(problem, options), problem.benchmarks.matrix
    rho = _MONTHLY_RHO ** (MONTHLY.per_year / problem.per_year) if options.rho is None else float(options.rho)
    slack = _coefficients(options.benchmark_alterability, problem.benchmarks.labels, 0.0, "benchmark_")
    benchmarks = replace(problem.benchmarks, variances=slack * np.abs(problem.benchmarks.values))
    alterable = np.sqrt(_coefficients(options.alterability, problem.index, 1.0, ""))
    model = f"{_kind(options.power)} adjustment with AR(1) errors"
    if rho == 1:
        free = smoothest(benchmarks, 1, x, alterable * _scale(x, options.power))
        notes = () if options.bias is None else ("At ρ = 1 the level is free, so bias was ignored.",)
        return replace(modelled(free, model), preliminary=x, rho=rho, notes=notes)

    # The corrected indicator is base + bias · carrier.
    base, carrier = (x, np.ones(len(x))) if options.power == 0 else (np.zeros(len(x)), x)
    estimator, bias = None, float(options.power != 0) if options.bias is None else options.bias
    if isinstance(bias, str):
        if not (covered := (c @ carrier).sum()):
            raise InputError("The indicator sums to zero over the benchmarks, so it has no ratio to them.")
        estimator = np.full((1, len(benchmarks)), 1 / covered)
        bias = float(estimator[0] @ (benchmarks.values - c @ base))
    corrected = base + bias * carrier
    errors = ErrorModel.autoregressive(
        alterable * np.abs(corrected) ** options.power * np.sqrt(1 - rho**2), rho
    )
    if estimator is None or bias == 0:
        fit = replace(modelled(Distribution(benchmarks, errors, corrected), model), rho=rho)
        return replace(fit, coefficients={"bias": (bias, np.nan)})
    distribution = Distribution(benchmarks, errors, base, carrier[:, None], estimator)
    return replace(modelled(distribution, model, ("bias",)), rho=rho)


def smoothest(
    benchmarks: Benchmarks, differences: int, mean: Floats | None = None, scale: Floats | None = None
) -> Distribution:
    """The z with the least squared differences of (z − mean) / scale, under no starting condition."""
    scale = np.ones(benchmarks.size) if scale is None else scale
    usable = int(np.count_nonzero(benchmarks.matrix @ np.abs(scale)))
    if 0 < usable < differences:
        raise InputError("Second differences need two benchmarks, and there is one. Use differences=1.")
    start = np.vander(np.linspace(-1, 1, benchmarks.size), min(differences, usable), increasing=True)
    regressors = scale[:, None] * start
    if np.linalg.matrix_rank(benchmarks.matrix @ regressors) < regressors.shape[1]:
        raise InputError('The indicator sums to zero over the benchmarks. Use criterion="additive".')
    return Distribution(benchmarks, ErrorModel.integrated(scale, differences), mean, regressors)


def unused_indicators(problem: Problem, options: Options) -> tuple[str, ...]:
    return (f"{options.method} uses no indicator: only its periods were taken.",) if problem.names else ()


def _indicator(problem: Problem, options: Options) -> Floats:
    if len(problem.names) > 1:
        raise InputError(
            f"{options.method} follows one indicator, and {len(problem.names)} were given. "
            "Give one, or use a regression method such as chow-lin."
        )
    return problem.indicators[:, 0] if problem.names else np.ones(len(problem.index))


def _scale(x: Floats, power: float) -> Floats:
    """Denton's ratio (z − x)/x keeps the indicator's sign."""
    return x if power == 1 else np.abs(x) ** power


def _kind(power: float) -> str:
    return {0.0: "additive", 1.0: "proportional"}.get(power, f"power-{power:g}")


def _criterion(options: Options) -> str:
    return f"least squared {_CHANGES[options.differences]} of the {_kind(options.power)} adjustment"


def _coefficients(given: pd.Series | None, labels: pd.Index, default: float, prefix: str) -> Floats:
    """Alterability coefficients by label; one given for a longer span holds throughout it."""
    coefficients = np.full(len(labels), default)
    if given is None or given.empty:
        return coefficients
    what = f"{prefix}alterability"
    first, last = day_spans(labels, what)
    for label, value, start, end in zip(given.index, given, *day_spans(given.index, what), strict=True):
        if not (inside := (first >= start) & (last <= end)).any():
            raise InputError(f"{what} names {label}, which holds none of {labels[0]} to {labels[-1]}.")
        coefficients[inside] = value
    return coefficients
