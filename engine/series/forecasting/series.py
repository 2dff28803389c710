"""`forecast`: from a history and targets to a steered forecast."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral, Real

import numpy as np
import pandas as pd

from ....config.errors import InputError, did_you_mean
from ....config.survey import Survey
from ...numerics.arrays import Floats, zero_filled
from ..day_index import any_regular, days_in, noun_of
from ..period_index import calendar_of, numbers
from .arima import fit_arima, forecast_covariance, ljung_box
from .coordinates import Coordinates, broken_rules
from .obvious import obvious_prior
from .orders import Orders, parse_orders
from .result import Forecast
from .steering import Prior, smallest_variance, steer, target_matrix
from .targets import History, Target, Targets, parse_targets
from .unit import FEWEST_VALUES, unit_prior
from .var import var_prior

_MOST_STEPS = 600
_UNSEEN = 1e3  # times the variance that a history with no gaps would leave


def forecast(
    history: pd.Series | pd.DataFrame,
    targets: Targets = None,
    *,
    steps: int | None = None,
    order: Sequence[int] | None = None,
    seasonal_order: Sequence[int] | None = None,
    drift: bool = False,
    lags: int | None = None,
    log: bool = False,
    survey: Survey | None = None,
    group: str | None = None,
    alpha: float = 0.05,
    relax: bool = False,
) -> Forecast:
    """Forecast a series by seasonal ARIMA, or several by a VAR, and steer the forecast to targets.

    Args:
        history: Months, quarters or years, with NaN for gaps. A DataFrame's columns share a VAR.
        targets: One or a list. Text such as "2025-12 = 7", "sum(2025) = 1200 ± 30" (a standard error),
            "2025-12 - 2025-06 = 5" or "heads: mean(2025) = 1.03 * mean(2024)"; or another model's
            forecast, as a Series or as a DataFrame with `value` and `std_error`.
        steps: Periods ahead. Default: a year, or up to the last target if that is further.
        order: ARIMA's (p, d, q). Default: all orders, and the drift, are chosen from the data.
        seasonal_order: ARIMA's (P, D, Q).
        drift: With given orders that difference once, whether the differences have a mean.
        lags: The VAR's order. Default: chosen from the data.
        log: Model the logarithms. Targets and results stay in the history's own units.
        survey: For a unit's return, the survey whose sums and bounds the forecast should keep.
        group: The unit's group, where the survey's bounds depend on it.
        alpha: The level of the compatibility test.
        relax: If the targets are not compatible, add the smallest uncertainty that makes them so.
    """
    if not (isinstance(alpha, Real) and 0 < alpha < 1):
        raise InputError(f"alpha is {alpha!r}. Give the test's level, between 0 and 1, such as 0.05.")
    past, notes = (_history(history), ()) if survey is None else _unit_history(history, survey)
    parsed = parse_targets(targets, past)
    horizon, horizon_notes = _horizon(steps, parsed, past)
    notes += horizon_notes
    orders = _orders(order, seasonal_order, drift)
    if len(past.names) == 1 and lags is not None:
        raise InputError("lags is for a VAR of several variables. For one series give order, as (2, 1, 0).")
    if len(past.names) > 1 and orders is not None:
        raise InputError("order is for one series, and several are given. For their VAR give lags.")
    lags = None if lags is None else _count("lags", lags)

    if survey is None:
        states = _logs(past) if log else past.values
        prior = _series_prior(replace(past, values=states), horizon, orders, lags)
        prior = replace(prior, notes=notes + _gap_notes(states) + prior.notes)
        if log:
            prior = replace(prior, to_values=np.exp, model=prior.model + "; in logs")
        return restricted_forecast(prior, past, parsed, alpha, relax)

    _check_group(survey, group)
    coordinates = Coordinates.of(survey, group, past)
    prior = _return_prior(coordinates, past, horizon, orders, lags)
    result = restricted_forecast(replace(prior, notes=notes + prior.notes), past, parsed, alpha, relax)
    values = pd.DataFrame(result.values).to_numpy()
    broken = ", ".join(broken_rules(survey, group, past.names, values))
    names = np.array(past.names)
    return replace(
        result,
        notes=result.notes + (f"In some periods the forecast breaks these rules: {broken}.",) * bool(broken),
        in_levels=tuple(names[coordinates.in_levels].tolist()),
        signed=tuple(names[coordinates.signed].tolist()),
    )


def _series_prior(states: History, steps: int, orders: Orders | None, lags: int | None) -> Prior:
    per_year = calendar_of(states.index).per_year
    if obvious := obvious_prior(states.values, per_year, steps):
        return obvious
    if len(states.names) == 1:
        return _arima_prior(states.values[:, 0], per_year, orders, steps)
    return var_prior(states.values, states.index, states.names, steps, lags)


def _return_prior(
    coordinates: Coordinates, past: History, steps: int, orders: Orders | None, lags: int | None
) -> Prior:
    states = coordinates.forward(past.values)
    if len(past.names) == 1 and coordinates.modelled.all():
        prior = _series_prior(replace(past, values=states), steps, orders, lags)
    else:
        prior = unit_prior(coordinates, past, steps, lags)
    scale = "" if coordinates.in_levels.all() else "; in log base and ratios"
    notes = _gap_notes(states[:, coordinates.modelled]) + prior.notes
    return replace(prior, to_values=coordinates.backward, model=prior.model + scale, notes=notes)


def _gap_notes(states: Floats) -> tuple[str, ...]:
    gaps = int(np.isnan(states).any(axis=1).sum())
    return (f"{gaps} period(s) of the history have a value that is missing or unusable.",) * bool(gaps)


def restricted_forecast(
    prior: Prior, past: History, targets: list[Target], alpha: float, relax: bool
) -> Forecast:
    before = after = prior.moments(prior.mean.ravel(), prior.covariance)
    statistic, df, p_value, smallest = np.nan, 0, np.nan, 0.0
    if targets:
        steered = steer(prior, targets)
        statistic, df, p_value = float(steered.statistic), int(steered.df), float(steered.p_value)
        if np.isinf(statistic) and not relax:
            raise InputError(
                "The targets cannot all be met: they contradict each other, or ask for values that the model "
                "cannot take. Correct them, give them standard errors (±), or use relax=True (--relax)."
            )
        smallest = smallest_variance(prior, targets, alpha)
        if relax and smallest:
            steered = steer(prior, targets, smallest)
        after = prior.moments(steered.mean, steered.covariance)
    ahead = pd.period_range(past.index[-1] + 1, periods=len(prior.mean), name="period")

    def labelled(values: Floats, index: pd.PeriodIndex = ahead) -> pd.Series | pd.DataFrame:
        frame = pd.DataFrame(np.reshape(values, (len(index), -1)), index, list(past.names))
        return frame if len(past.names) > 1 else frame.iloc[:, 0]

    c, known = target_matrix(targets, prior), np.array([target.known for target in targets])
    table = {
        "value": [target.value for target in targets],
        "std_error": [target.std_error for target in targets],
        "unrestricted": known + c @ before[0],
        "unrestricted_error": np.sqrt(np.abs(np.diagonal(c @ before[1] @ c.T))),
        "restricted": known + c @ after[0],
    }
    variances, prior_variances = np.diagonal(after[1]), np.maximum(np.diagonal(before[1]), 0)
    return Forecast(
        values=labelled(after[0]),
        std_errors=labelled(np.sqrt(np.where(variances > 1e-12 * prior_variances, variances, 0))),
        unrestricted=labelled(before[0]),
        unrestricted_errors=labelled(np.sqrt(prior_variances)),
        history=labelled(past.values, past.index),
        targets=pd.DataFrame(table, pd.Index([target.text for target in targets], name="target")),
        model=prior.model,
        log=prior.to_values is not None,
        statistic=statistic,
        df=df,
        p_value=p_value,
        residual_df=prior.df,
        alpha=alpha,
        smallest_variance=smallest,
        added_variance=smallest if relax else 0.0,
        notes=prior.notes,
    )


def _frame(data: pd.Series | pd.DataFrame) -> pd.DataFrame:
    if isinstance(data, pd.Series):
        return data.to_frame("value" if data.name is None else data.name)
    if not isinstance(data, pd.DataFrame):
        raise InputError(f"history is a {type(data).__name__}. Give a pandas Series or DataFrame on periods.")
    return data


def _history(data: pd.Series | pd.DataFrame) -> History:
    frame = _frame(data)
    index, values = any_regular(frame, "the history")
    if days_in(index):
        raise InputError(
            f"The history is in {noun_of(index)}s. For a forecast, give months, quarters or years."
        )
    return History(index, values, tuple(str(name) for name in frame.columns))


def _unit_history(data: pd.Series | pd.DataFrame, survey: Survey) -> tuple[History, tuple[str, ...]]:
    """Without the variables that are dropped or nearly blank. A new one does not shorten the history."""
    frame, names = _frame(data), np.array(list(survey.variables))
    if absent := [name for name in survey.variables if name not in frame]:
        raise InputError(f'The history has no column "{absent[0]}". Give every variable of the survey.')
    given = numbers(frame[names.tolist()], "the history")
    row_numbers = np.where(np.isnan(given).all(axis=1), np.nan, np.arange(len(given)))
    rows = _history(pd.Series(row_numbers, frame.index))
    values = np.where(np.isnan(rows.values), np.nan, given[zero_filled(rows.values[:, 0]).astype(int)])

    calendar = survey.calendar
    following = calendar.period_of((rows.index[-1] + 1).start_time)
    is_asked = np.array([following < each.periods(calendar).stop for each in survey.variables.values()])
    counts = (~np.isnan(values)).sum(axis=0)
    kept = is_asked & (counts >= min(FEWEST_VALUES, counts.max()))
    if not kept.any():
        raise InputError("The history has no value of any variable that is still asked: nothing to model.")
    complete = np.flatnonzero(~np.isnan(values[:, kept]).any(axis=1))
    end = complete[-1] + 1 if len(complete) else len(values)
    past = History(rows.index[:end], values[:end, kept], tuple(names[kept].tolist()))
    note = (
        f"No longer asked or with too few values, and left out with their rules: {', '.join(names[~kept])}."
    )
    return past, () if kept.all() else (note,)


def _count(name: str, value: object) -> int:
    if not (isinstance(value, Integral) and 1 <= int(value) <= _MOST_STEPS):
        raise InputError(f"{name} is {value!r}. Give a whole number from 1 to {_MOST_STEPS}.")
    return int(value)


def _horizon(steps: int | None, targets: list[Target], past: History) -> tuple[int, tuple[str, ...]]:
    needed = max((max(target.weights) + 1 for target in targets), default=1)
    if needed > _MOST_STEPS:
        raise InputError(
            f"A target lies {needed} periods ahead, and the limit is {_MOST_STEPS}. Check its year."
        )
    if steps is None:
        return max(needed, calendar_of(past.index).per_year), ()
    if _count("steps", steps) < needed:
        return needed, (f"The forecast runs {needed} steps, not {steps}, to reach the last target.",)
    return int(steps), ()


def _orders(order: Sequence[int] | None, seasonal_order: Sequence[int] | None, drift: bool) -> Orders | None:
    orders = parse_orders(order, seasonal_order)
    if not drift:
        return orders
    if orders is None or orders.differences != 1:
        raise InputError("drift needs given orders with one difference in all, such as (0, 1, 1).")
    return replace(orders, drift=True)


def _check_group(survey: Survey, group: str | None) -> None:
    if (groups := survey.bounded_groups) and group not in groups:
        raise InputError(
            f"The bounds depend on the group, which is {group!r}.{did_you_mean(str(group), groups)}"
        )


def _logs(past: History) -> Floats:
    if (past.values <= 0).any():
        period, variable = np.argwhere(past.values <= 0)[0]
        raise InputError(
            f'"{past.names[variable]}" is {past.values[period, variable]:g} in {past.index[period]}, which '
            "has no logarithm. Leave that value blank, or do not take logs."
        )
    return np.log(past.values)


def _arima_prior(states: Floats, per_year: int, orders: Orders | None, steps: int) -> Prior:
    arima = fit_arima(states, per_year, orders)
    notes = arima.notes
    if (p_value := ljung_box(arima.residuals, per_year, sum(arima.orders.sizes))) < 0.01:
        notes += (
            f"The model's residuals are autocorrelated (Ljung-Box p = {p_value:.2g}): try other orders.",
        )
    covariance = arima.covariance(steps)
    ordinary = np.diagonal(forecast_covariance(arima.ar, arima.ma, arima.variance, steps))
    if (unseen := np.diagonal(covariance) > _UNSEEN * ordinary).any():
        notes += (
            f"{unseen.sum()} period(s) of the forecast are in a season that the history never has. Their "
            "values mean nothing, as their standard errors show. Give a past value, or a target.",
        )
    return Prior(arima.forecast(steps)[:, None], covariance, arima.df, str(arima.orders), notes=notes)
