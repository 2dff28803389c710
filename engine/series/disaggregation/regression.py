"""Regression on the indicators by GLS: `ols`, Chow-Lin, Fernández and Litterman."""

from dataclasses import replace

import numpy as np

from ....config.errors import InputError
from ...numerics.arrays import Floats
from .fit import Fit, modelled
from .gls import Distribution, ErrorModel
from .options import RHO_LIMIT, Options
from .problem import Problem
from .rho import autoregressive_covariance, estimate_rho, litterman_covariance


def ols(problem: Problem, options: Options) -> Fit:
    return _regress(problem, options, 0, 0.0, "regression with white-noise errors")


def fernandez(problem: Problem, options: Options) -> Fit:
    walk = "random-walk" if options.differences == 1 else "twice-integrated"
    return _regress(problem, options, options.differences, 0.0, f"regression with {walk} errors")


def chow_lin(problem: Problem, options: Options) -> Fit:
    if options.rho == 1:
        return replace(_regress(problem, options, 1, 0.0, "regression with random-walk errors"), rho=1.0)
    return _autocorrelated(problem, options, 0, "regression with AR(1) errors")


def litterman(problem: Problem, options: Options) -> Fit:
    return _autocorrelated(problem, options, 1, "regression with errors whose steps are AR(1)")


def design(problem: Problem, intercept: bool) -> tuple[Floats, tuple[str, ...]]:
    """The regressors (period, coefficient) and their names, once the benchmarks can tell them apart."""
    x, names = problem.indicators, problem.names
    if intercept:
        x, names = np.column_stack([np.ones(len(x)), x]), ("intercept", *names)
    if not names:
        raise InputError("There is nothing to regress on. Give an indicator, or keep the intercept.")
    if len(set(names)) < len(names):
        raise InputError(f"The regressors are named {list(names)}. Give each a name of its own.")
    if (count := len(problem.benchmarks)) <= len(names):
        raise InputError(
            f"The series is too short: {count} benchmark(s) overlap the indicators, and a regression with "
            f"{len(names)} coefficient(s) needs {len(names) + 1}. Give more, or use denton-cholette."
        )
    aggregated = problem.benchmarks.matrix @ x
    reach = np.linalg.norm(problem.benchmarks.matrix @ np.abs(x), axis=0)
    novelty = np.abs(np.diagonal(np.linalg.qr(aggregated, mode="r")))
    if (redundant := novelty <= 1e-10 * reach).any():
        raise InputError(
            f'Over the benchmarks, the indicator "{names[int(redundant.argmax())]}" is constant or a '
            "combination of the others, so its coefficient cannot be estimated. Leave it out, or use "
            "denton-cholette."
        )
    return x, names


def least_squares(aggregated: Floats) -> Floats:
    """The OLS estimator (coefficient, benchmark), unharmed by regressors of very different sizes."""
    size = np.linalg.norm(aggregated, axis=0)
    return np.linalg.pinv(aggregated / size) / size[:, None]


def _autocorrelated(problem: Problem, options: Options, differences: int, model: str) -> Fit:
    if isinstance(options.rho, float):
        return _regress(problem, options, differences, options.rho, f"{model}; ρ fixed")
    benchmarks, rule = problem.benchmarks, str(options.rho or "maxlog")
    if rule != "maxlog":
        rule = "correlation-rss" if rule == "minrss" and not differences else "rss"
    covariance = (litterman_covariance if differences else autoregressive_covariance)(benchmarks)
    aggregated = benchmarks.matrix @ design(problem, options.intercept)[0]
    rho = estimate_rho(covariance, benchmarks.values, aggregated, rule, options.rho_min)
    chosen = "maximum likelihood" if rule == "maxlog" else "least residual squares"
    fit = _regress(problem, options, differences, rho, f"{model}; ρ by {chosen}")
    if rho in (options.rho_min, RHO_LIMIT):
        return replace(fit, notes=(f"ρ is at the end of its range, {options.rho_min:g} to {RHO_LIMIT}.",))
    return fit


def _regress(problem: Problem, options: Options, differences: int, rho: float, model: str) -> Fit:
    x, names = design(problem, options.intercept)
    scale = np.ones(len(x))
    errors = (
        ErrorModel.integrated(scale, differences, rho)
        if differences
        else ErrorModel.autoregressive(scale, rho)
    )
    distribution = Distribution(problem.benchmarks, errors, regressors=x)
    return replace(modelled(distribution, model, names), rho=rho, log_likelihood=distribution.log_likelihood)
