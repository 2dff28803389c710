"""The start-up history, looked at again in the light of its later months."""

import numpy as np

from ..arrays import Floats, every, some, zero_filled
from ..editing.bounds import Bounds
from ..editing.estimate import estimate
from ..editing.forecast import UNKNOWN, Forecast, Tails
from ..editing.localize import undo_slips
from ..editing.scale import Scale
from .month import Results, interval_risk, note_rescaling
from .reasons import Basis, Rule, Status

_LASTING = 0.6  # θ
_WILD = 6.0  # standard deviations; a larger surprise after a gap is trusted no further
_UNSEEN_SPREAD = 0.2  # in logs, of a ratio that is carried back to before its first report
_TAILS = 4.0


def undo_first_slips(results: Results, bounds: Bounds) -> None:
    """A series' first return has no past to be tested against, so the next three stand in for one."""
    scale = Scale.logs(bounds)
    z = scale.forward(np.where(results.basis == Basis.NONE, results.value, np.nan))
    order = np.cumsum(every(~np.isnan(z)), axis=0, dtype=np.int16)
    row = np.flatnonzero(order[-1] >= 4)
    first, *later = ((order[:, row] == place).argmax(axis=0) for place in range(1, 5))
    next_three = z[np.array(later), row]
    spread = np.maximum(np.ptp(next_three, axis=0), _UNSEEN_SPREAD)
    forecast = _independent(scale[row], np.median(next_three, axis=0), spread**2)
    wild = some(np.abs(z[first, row] - forecast.mean) > _WILD * spread)
    at, sent = (first[wild], row[wild]), results.value.copy()
    undone = undo_slips(forecast[wild], bounds[at[1]], sent[at], results[at].status != Status.REPORTED)
    index, variable = np.nonzero(undone != sent[at])
    cells = (at[0][index], at[1][index], variable)
    results.value[cells], results.rule[cells] = undone[index, variable], Rule.UNIT_SLIP
    results.basis[cells], results.risk[cells] = Basis.RESCALED, 0
    note_rescaling(results, cells, sent, bounds.step)


def interpolate(results: Results, bounds: Bounds) -> None:
    """Revise, in place, the estimates among `results` (month, series, variable).

    Forecast errors are taken to follow a local level, in which a share θ of each surprise lasts. The
    surprise at the end of a gap then says something about every month inside it.
    """
    scale, known = Scale.logs(bounds), np.where(results.observed, results.value, np.nan)
    z = scale.forward(known)
    months = np.arange(len(z), dtype=np.int16)[:, None, None]
    before = np.maximum.accumulate(np.where(np.isnan(z), -1, months), axis=0)
    after = np.minimum.accumulate(np.where(np.isnan(z), len(z), months)[::-1], axis=0)[::-1]
    estimated = ~results.observed & (results.basis != Basis.NONE)
    informed = np.isnan(z) & (after < len(z))
    chosen = some(estimated) & some(informed) & ~some((results.basis == Basis.RESTING) | (known == 0))
    month, row = np.nonzero(chosen)
    if not len(row):
        return

    at = (month, row)
    end = (np.minimum(after[at], len(z) - 1), row[:, None], np.arange(z.shape[-1]))
    informed, first = informed[at], informed[at] & (before[at] < 0)
    into, length = month[:, None] - before[at], after[at] - before[at]
    shared = _LASTING * (1 + (into - 1) * _LASTING)
    gain = informed * shared / (1 + np.maximum(length - 1, 0) * _LASTING**2)
    reach = _WILD * results.spread[end]
    surprise = zero_filled(np.clip(z[end] - scale.forward(results.expected)[end], -reach, reach))
    filtered = scale[row].forward(results.value[at])
    mean = np.where(first, z[end], np.where(np.isnan(filtered), z[at], filtered) + gain * surprise)
    variance = results.spread[at] ** 2 * (1 - gain * shared / (1 + np.maximum(into - 1, 0) * _LASTING**2))
    variance = np.where(first, _UNSEEN_SPREAD**2 * (1 + (after[at] - month[:, None]) * _LASTING**2), variance)

    forecast = _independent(scale[row], mean, variance)
    again = estimate(forecast, bounds[row], known[at], np.fmax.reduce(known, axis=0, initial=0)[row])
    revised = estimated[at] & ~some(np.isnan(again.value) & ~np.isnan(results.value[at]))[:, None]
    revised &= ~np.isnan(again.value)
    news = (
        again.value,
        again.lower,
        again.upper,
        interval_risk(again.lower, again.upper),
        Basis.INTERPOLATED,
    )
    for array, new in zip(
        (results.value, results.lower, results.upper, results.risk, results.basis), news, strict=True
    ):
        array[at] = np.where(revised, new, array[at])


def _independent(scale: Scale, mean: Floats, variance: Floats) -> Forecast:
    """A forecast of log ratios with uncorrelated errors; NaN in `mean` is an unknown ratio."""
    count, width = mean.shape
    return Forecast(
        rows=np.arange(count),
        scale=scale,
        mean=zero_filled(mean),
        covariance=np.where(np.isnan(mean), UNKNOWN, variance)[..., None] * np.eye(width),
        tails=Tails.student(_TAILS, width),
        tolerance=np.zeros_like(mean),
        basis=np.full(mean.shape, Basis.INTERPOLATED),
        seen=np.full(count, 3),
        jump=np.zeros_like(mean),
    )
