"""The paper's model-building checks (section 4), batched over series.

Series and residuals are (series, period, variable), NaN in the periods that are left out.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc

from ..numerics.arrays import Floats, Mask
from ..numerics.autoregression import regression_rows, solve_var

LJUNG_BOX_LAGS = 24
HIGHEST_ORDER = 5


class Diagnostic(NamedTuple):
    """Arrays that broadcast to (series, variable), or (series, 1) for a check of the whole system."""

    statistic: Floats
    df: Floats | float = np.nan
    p_value: Floats | float = np.nan


def variate_differences(levels: Floats) -> list[Diagnostic]:
    """The standard deviation after 0, 1 and 2 differences; the least shows how many are needed."""
    checks = []
    for degree in range(3):
        centred, count = _centred(np.diff(levels, degree, axis=1))
        checks.append(Diagnostic(np.sqrt((centred**2).sum(axis=1) / _positive(count - 1))))
    return checks


def ljung_box(residuals: Floats, fitted_lags: int, lags: int = LJUNG_BOX_LAGS) -> Diagnostic:
    centred, count = _centred(residuals)
    centred = np.ascontiguousarray(centred.swapaxes(1, 2))
    squares = _positive(np.vecdot(centred, centred))
    each = (
        (np.vecdot(centred[..., lag:], centred[..., :-lag]) / squares) ** 2 / _positive(count - lag)
        for lag in range(1, lags + 1)
    )
    statistic = count * (count + 2) * sum(each)
    return Diagnostic(statistic, lags - fitted_lags, chdtrc(lags - fitted_lags, statistic))


def jarque_bera(residuals: Floats) -> Diagnostic:
    centred, count = _centred(residuals)
    squares, count = centred * centred, np.where(count >= 8, count, np.nan)
    second, third, fourth = (
        (x * y).sum(axis=1) / count for x, y in ((squares, 1), (squares, centred), (squares, squares))
    )
    second = _positive(second)
    statistic = count / 6 * (third**2 / second**3 + (fourth / second**2 - 3) ** 2 / 4)
    return Diagnostic(statistic, 2, chdtrc(2, statistic))


def adjusted_r2(targets: Floats, residuals: Floats, df: Floats) -> Diagnostic:
    """One less the residual variance, on `df` (series,) degrees of freedom, over the targets' variance."""
    centred, count = _centred(targets)
    variance = (centred**2).sum(axis=1) / _positive(count - 1)
    return Diagnostic(1 - np.nansum(residuals**2, axis=1) / _positive(df)[:, None] / _positive(variance))


def block_f(products: Floats, count: Floats, width: int, blocks: list[list[int]]) -> list[Diagnostic]:
    """For each block of regressors, the F test in each equation that all their coefficients are zero."""
    full, checks = solve_var(products, count, width), []
    variance = np.diagonal(full.covariance, axis1=1, axis2=2)
    for block in blocks:
        less = solve_var(_without(products, block), count, width)
        tested, df = _positive(less.df - full.df)[:, None], _positive(full.df)[:, None]
        gain = np.diagonal(less.covariance, axis1=1, axis2=2) * less.df[:, None] - variance * df
        statistic = np.maximum(gain, 0) / tested / _positive(variance)
        checks.append(Diagnostic(statistic, tested, fdtrc(tested, df, statistic)))
    return checks


def order_tests(series: Floats, terms: Floats, usable: Mask) -> dict[int, Diagnostic]:
    """For each order p, the likelihood-ratio test of p − 1 lags against p, with Sims's correction.

    All orders are fitted to the same periods.
    """
    width, rows = series.shape[-1], regression_rows(series, HIGHEST_ORDER, terms)
    kept = usable[:, HIGHEST_ORDER:] & ~np.isnan(rows).any(axis=-1)
    rows = np.where(kept[..., None], rows, 0)
    products, count = rows.mT @ rows, kept.sum(axis=-1)
    log_size, df = [], []
    for order in range(HIGHEST_ORDER + 1):
        fit = solve_var(_without(products, list(range(order * width, HIGHEST_ORDER * width))), count, width)
        sign, size = np.linalg.slogdet(fit.covariance * fit.df[:, None, None])
        regular = (sign > 0) & (fit.df > width) & (np.einsum("nkk->nk", fit.covariance).min(axis=-1) > 1e-18)
        log_size.append(np.where(regular, size, np.nan))
        df.append(fit.df)
    statistics = {p: (df[p] * (log_size[p - 1] - log_size[p]))[:, None] for p in range(1, HIGHEST_ORDER + 1)}
    return {p: Diagnostic(s, width**2, chdtrc(width**2, np.maximum(s, 0))) for p, s in statistics.items()}


def _without(products: Floats, columns: list[int]) -> Floats:
    kept = np.delete(np.arange(products.shape[-1]), columns)
    return products[:, kept[:, None], kept]


def _centred(series: Floats) -> tuple[Floats, Floats]:
    known = ~np.isnan(series)
    count, series = known.sum(axis=1).astype(float), np.where(known, series, 0)
    return (series - (series.sum(axis=1) / np.maximum(count, 1))[:, None]) * known, count


def _positive(x: Floats) -> Floats:
    return np.where(x > 1e-24, x, np.nan)
