"""A seasonal ARIMA model fitted by statsmodels, with its ψ weights."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import toeplitz
from scipy.signal import lfilter

from ....config.errors import InputError
from ...numerics.arrays import Floats
from .orders import Orders, choose_orders

_FEWEST = 8
_SPARE = 4  # observations that a model must leave over for σ²
_ATTEMPTS = 4


@dataclass(frozen=True)
class Arima:
    orders: Orders
    ar: Floats
    """The whole autoregressive polynomial, differences included."""
    ma: Floats
    variance: float
    """σ², as the residual squares over `df` (equation 3.4)."""
    df: int
    residuals: Floats
    forecast: Callable[[int], Floats]
    covariance: Callable[[int], Floats]
    """Of the errors of so many steps."""
    notes: tuple[str, ...]


def fit_arima(values: Floats, period: int, orders: Orders | None = None) -> Arima:
    """Fit by maximum likelihood. `values` may have gaps; `period` is the observations in a year."""
    known = np.flatnonzero(~np.isnan(values))
    if len(known) < _FEWEST:
        raise InputError(f"The series is too short: an ARIMA model needs {_FEWEST} values, not {len(known)}.")
    # The filter's diffuse start and the optimiser's tolerances assume innovations of about unit size.
    centre, unit = values[known].mean(), np.diff(values[known]).std()
    if unit <= 1e-10 * np.abs(values[known]).max():
        raise InputError(
            "The series is constant or a straight line: it has no errors for a model to describe."
        )
    standard = (values - centre) / unit
    if orders is None:
        candidates = choose_orders(np.interp(np.arange(len(values)), known, standard[known]), period)
    else:
        candidates = [replace(orders, period=orders.period if orders.period > 1 else period)]
    failures = []
    for candidate in candidates[:_ATTEMPTS]:
        try:
            return _fit(standard, candidate, centre, unit)
        except (ValueError, np.linalg.LinAlgError) as error:
            failures.append(f"{candidate} cannot be fitted: {str(error).rstrip('.')}. Give simpler orders.")
    raise InputError(failures[0])


def forecast_covariance(ar: Floats, ma: Floats, variance: float, steps: int) -> Floats:
    """σ²ψψ′: the covariance of the next forecast errors (equation 2.17)."""
    psi = np.tril(toeplitz(np.asarray(lfilter(ma, ar, np.eye(1, steps)[0]))))
    return variance * psi @ psi.T


def ljung_box(residuals: Floats, period: int, fitted: int = 0) -> float:
    """The p-value of the test for white noise, over two years' lags where the series allows."""
    from statsmodels.stats.diagnostic import acorr_ljungbox

    lags = min(max(min(max(2 * period, 10), len(residuals) // 4), fitted + 1), len(residuals) - 1)
    return float(acorr_ljungbox(residuals, lags=[lags], model_df=fitted)["lb_pvalue"].iloc[0])


def _fit(standard: Floats, orders: Orders, centre: float, unit: float) -> Arima:
    from statsmodels.tsa.arima.model import ARIMA

    differencing = orders.differencing()
    lost = len(differencing) - 1
    used = int((~np.isnan(standard)).sum()) - lost
    if (df := used - orders.parameters) < _SPARE:
        raise ValueError(f"it needs {_SPARE - df} more value(s)")
    if any(orders.seasonal) and orders.period < 2:
        raise ValueError("annual data have no season")
    if np.ptp(np.nan_to_num(np.convolve(standard, differencing, "valid"))) < 1e-9 and used + lost == len(
        standard
    ):
        raise ValueError("the series repeats itself exactly, so it has no errors to describe")
    trend = "t" if orders.drift else "n" if orders.differences else "c"
    seasonal = (*orders.seasonal, orders.period) if any(orders.seasonal) else (0, 0, 0, 0)
    with warnings.catch_warnings(action="ignore"):  # of starting values; convergence is checked below
        model = ARIMA(standard, order=orders.regular, seasonal_order=seasonal, trend=trend)
        fitted: Any = model.fit(method_kwargs={"maxiter": 200}, cov_type="none")
    if not np.isfinite([*fitted.params, fitted.llf]).all():
        raise ValueError("its likelihood has no maximum")
    ar, ma = orders.polynomials(fitted.params[trend != "n" : -1])
    residuals = fitted.filter_results.standardized_forecasts_error[0][~np.isnan(standard)][lost:]
    converged = fitted.mle_retvals["converged"] or np.abs(fitted.mle_retvals["gopt"]).max() < 1e-2
    ar, variance = np.convolve(ar, differencing), float(fitted.params[-1]) * unit**2 * used / df

    def covariance(steps: int) -> Floats:
        unknown = _from_unknown_state(fitted.filter_results, steps) * variance / fitted.params[-1]
        unknown[1:, 1:] += forecast_covariance(ar, ma, variance, steps)[:-1, :-1]
        return unknown

    return Arima(
        orders=orders,
        ar=ar,
        ma=ma,
        variance=variance,
        df=df,
        residuals=residuals,
        forecast=lambda steps: centre + unit * fitted.forecast(steps),
        covariance=covariance,
        notes=() if converged else (f"The likelihood of {orders} did not converge: try simpler orders.",),
    )


def _from_unknown_state(filtered: Any, steps: int) -> Floats:
    """What the next period's state, with its shock and all that gaps have hidden, adds to the errors."""
    loadings = [filtered.design[0, :, 0]]
    for _ in range(steps - 1):
        loadings.append(loadings[-1] @ filtered.transition[..., 0])
    return np.array(loadings) @ filtered.predicted_state_cov[..., -1] @ np.transpose(loadings)
