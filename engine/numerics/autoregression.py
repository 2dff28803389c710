"""Vector autoregressions by least squares, batched over series, from sums of products."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...config.calendar import Calendar
from .arrays import Floats, Ints, Mask

_RIDGE = 1e-13  # on the scaled normal equations: it settles collinear regressors and moves no others
_NOTHING = 1e-18  # a regressor with a smaller sum of squares is rounding noise around a constant


@dataclass(frozen=True)
class VarFit:
    """Regressors are the lags (lag 1 of every variable, then lag 2, …) and then the deterministic terms."""

    coefficients: Floats
    """(series, regressor, equation)."""
    covariance: Floats
    """(series, equation, equation); residual products over the degrees of freedom."""
    df: Floats
    """(series,); rows less the regressors in use."""


def deterministic_terms(
    calendar: Calendar, periods: Ints, seasonal: bool, interventions: Sequence[range] = ()
) -> Floats:
    """(period, term): a centred dummy for each season but the last, then one for each intervention."""
    dummies = np.arange(calendar.per_year - 1 if seasonal else 0)
    seasons = (calendar.season(periods)[:, None] == dummies) - 1 / calendar.per_year
    steps = [(periods >= span.start) & (periods < span.stop) for span in interventions]
    return np.column_stack([seasons, *steps]).astype(float)


def regression_rows(series: Floats, order: int, terms: Floats) -> Floats:
    """(series, period − order, regressor + equation), from `series` (series, period, variable)."""
    count, periods, _ = series.shape
    lags = [series[:, order - lag : periods - lag] for lag in range(1, order + 1)]
    fixed = np.broadcast_to(terms[order:], (count, *terms[order:].shape))
    return np.concatenate([*lags, fixed, series[:, order:]], axis=-1)


def fit_var(series: Floats, order: int, terms: Floats, usable: Mask | None = None) -> VarFit:
    """Fit to the periods of `series` (series, period, variable) whose rows are complete and `usable`."""
    rows = regression_rows(series, order, terms)
    kept = ~np.isnan(rows.sum(axis=-1)) & (True if usable is None else usable[:, order:])
    rows = np.where(kept[..., None], rows, 0)
    return solve_var(rows.mT @ rows, kept.sum(axis=-1), series.shape[-1])


def solve_var(products: Floats, count: Floats | Ints, equations: int) -> VarFit:
    """From the sums of products of `regression_rows`, and how many rows went into them."""
    size = products.shape[-1] - equations
    squares = np.diagonal(products, axis1=1, axis2=2)[:, :size]
    in_use = squares > _NOTHING
    unit = in_use / np.sqrt(np.maximum(squares, _NOTHING))
    normal = products[:, :size, :size] * unit[:, :, None]
    normal *= unit[:, None, :]
    np.einsum("nii->ni", normal)[:] = 1 + _RIDGE
    cross = products[:, :size, size:]
    coefficients = np.linalg.solve(normal, cross * unit[..., None]) * unit[..., None]
    residual = products[:, size:, size:] - cross.mT @ coefficients
    df = (count - in_use.sum(axis=-1)).astype(float)
    return VarFit(coefficients, (residual + residual.mT) / (2 * np.maximum(df, 1))[:, None, None], df)
