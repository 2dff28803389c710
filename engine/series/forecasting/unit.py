"""The forecast of a unit's whole return: one VAR where the history allows, or else a model a variable."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from ....config.errors import InputError
from ...numerics.arrays import Floats, Mask, zero_filled
from ..period_index import calendar_of
from .coordinates import Coordinates
from .obvious import obvious_prior
from .steering import Prior
from .targets import History
from .var import var_prior

_WIDEST_VAR = 12
_PERIODS_A_VARIABLE = 5  # that a VAR across several trees needs; with fewer its coefficients are mostly noise
_SHRINKAGE = 0.01  # of correlations, whose matrix is singular where variables outnumber periods
FEWEST_VALUES = 3  # that a random walk needs


def unit_prior(coordinates: Coordinates, past: History, steps: int, lags: int | None) -> Prior:
    """On all the coordinates; those that are not modelled have no variance."""
    states, names = coordinates.forward(past.values), np.array(past.names)
    per_year, trees = calendar_of(past.index).per_year, coordinates.scale.trees
    mean, moving = np.zeros((steps, len(names))), coordinates.modelled
    for variable in np.flatnonzero(moving & trees.alone):
        if obvious := obvious_prior(states[:, [variable]], per_year, steps):
            mean[:, variable] = obvious.mean[:, 0]
            moving[variable] = False

    covariance = np.zeros((mean.size, mean.size))
    if moving.any():
        own = History(past.index, states[:, moving], tuple(names[moving].tolist()))
        first_complete = int(np.isnan(past.values[:, moving]).any(axis=1).argmin())
        joint = replace(own, index=own.index[first_complete:], values=own.values[first_complete:])
        prior = _together(joint, int(trees.is_root[moving].sum()), steps, lags) or _apart(own, steps, lags)
        mean[:, moving] = prior.mean
        cells = np.tile(moving, steps)
        covariance[np.ix_(cells, cells)] = prior.covariance
    else:
        prior = Prior(mean, covariance, len(states), "none: no variable has errors to describe")
    mean[:, coordinates.floored] = np.maximum(mean[:, coordinates.floored], 0)

    def listed(label: str, which: Mask) -> tuple[str, ...]:
        return (f"{label}: {', '.join(names[which])}.",) if which.any() else ()

    is_derived = ~coordinates.modelled & ~coordinates.stopped
    notes = (
        *listed("Worked out from the sums", is_derived),
        *listed("Zero for the last year, and kept so", coordinates.stopped),
        *listed("Without errors in the history, and continued", coordinates.modelled & ~moving),
        *listed("Modelled in levels", moving & coordinates.in_levels),
    )
    return replace(prior, mean=mean, covariance=covariance, notes=notes + prior.notes)


def _together(states: History, trees: int, steps: int, lags: int | None) -> Prior | None:
    width, per_year = len(states.names), calendar_of(states.index).per_year
    if obvious := obvious_prior(states.values, per_year, steps):
        return obvious
    complete = int((~np.isnan(states.values).any(axis=1)).sum())
    is_long_enough = trees == 1 or complete >= _PERIODS_A_VARIABLE * width
    if complete and width <= _WIDEST_VAR and is_long_enough:
        with suppress(InputError):  # too short, explosive, or with a gap at the end
            return var_prior(states.values, states.index, states.names, steps, lags)
    return None


def _apart(states: History, steps: int, lags: int | None) -> Prior:
    columns = zip(states.values.T, states.names, strict=True)
    priors = [_alone(column, states.index, name, steps, lags) for column, name in columns]
    note = "The history does not support one VAR of all the variables, so each has a model of its own."
    return Prior(
        mean=np.hstack([prior.mean for prior in priors]),
        covariance=_joint_covariance(priors, len(states.index)),
        df=min(prior.df for prior in priors),
        model="an autoregression or a random walk for each variable, with correlated errors",
        notes=(note, *(note for prior in priors for note in prior.notes)),
    )


def _alone(states: Floats, index: pd.PeriodIndex, name: str, steps: int, lags: int | None) -> Prior:
    if obvious := obvious_prior(states[:, None], calendar_of(index).per_year, steps):
        return replace(obvious, notes=())
    if (count := int((~np.isnan(states)).sum())) < FEWEST_VALUES:
        raise InputError(
            f'The history is too short: "{name}" has {count} usable value(s), and needs '
            f"{FEWEST_VALUES}. Give more, or forecast other variables with --column."
        )
    try:
        return var_prior(states[:, None], index, (name,), steps, lags)
    except InputError:
        return _random_walk(states, name, steps)


def _random_walk(states: Floats, name: str, steps: int) -> Prior:
    known = np.flatnonzero(~np.isnan(states))
    residuals = np.full((len(states), 1), np.nan)
    residuals[known[1:], 0] = np.diff(states[known]) / np.sqrt(np.diff(known))
    ahead = len(states) - known[-1] + np.arange(steps)
    covariance = np.nanmean(residuals**2) * np.minimum.outer(ahead, ahead)
    note = f"The history of {name} supports no autoregression, so its last usable value is carried forward."
    mean = np.full((steps, 1), states[known[-1]])
    return Prior(mean, covariance, len(known) - 1, "random walk", notes=(note,), residuals=residuals)


def _joint_covariance(priors: list[Prior], periods: int) -> Floats:
    """The models' shocks in one step are correlated as their residuals were.

    Were they taken as independent, a total would have too small an error, and a balance too large a one."""
    residuals = np.hstack([np.zeros((periods, 1)) if p.residuals is None else p.residuals for p in priors])
    residuals = zero_filled(residuals)
    lengths = np.linalg.norm(residuals, axis=0)
    standard = residuals / np.where(lengths > 0, lengths, 1)
    correlation = (1 - _SHRINKAGE) * standard.T @ standard
    np.fill_diagonal(correlation, 1)
    roots = np.array(
        [np.linalg.cholesky(p.covariance) if p.covariance.any() else p.covariance for p in priors]
    )
    size = roots.shape[0] * roots.shape[1]
    return np.einsum("isu,jtu,ij->sitj", roots, roots, correlation, optimize=True).reshape(size, size)
