"""Each series' fitted VAR, and the paper's checks on it (section 4)."""

import numpy as np

from ...numerics.arrays import Ints
from ...numerics.autoregression import regression_rows, solve_var
from ...panel.block import ModelTable
from .. import diagnostics
from ..description import coefficients_table, diagnostics_table
from .history import KEPT_PERIODS, PaperHistory


def coefficients(history: PaperHistory) -> ModelTable:
    spec, fit = history.spec, history.fit(np.arange(len(history.count)))
    terms = [f"{name} lag {lag}" for lag in range(1, history.order + 1) for name in history.names]
    terms += [f"{spec.calendar.noun} {nth}" for nth in range(1, _seasonal_dummies(history) + 1)]
    terms += [f"intervention {intervention.name}" for intervention in spec.model.interventions]
    terms += [f"covariance with {name}" for name in history.names]
    table = np.concatenate([fit.coefficients.mT, fit.covariance], axis=-1)
    return coefficients_table(
        history.names, terms, np.where(history.long_enough[:, None, None], table, np.nan)
    )


def model_checks(history: PaperHistory, seen: Ints) -> ModelTable:
    order, width = history.order, history.width
    periods = history.period.max(initial=0) + 1 + np.arange(-KEPT_PERIODS, 0)
    fitted = history.fitted[periods % KEPT_PERIODS].T & history.long_enough[:, None]
    series, terms = history.differences[periods % KEPT_PERIODS].swapaxes(0, 1), history.terms(periods)
    rows = regression_rows(series, order, terms) * fitted[:, order:, None]
    products, count = rows.mT @ rows, fitted[:, order:].sum(axis=-1).astype(float)
    fit = solve_var(products, count, width)
    targets = np.where(fitted[:, order:, None], rows[..., -width:], np.nan)
    residuals = targets - rows[..., :-width] @ fit.coefficients

    lags = order * width
    blocks = {f"f_test {name}": list(range(k, lags, width)) for k, name in enumerate(history.names)}
    if dummies := _seasonal_dummies(history):
        blocks["f_test seasonality"] = list(range(lags, lags + dummies))
    f_tests = diagnostics.block_f(products, count, width, list(blocks.values()))
    spreads = diagnostics.variate_differences(np.where(fitted[..., None], series.cumsum(axis=1), np.nan))
    of_variables = {
        **{f"variate_difference {degree}": spread for degree, spread in enumerate(spreads)},
        **dict(zip(blocks, f_tests, strict=True)),
        "adjusted_r2": diagnostics.adjusted_r2(targets, residuals, fit.df),
        "ljung_box": diagnostics.ljung_box(residuals, order),
        "jarque_bera": diagnostics.jarque_bera(residuals),
    }
    order_tests = diagnostics.order_tests(series, terms, fitted)
    of_system = {f"order_test {tested}": found for tested, found in order_tests.items()}
    return diagnostics_table(
        history.names,
        seen,
        history.long_enough & (count > diagnostics.LJUNG_BOX_LAGS),
        of_variables,
        of_system,
    )


def _seasonal_dummies(history: PaperHistory) -> int:
    return history.spec.calendar.per_year - 1 if history.spec.model.seasonal else 0
