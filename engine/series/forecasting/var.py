"""A vector autoregression's forecast over several steps."""

import warnings
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from ....config.errors import InputError
from ...numerics.arrays import Floats, Mask
from ...numerics.autoregression import VarFit, fit_var, regression_rows
from ..period_index import calendar_of
from .orders import wanders
from .steering import Prior

_MOST_LAGS = 4
_FEWEST_TO_TEST = 12
_CONSTANT = 1e-9
_ORIGINS, _FEWEST_DF, _WIDEST = 36, 6, 3.0
_COVERED = 0.975  # of the past errors; they overlap, so their 95th percentile is too low


@dataclass(frozen=True)
class _Candidate:
    lags: int
    terms: Floats
    """(period, term), over the history and the forecast: a constant, and perhaps seasonal dummies."""
    fit: VarFit

    @property
    def matrices(self) -> Floats:
        """(lag, equation, variable)."""
        width = self.fit.covariance.shape[-1]
        return self.fit.coefficients[0, : self.lags * width].reshape(self.lags, width, width).mT

    @property
    def stable(self) -> bool:
        width = self.fit.covariance.shape[-1]
        companion = np.eye(self.lags * width, k=-width)
        companion[:width] = np.hstack(list(self.matrices))
        return bool(np.abs(np.linalg.eigvals(companion)).max() < 1)


def var_prior(
    states: Floats, index: pd.PeriodIndex, names: tuple[str, ...], steps: int, lags: int | None
) -> Prior:
    """Fit to `states` (period, variable), each differenced if it has a unit root, and forecast."""
    centre, spread = np.nanmean(states, axis=0), np.nanstd(states, axis=0)
    unit = np.where(spread > _CONSTANT * np.maximum(np.abs(centre), 1e-3), spread, 0)
    standard = (states - centre) / np.where(unit > 0, unit, np.inf)
    integrated = np.array([_has_unit_root(column[~np.isnan(column)]) for column in standard.T])
    for differenced in (integrated, unit > 0):  # a trend that the tests missed makes the levels explosive
        series = np.where(differenced, np.diff(standard, axis=0, prepend=np.nan), standard)
        if chosen := _choose(series, index, steps, lags):
            break
    else:
        raise InputError("The fitted VAR is explosive. Try logs or other lags, or forecast one variable.")
    if np.isnan(series[-chosen.lags :]).any():
        raise InputError(
            f"The VAR forecasts from the last {chosen.lags + differenced.any()} periods, up to {index[-1]}, "
            "and one of them has no usable value. Fill it in, or end the history earlier."
        )
    path, root = _forecast(chosen, series, steps, differenced)
    mean = centre + unit * (differenced * standard[-1] + path)
    widening = _widening(chosen, standard, series, differenced, calendar_of(index).per_year)
    root *= np.tile(unit * widening, steps)[:, None]

    model = f"VAR({chosen.lags}) with a constant" + " and seasonal dummies" * (chosen.terms.shape[1] > 1)
    if differenced.any():
        model += f"; differenced: {', '.join(np.array(names)[differenced])}"
    widened = [f"{name} by {by - 1:.0%}" for name, by in zip(names, widening, strict=True) if by >= 1.05]
    note = f"Standard errors were widened to suit earlier forecasts' errors: {', '.join(widened)}."
    notes, residuals = (note,) * bool(widened), _residuals(chosen, series)
    return Prior(mean, root @ root.T, int(chosen.fit.df[0]), model, notes=notes, residuals=residuals)


def _residuals(model: _Candidate, series: Floats) -> Floats:
    count, width = series.shape
    regressors = regression_rows(series[None], model.lags, model.terms[:count])[0, :, :-width]
    residuals = np.full(series.shape, np.nan)
    residuals[model.lags :] = series[model.lags :] - regressors @ model.fit.coefficients[0]
    return residuals


def _forecast(model: _Candidate, series: Floats, steps: int, differenced: Mask) -> tuple[Floats, Floats]:
    """(step, variable), as the change since the last period where differenced; and its covariance's root."""
    path, psi = _project(model, series, steps, differenced)
    apart = np.arange(steps)[:, None] - np.arange(steps)
    blocks = psi[np.maximum(apart, 0)] * (apart >= 0)[..., None, None]
    size, axes = np.linalg.eigh(model.fit.covariance[0])
    # An error in the coefficients acts like further shocks, which are alike where the regressors are.
    shocks = np.linalg.cholesky(np.eye(steps) + _leverage(model, np.vstack([series, path]), steps))
    root = blocks.transpose(0, 2, 1, 3).reshape(path.size, -1) @ np.kron(shocks, axes * np.sqrt(size.clip(0)))
    return np.where(differenced, np.cumsum(path, axis=0), path), root


def _widening(model: _Candidate, levels: Floats, series: Floats, differenced: Mask, per_year: int) -> Floats:
    """(variable,); by how much the same model's intervals fell short, when fitted up to each
    recent period."""
    (count, width), errors = series.shape, []
    for end in range(max(count - _ORIGINS, model.lags + 2), count):
        fit, steps = fit_var(series[None, :end], model.lags, model.terms[:end]), min(count - end, per_year)
        earlier = _Candidate(model.lags, model.terms[: end + steps], fit)
        if fit.df[0] >= _FEWEST_DF and not np.isnan(series[end - model.lags : end]).any() and earlier.stable:
            path, root = _forecast(earlier, series[:end], steps, differenced)
            margin = stdtrit(fit.df[0], 0.975) * np.linalg.norm(root, axis=1).reshape(path.shape)
            missed = levels[end : end + steps] - differenced * levels[end - 1] - path
            errors.append(np.abs(missed) / np.maximum(margin, _CONSTANT))
    shortfalls = np.vstack([np.zeros((1, width)), *errors])
    return np.nanquantile(shortfalls, _COVERED, axis=0).clip(1, _WIDEST)


def _has_unit_root(values: Floats) -> bool:
    """Both tests must say so: KPSS alone takes a noisy series with a slight trend for a random walk."""
    from statsmodels.tsa.stattools import adfuller

    if len(values) < _FEWEST_TO_TEST or not wanders(values):
        return False
    with warnings.catch_warnings(action="ignore"):
        return not adfuller(values, maxlag=_MOST_LAGS, autolag="BIC")[1] < 0.05


def _choose(series: Floats, index: pd.PeriodIndex, steps: int, lags: int | None) -> _Candidate | None:
    """The stable model with the least AICc, if any, judged on the rows that the longest one can use."""
    (count, width), per_year = series.shape, calendar_of(index).per_year
    season = np.arange(count + steps) % per_year
    terms = np.column_stack(
        [np.ones(len(season)), (season[:, None] == np.arange(per_year - 1)) - 1 / per_year]
    )
    complete = np.isnan(series).sum(axis=1) == 0
    orders = range(1, _MOST_LAGS + 1) if lags is None else [lags]
    feasible = [p for p in orders if _enough(_usable(complete, p).sum(), p * width + 1, width)]
    if not feasible:
        raise InputError(
            f"The history is too short for a VAR({orders[0]}) of {width} variables: it has {complete.sum()} "
            "complete periods. Give more, or forecast one variable by ARIMA."
        )
    common, scored = _usable(complete, feasible[-1]), []
    rows = int(common.sum())
    for p, used in product(feasible, {1, per_year}):
        if _enough(rows, size := p * width + used, width):
            fit = fit_var(series[None], p, terms[:count, :used], common[None])
            spread = np.linalg.slogdet(fit.covariance[0] * fit.df[0] / rows + 1e-10 * np.eye(width))[1]
            scored.append((spread + width * (rows + size) / (rows - size - width - 1), p, used))
    for _, p, used in sorted(scored):
        candidate = _Candidate(p, terms[:, :used], fit_var(series[None], p, terms[:count, :used]))
        if candidate.stable:
            return candidate
    return None


def _usable(complete: Mask, lags: int) -> Mask:
    """The periods that are complete along with their lags."""
    return np.convolve(complete, np.ones(lags + 1))[: len(complete)] > lags


def _enough(rows: int, regressors: int, width: int) -> bool:
    return rows >= regressors + width + 6


def _project(model: _Candidate, series: Floats, steps: int, differenced: Mask) -> tuple[Floats, Floats]:
    """The forecast of `series` (step, variable), and the levels' ψ weights (step, variable, shock)."""
    matrices, (count, width) = model.matrices, series.shape
    fixed = model.terms[count:] @ model.fit.coefficients[0, model.lags * width :]
    path, psi = list(series[-model.lags :]), [np.eye(width)]
    for step in range(steps):
        path.append(fixed[step] + sum(a @ past for a, past in zip(matrices, reversed(path), strict=False)))
        psi.append(np.sum([a @ past for a, past in zip(matrices, reversed(psi), strict=False)], axis=0))
    weights = np.array(psi[:steps])
    return np.array(path[model.lags :]), np.where(differenced[:, None], np.cumsum(weights, axis=0), weights)


def _leverage(model: _Candidate, series: Floats, steps: int) -> Floats:
    """(step, step); F(Z′Z)⁻¹F′, for the regressors Z of the fit and F of the forecast that ends `series`."""
    rows = regression_rows(series[None], model.lags, model.terms)[0]
    past, future = rows[:-steps], rows[-steps:, : -series.shape[1]]
    past = past[~np.isnan(past).any(axis=1), : -series.shape[1]]
    loadings = future @ np.linalg.pinv(past, rcond=1e-7)
    return loadings @ loadings.T
