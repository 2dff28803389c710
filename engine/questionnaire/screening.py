"""What is unlikely in a return, whether or not it keeps the rules. Arrays are (return, variable)."""

import numpy as np

from ..arrays import Floats, Mask, zero_filled
from ..rules.bounds import rounded
from . import constants as c
from .errors import ERRORS
from .forecast import LevelForecast

_CLEAR_POWERS = (-6, -3, 2, 3, 6)
_CLEAR_ERROR, _FITS = 10.0, 4.0  # in scales: before a slip is undone, and after
_FEWEST_COPIED = 3
_ESTABLISHED = 3  # forecast errors, before a series' past can overrule a return


def p_values(forecast: LevelForecast, values: Floats, tail: Floats) -> tuple[Floats, Mask]:
    """How rare each return's largest error is among those of all returns; and the values that make it so."""
    errors = np.where(forecast.size > 0, np.abs(forecast.errors(values)), np.nan)
    largest = np.fmax.reduce(errors, axis=1)
    each = [np.exp(np.interp(largest, ERRORS.edges, np.log(shares + 1e-12))) for shares in tail]
    return np.where(forecast.kind == 1, each[1], each[0]).clip(max=1), errors >= 0.7 * largest[:, None]


def powers_of_ten(forecast: LevelForecast, values: Floats, fixed: Mask) -> tuple[Floats, Mask]:
    """The values with each clear slip undone; and those of them that slipped together, as most of a return
    does in another unit of measure. Their return is then as consistent as before."""
    with np.errstate(all="ignore"):
        logs = np.log10(np.abs(values) / forecast.size)
    usable = forecast.has_past & np.isfinite(logs) & ~fixed
    power = np.where(usable, logs, 0).round()
    undone = rounded(values / 10**power, forecast.step)
    fits = np.abs(forecast.errors(undone)) < _FITS
    clear = usable & np.isin(power, _CLEAR_POWERS) & fits & (np.abs(forecast.errors(values)) > _CLEAR_ERROR)
    # A forecast from fewer returns may itself rest on the odd one, such as a first month of one day.
    is_established = np.count_nonzero(forecast.own, axis=1) >= _ESTABLISHED
    is_sharp = is_established & (np.abs(forecast.mean) > 3 * forecast.scale)
    clear &= is_sharp
    undone, together = np.where(clear, undone, values), np.zeros(values.shape, bool)
    for each in _CLEAR_POWERS:
        fits = np.abs(forecast.errors(values / 10.0**each)) < _FITS
        count = (usable & is_sharp & fits & (np.abs(logs - each) < 0.4)).sum(axis=1)
        if len(rows := np.flatnonzero((count >= 2) & (2 * count > usable.sum(axis=1)))):
            stayed = usable[rows] & (np.abs(logs[rows]) < np.abs(logs[rows] - each))
            together[rows] = ~stayed & ~fixed[rows] & (np.abs(values[rows]) > 0)
            undone[rows] = np.where(
                together[rows], rounded(values[rows] / 10.0**each, forecast.step), values[rows]
            )
    return undone, together


def copies(forecast: LevelForecast, values: Floats, last: Floats) -> Mask:
    """(return,); the same as the last to the digit, although several of its values usually move."""
    moving = (values != 0) & ~np.isnan(values) & forecast.has_past & (forecast.scale > 20 * forecast.step)
    same = ((values == last) | np.isnan(values)).all(axis=1)
    return same & (moving.sum(axis=1) >= min(_FEWEST_COPIED, values.shape[1]))


def sudden_zeros(forecast: LevelForecast, values: Floats) -> Mask:
    """(return,)."""
    active = forecast.has_past & (forecast.zero_chance < 0.05) & (values == 0)
    return ~zero_filled(values).any(axis=1) & active.any(axis=1)


def risk_if_kept(forecast: LevelForecast, values: Floats, confirmed_by_a_sum: Mask) -> Floats:
    """The chance that a value is wrong, times its distance from the forecast."""
    beyond = np.abs(zero_filled(forecast.errors(values))) / forecast.reach
    odds = c.ERROR_RATE * np.where(confirmed_by_a_sum, 0.1, 1) * (1 + np.square(beyond)) ** 1.5
    odds = odds * np.where(forecast.has_past & (forecast.size > 0), 1, 0.1 / (1 + beyond))
    return odds / (1 + odds) * np.abs(zero_filled(values - forecast.mean))
