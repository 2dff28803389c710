"""Macro-editing: what each total's own past predicts for it. No return of the period itself is used."""

import warnings
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Floats, Ints, Mask, middle_pair

YEARS_USED = 8
_SEASONAL_YEARS, _SCALE_YEARS, _FEWEST_FOR_A_SCALE = 3, 3, 12
_LARGEST_LOG = 200.0  # keeps a product of two powers finite
_SEASONAL_WEIGHTS = np.array([0.0, 0.5, 1.0])
_DEVIATIONS, _NARROWEST = 3.0, 0.03
_FIRST_GUESS = 0.08
"""The standard deviation of a change in logs, until a total has shown its own."""
_MAD_TO_DEVIATION = 1.4826


class Prediction(NamedTuple):
    """Each (total, period); NaN where a total has no past."""

    expected: Floats
    lower: Floats
    upper: Floats
    off: Mask
    since: Ints
    """The first period of the stretch for which the total has been off."""


def predict_totals(totals: Floats, per_year: int, vouched: Floats, accepted: Mask) -> Prediction:
    """`totals` are (total, period). `vouched` is the part of each that analysts have confirmed as a real
    surprise, and `accepted` marks the periods whose totals count as right.

    A total is predicted from its last two trusted values. One that is off is not trusted, so that a lasting
    error stays off: until the limits, which widen with time, take it in, or for a year.
    """
    logs = np.log(np.where(totals > 0, totals, np.nan))
    step, limit = _usual_changes(logs, per_year)
    count, periods = totals.shape
    path, rows = np.cumsum(step, axis=1), np.arange(count)[:, None]
    expected, lower, upper = np.full((3, count, periods), np.nan)
    off, since = np.zeros(totals.shape, bool), np.zeros(totals.shape, int)
    trusted = np.zeros((count, 2), int)
    for at in range(1, periods):
        centre = np.exp(
            np.minimum(logs[rows, trusted] + path[:, at, None] - path[rows, trusted], _LARGEST_LOG)
        )
        reach = np.exp(np.minimum(limit[:, at, None] * np.sqrt(at - trusted[:, :1]), _LARGEST_LOG))
        low = centre / reach + np.minimum(vouched[:, at, None], 0)
        high = centre * reach + np.maximum(vouched[:, at, None], 0)
        value = np.nan_to_num(totals[:, at, None])
        inside = (low <= value) & (value <= high)
        used = (rows[:, 0], (inside[:, 1] & ~inside[:, 0]).astype(int))
        expected[:, at], lower[:, at], upper[:, at] = centre[used], low[used], high[used]
        rests = np.isnan(logs[:, at]) & np.isnan(logs[:, at - per_year if at >= per_year else at - 1])
        off[:, at] = ~inside[used] & ~np.isnan(centre[used]) & ~rests
        since[:, at] = trusted[:, 0] + 1

        afresh = accepted[at] | (at - trusted[:, 0] >= per_year)
        moves_on = (~off[:, at] | afresh) & (~np.isnan(logs[:, at]) | afresh)
        earlier = np.where(off[:, at] & ~accepted[at], at, trusted[:, 0])
        trusted[moves_on] = np.c_[np.full(count, at), earlier][moves_on]
    return Prediction(expected, lower, upper, off, since)


def predict_signed_too(
    totals: Floats, size: Floats, signed: Mask, per_year: int, vouched: Floats, accepted: Mask
) -> Prediction:
    """A total that may be negative has no logs. In their place, its changes are taken relative to its last
    `size`, the sum of the absolute values."""
    before = _lagged(size, 1)
    before = np.where(before > 0, before, np.where(size > 0, size, 1))
    level = np.nancumsum(np.diff(totals, axis=1, prepend=np.nan) / before, axis=1).clip(-300, 300)
    stand_in, signed = np.where(np.isnan(totals), np.nan, np.exp(level)), signed[:, None]
    found = predict_totals(np.where(signed, stand_in, totals), per_year, vouched * ~signed, accepted)
    ends = (np.where(signed, totals + (np.log(end.clip(1e-300)) - level) * before, end) for end in found[:3])
    # Like any other total, one whose values have all been zero has no past to be compared with.
    has_past = ~signed | (np.nancumsum(_lagged(size, 1), axis=1) > 0)
    ends = (np.where(has_past, end, np.nan) for end in ends)
    return Prediction._make([*ends, found.off & has_past, found.since])


def _usual_changes(logs: Floats, per_year: int) -> tuple[Floats, Floats]:
    """The change in logs that each period's past predicts, and the limit on its error."""
    change = np.diff(logs, axis=1, prepend=np.nan)
    step, limit = np.zeros(logs.shape), np.zeros(logs.shape)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a total with no past has no median
        guesses = _SEASONAL_WEIGHTS[:, None, None] * np.nan_to_num(_seasons(logs, change, per_year))
        errors, rows = np.abs(change - guesses), np.arange(len(logs))
        for at in range(1, logs.shape[1]):
            past = errors[:, :, max(at - max(_SCALE_YEARS * per_year, _FEWEST_FOR_A_SCALE), 0) : at]
            seen = np.sum(~np.isnan(past[0]), axis=1)
            best = np.argmin(np.nansum(past, axis=2), axis=0)
            own = np.nan_to_num(_MAD_TO_DEVIATION * middle_pair(past[best, rows]).mean(axis=1))
            deviation = (seen * own + _FIRST_GUESS / (1 + seen)) / (seen + 1 / (1 + seen))
            step[:, at] = guesses[best, rows, at]
            # A scale from few changes is itself uncertain, as in Student's t.
            limit[:, at] = np.maximum(_DEVIATIONS * deviation * (1 + 2 / (seen + 4)), _NARROWEST)
    return step, limit


def _seasons(logs: Floats, change: Floats, per_year: int) -> Floats:
    """The median change at each time of the years before.

    Of fewer than three years, a median cannot set aside a step that came once, such as a closure. So a change
    that the rest of its year did not undo is expected again only where the total moves that way.
    """
    lags = [per_year * back for back in range(1, _SEASONAL_YEARS + 1)]
    years = np.array([_lagged(change, lag) for lag in lags])
    over_a_year = np.array([_lagged(logs, lag + 1 - per_year) - _lagged(logs, lag + 1) for lag in lags])
    season = np.nanmedian(years, axis=0)
    has_lasted = (np.abs(over_a_year - years) < np.abs(years) / 2).any(axis=0)
    came_once = has_lasted & np.isnan(years).any(axis=0) & (np.abs(change) < np.abs(change - season))
    return np.where(came_once, 0, season)


def _lagged(values: Floats, periods: int) -> Floats:
    return np.c_[np.full((len(values), periods), np.nan), values][:, : values.shape[1]]
