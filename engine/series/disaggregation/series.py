"""`disaggregate`: from pandas objects, through the chosen method, to a result."""

import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cache
from typing import Any, overload

import numpy as np
import pandas as pd
from threadpoolctl import ThreadpoolController

from ....config.errors import InputError
from ...numerics.arrays import Floats, Ints
from . import guerrero, movement, regression, smoothing
from .bound import hold_above
from .fit import Fit
from .options import Options, parse_options
from .problem import Problem, listed, pose
from .result import Disaggregation, Disaggregations

Indicators = pd.Series | pd.DataFrame | None

_FITS: dict[str, Callable[[Problem, Options], Fit]] = {
    "chow-lin": regression.chow_lin,
    "ols": regression.ols,
    "fernandez": regression.fernandez,
    "litterman": regression.litterman,
    "denton": movement.denton,
    "denton-cholette": movement.denton_cholette,
    "cholette-dagum": movement.cholette_dagum,
    "boot-feibes-lisman": movement.boot_feibes_lisman,
    "lisman-sandee": smoothing.lisman_sandee,
    "vangrevelinghe": smoothing.vangrevelinghe,
    "ginsburgh": smoothing.ginsburgh,
    "guerrero": guerrero.guerrero,
}


@overload
def disaggregate(low: pd.Series, *args: Any, **options: Any) -> Disaggregation: ...
@overload
def disaggregate(low: pd.DataFrame, *args: Any, **options: Any) -> Disaggregations: ...
def disaggregate(
    low: pd.Series | pd.DataFrame,
    indicators: Indicators | Mapping[Hashable, Indicators] = None,
    method: str = "chow-lin",
    conversion: str | Sequence[float] | Floats = "sum",
    *,
    to: int | str | None = None,
    criterion: str | float | None = None,
    differences: int | None = None,
    rho: float | str | None = None,
    rho_min: float | None = None,
    intercept: bool | None = None,
    lower_bound: float | None = None,
    trim: bool = False,
    bias: float | str | None = None,
    alterability: pd.Series | dict[Any, float] | None = None,
    benchmark_alterability: pd.Series | dict[Any, float] | None = None,
    order: Sequence[int] | None = None,
    seasonal_order: Sequence[int] | None = None,
    stages: int | None = None,
) -> Disaggregation | Disaggregations:
    """Split periods into shorter ones, down to days, that keep their totals and follow the indicators.

    Args:
        low: The benchmarks, on periods; NaN where one is missing. A DataFrame holds many series, and
            one that fails does not stop the others.
        indicators: At the higher frequency. The result covers their span. For many series they are
            shared, unless they are a dict by series or their columns are named after the series.
        method: chow-lin, ols, fernandez, litterman, denton, denton-cholette, cholette-dagum,
            boot-feibes-lisman, lisman-sandee, vangrevelinghe, ginsburgh or guerrero.
        conversion: How a benchmark is made from its periods: sum, mean, first, last, or their weights.
        to: Without indicators, "Q", "M", "W" or "D", or the periods in a year. Default: the next one up.
        criterion: proportional (the default), additive, or the power of the indicator that errors follow.
        differences: The order of the differences that are kept small: 0, 1 (the default) or 2.
        rho: A number, or the rule that estimates it: maxlog (the default), minrss or minrss-quilis.
        rho_min: The least ρ that may be estimated. Default: 0.
        intercept: Whether a regression has one. Default: True.
        lower_bound: No value falls below it, and the totals are still kept.
        trim: Leave out benchmarks that the indicators do not cover, in place of refusing them.
        bias: For cholette-dagum, the indicator's known bias, or "estimate".
        alterability: For cholette-dagum, by period; 1 by default, and 0 holds a value fixed.
        benchmark_alterability: For cholette-dagum, by benchmark; 0 (binding) by default.
        order: For guerrero, the indicator's ARIMA (p, d, q). Default: chosen automatically.
        seasonal_order: Its seasonal (P, D, Q).
        stages: For guerrero, 1 stops after the first stage. Default: 2, as published.
    """
    options = parse_options(
        method,
        conversion,
        to=to,
        criterion=criterion,
        differences=differences,
        rho=rho,
        rho_min=rho_min,
        intercept=intercept,
        lower_bound=lower_bound,
        trim=trim,
        bias=bias,
        alterability=alterability,
        benchmark_alterability=benchmark_alterability,
        order=order,
        seasonal_order=seasonal_order,
        stages=stages,
    )
    if isinstance(low, pd.DataFrame):
        result = disaggregate_many(low, indicators, options)
        alarms = [f'"{name}": {text}' for name, one in result.series.items() for text in one.warnings]
        alarms += [f'"{name}" was not done. {reason}' for name, reason in result.failures.items()]
    else:
        if isinstance(indicators, Mapping):
            indicators = pd.DataFrame(dict(indicators))
        result = disaggregate_one(low, indicators, options)
        alarms = result.warnings
    for alarm in alarms:
        warnings.warn(alarm, stacklevel=2)
    return result


def disaggregate_one(low: pd.Series, indicators: Indicators, options: Options) -> Disaggregation:
    # On matrices this small, BLAS threads mostly wait for each other: ten times slower on a busy machine.
    with _thread_pools().limit(limits=1, user_api="blas"):
        problem = pose(low, indicators, options)
        fit, values, notes = solve(problem, options)
    index, benchmarks, unknown = problem.index, problem.benchmarks, np.full(len(values), np.nan)

    def series(values: Floats | None) -> pd.Series:
        return pd.Series(unknown if values is None else values, index, name=low.name)

    def period(position: Ints) -> pd.PeriodIndex:
        return pd.PeriodIndex.from_ordinals(index[0].ordinal + position, freq=index.freqstr)

    spanned = {
        "value": benchmarks.values,
        "first": period(benchmarks.start),
        "last": period(benchmarks.start + benchmarks.length - 1),
        "level": benchmarks.values / benchmarks.weights.sum(axis=1),
    }
    return Disaggregation(
        values=series(values),
        std_errors=series(None if fit.variances is None else np.sqrt(fit.variances)),
        preliminary=series(fit.preliminary),
        benchmarks=pd.DataFrame(spanned, benchmarks.labels),
        method=options.method,
        conversion=options.conversion if isinstance(options.conversion, str) else "weights",
        model=fit.model,
        coefficients=pd.Series({name: b for name, (b, _) in fit.coefficients.items()}, dtype=float),
        coefficient_errors=pd.Series({name: e for name, (_, e) in fit.coefficients.items()}, dtype=float),
        df=fit.distribution.df,
        rho=fit.rho,
        log_likelihood=fit.log_likelihood,
        compatibility=fit.compatibility,
        integration=fit.integration,
        lower_bound=options.lower_bound,
        warnings=problem.warnings + _negatives(problem, values),
        notes=options.notes + problem.notes + notes,
    )


def disaggregate_many(
    low: pd.DataFrame, indicators: Indicators | Mapping[Hashable, Indicators], options: Options
) -> Disaggregations:
    if low.columns.empty or low.columns.has_duplicates:
        raise InputError("The low-frequency table needs a column for each series, with a name of its own.")
    if isinstance(indicators, pd.DataFrame) and low.shape[1] > 1 and low.columns.isin(indicators).any():
        indicators = {name: indicators[name] for name in indicators.columns}
    done, failures = {}, {}
    for name, series in low.items():
        try:
            if isinstance(indicators, Mapping) and name not in indicators:
                raise InputError("Other series have an indicator named after them, and this one has none.")
            own = indicators[name] if isinstance(indicators, Mapping) else indicators
            done[name] = disaggregate_one(series, own, options)
        except InputError as error:
            failures[name] = str(error)
    if not done:
        name, reason = next(iter(failures.items()))
        raise InputError(reason if len(failures) == 1 else f'No series could be done. "{name}": {reason}')
    return Disaggregations(done, failures)


def solve(problem: Problem, options: Options) -> tuple[Fit, Floats, tuple[str, ...]]:
    """The method's fit, its values once the lower bound is met, and the notes on both."""
    fit, bound = _FITS[options.method](problem, options), options.lower_bound
    if bound is None or not (below := fit.values < bound).any():
        return fit, fit.values, fit.notes
    note = (
        f"{below.sum()} value(s) fell below {bound:g} and were raised, keeping the totals. "
        "Standard errors are those without the bound."
    )
    return fit, hold_above(fit.values, bound, fit.distribution), (*fit.notes, note)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _negatives(problem: Problem, values: Floats) -> tuple[str, ...]:
    negative = values < -1e-12 * np.abs(values).max()
    if not negative.any() or (problem.benchmarks.values < 0).any() or (problem.indicators < 0).any():
        return ()
    return (
        f"The input has no negative values, but the result is negative in {listed(problem.index[negative])}. "
        "To prevent that, set lower_bound=0 (--lower-bound 0).",
    )
