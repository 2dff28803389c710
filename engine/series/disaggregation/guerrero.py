"""Guerrero's (1990) two-stage method, as Melo and Misas (1992) set it out."""

import warnings
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from ....config.errors import InputError
from ...numerics.arrays import Floats
from ..forecasting.arima import Arima, fit_arima, ljung_box
from .fit import Compatibility, Fit, modelled
from .gls import Distribution, ErrorModel
from .options import Options
from .problem import Problem
from .regression import design, least_squares

_ALPHA = 0.05
_FEWEST_FOR_UNIT_ROOT = 10
BENCHMARKS = "(benchmarks)"
"""The low-frequency series' key among the orders of integration."""


def guerrero(problem: Problem, options: Options) -> Fit:
    fit = first_stage(problem, options)
    if options.stages == 1:
        return replace(fit, model=f"{fit.model}; first stage only")
    first = fit.distribution
    benchmarked = np.flatnonzero(problem.benchmarks.matrix.any(axis=0))
    inside = slice(benchmarked[0], benchmarked[-1] + 1)
    adjustment = (first.values - first.preliminary)[inside]
    if np.ptp(adjustment) <= 1e-10 * np.abs(first.values).max():
        return fit
    p_value = ljung_box(first.shocks[inside], problem.season)
    if p_value >= _ALPHA:
        return replace(fit, model=f"{fit.model}; one stage (Ljung-Box p = {p_value:.3f})")
    try:
        arima = fit_arima(adjustment, problem.season)
    except InputError as error:
        return replace(fit, notes=(*fit.notes, f"The second stage was called for but not done. {error}"))
    second = _distribute(problem, options, arima)
    # The second model is fitted to an estimate, which is far smoother than the errors it estimates,
    # and its own variances are much too small. So the final values are judged under the first model.
    assert fit.variances is not None
    return replace(
        fit,
        values=second.values,
        variances=fit.variances + (second.values - first.values) ** 2,
        model=f"{fit.model}; second stage {arima.orders} (Ljung-Box p = {p_value:.3f})",
        notes=(*fit.notes, *arima.notes),
    )


def first_stage(problem: Problem, options: Options) -> Fit:
    """The OLS-rescaled indicator, restricted under its own ARIMA model, with the method's checks."""
    if not problem.names:
        raise InputError("guerrero needs an indicator, whose ARIMA model it borrows. Give one.")
    benchmarks, (x, names) = problem.benchmarks, design(problem, options.intercept)
    rescaled = x @ (least_squares(benchmarks.matrix @ x) @ benchmarks.values)
    arima = fit_arima(rescaled, problem.season, options.orders)
    distribution = _distribute(problem, options, arima)
    statistic = distribution.distance / arima.variance
    test = Compatibility(statistic, distribution.df, float(chdtrc(distribution.df, statistic)))
    integration, notes = _integration(problem)
    if test.p_value < _ALPHA:
        notes.append(f"The indicator is not compatible with the benchmarks (p = {test.p_value:.2g}).")
    return replace(
        modelled(distribution, f"rescaled indicator as {arima.orders}", names),
        compatibility=test,
        integration=integration,
        notes=(*notes, *arima.notes),
    )


def order_of_integration(values: Floats) -> int:
    """How many differences, up to two, it takes for the augmented Dickey-Fuller test to reject at 5%."""
    from statsmodels.tsa.stattools import adfuller

    for order, terms in enumerate(("ct", "c")):
        series = np.diff(values, order)
        if np.ptp(np.diff(series)) <= 1e-10 * np.abs(values).max():
            return order  # a straight line
        with warnings.catch_warnings(action="ignore"):
            lags = min(int((len(series) - 1) ** (1 / 3)), len(series) // 2 - 4)
            if adfuller(series / series.std(), maxlag=lags, regression=terms, autolag="BIC")[1] < _ALPHA:
                return order
    return 2


def _distribute(problem: Problem, options: Options, arima: Arima) -> Distribution:
    x = design(problem, options.intercept)[0]
    errors = ErrorModel(np.ones(len(x)), arima.ar, arima.ma)
    return Distribution(problem.benchmarks, errors, None, x, least_squares(problem.benchmarks.matrix @ x))


def _integration(problem: Problem) -> tuple[dict[str, int], list[str]]:
    """Both sides are tested at the low frequency, so that the tests have the same power."""
    benchmarks = problem.benchmarks
    if len(benchmarks) < _FEWEST_FOR_UNIT_ROOT:
        return {}, [f"Orders of integration were not checked: that takes {_FEWEST_FOR_UNIT_ROOT} benchmarks."]
    aggregated = dict(zip(problem.names, (benchmarks.matrix @ problem.indicators).T, strict=True))
    orders = {
        name: order_of_integration(x) for name, x in {BENCHMARKS: benchmarks.values, **aggregated}.items()
    }
    return orders, [
        f'"{name}" tests as integrated of order {order} and the benchmarks as of order '
        f"{orders[BENCHMARKS]}; the method assumes that they agree."
        for name, order in orders.items()
        if order != orders[BENCHMARKS]
    ]
