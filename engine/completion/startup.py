"""The start-up history, looked at again in the light of its later periods."""

import numpy as np

from ..numerics.arrays import Floats, Ints, Mask, some, zero_filled
from ..numerics.return_forecast import ReturnForecast, Tails
from ..numerics.scales import positive_log
from ..panel.reasons import Basis, Finding
from ..panel.results import PeriodResults, interval_risk
from ..panel.spec import Spec
from ..screening.priors import ESTABLISHED, NEVER_COMMONPLACE
from .estimation import estimate

_LASTING = 0.6  # θ
_WILD = 6.0  # standard deviations; a larger surprise after a gap is trusted no further
_UNSEEN_SPREAD = 0.2  # in logs, of a ratio that is carried back to before its first report
_TAILS = 4.0
_DOUBTED = np.isin(
    list(Finding),
    (
        *(Finding.POSSIBLE_UNIT_SLIP, Finding.POSSIBLE_RUNNING_TOTAL, Finding.POSSIBLE_SEVERAL_PERIODS),
        *(Finding.POSSIBLY_TRADED_PLACES, Finding.COPIED, Finding.OVERRIDE_FAR_OFF),
    ),
)


def flag_first_returns(results: PeriodResults) -> None:
    """A series' first value has no past to be tested against, so the next few stand in for one. It is never
    changed: a first period may well be of one day."""
    logs = positive_log(np.abs(np.where(results.basis == Basis.NONE, results.value, np.nan)))
    order = np.cumsum(~np.isnan(logs), axis=0, dtype=np.int16)
    row, variable = np.nonzero(order[-1] > ESTABLISHED)
    first, *later = (
        (order[:, row, variable] == place + 1).argmax(axis=0) for place in range(ESTABLISHED + 1)
    )
    next_few = logs[np.array(later), row, variable]
    distance = np.abs(logs[first, row, variable] - np.median(next_few, axis=0))
    far = distance > np.maximum(NEVER_COMMONPLACE, _WILD * np.ptp(next_few, axis=0))
    far &= np.isin(results.finding[first, row, variable], (Finding.ACCEPTED, Finding.UNTESTED))
    cells = first[far], row[far], variable[far]
    results.finding[cells] = Finding.SUSPECT
    results.risk[cells] = np.abs(np.abs(results.value[cells]) - np.exp(np.median(next_few, axis=0)[far])) / 2


def interpolate(spec: Spec, results: PeriodResults, group: Ints, asked: Mask, doubted: Mask) -> None:
    """Revise, in place, the estimates among `results` (period, series, variable).

    Forecast errors are taken to follow a local level, in which a share θ of each surprise lasts. The
    surprise at the end of a gap then says something about every period inside it.
    """
    observed = results.observed & (results.basis != Basis.DEDUCED)
    known = np.where(observed, results.value, np.nan)
    sound = np.where(
        _DOUBTED[results.finding] | doubted, np.nan, np.where(results.observed, results.value, np.nan)
    )
    peak = np.fmax.reduce(np.abs(sound), axis=0, initial=0)
    mean_size = np.abs(zero_filled(sound)).cumsum(axis=0)[-1] / np.maximum((np.abs(sound) > 0).sum(axis=0), 1)
    scale = spec.scale(len(group)).sized(mean_size)
    z = scale.forward(sound)
    periods = np.arange(len(z), dtype=np.int16)[:, None, None]
    before = np.maximum.accumulate(np.where(np.isnan(z), -1, periods), axis=0)
    after = np.minimum.accumulate(np.where(np.isnan(z), len(z), periods)[::-1], axis=0)[::-1]
    estimated = ~results.observed & (results.basis != Basis.NONE) & asked[:, None]
    informed = np.isnan(z) & (after < len(z))
    period, row = np.nonzero(some(estimated & (results.value != 0)) & some(informed))
    if not len(row):
        return

    at = (period, row)
    # For each coordinate, the report that ends its gap.
    end = (np.minimum(after[at], len(z) - 1), row[:, None], np.arange(z.shape[-1]))
    informed, scale = informed[at], scale[row]
    gain, variance_left = _local_level(
        informed, into=period[:, None] - before[at], length=after[at] - before[at]
    )
    reach = _WILD * results.spread[end]
    expected = spec.scale(len(group)).sized(mean_size).forward(results.expected)
    surprise = zero_filled(np.clip(z[end] - expected[end], -reach, reach))
    filtered = scale.forward(results.value[at])
    mean = np.where(np.isnan(filtered), z[at], filtered) + gain * surprise
    variance = results.spread[at] ** 2 * variance_left

    carried_back, distance = informed & (before[at] < 0), after[at] - period[:, None]
    mean = np.where(carried_back, z[end], mean)
    variance = np.where(carried_back, _UNSEEN_SPREAD**2 * (1 + distance * _LASTING**2), variance)

    # A zero stays, and so does a value that is the same on both sides of the gap.
    value = results.value[at]
    is_constant = (value == sound[end]) & (value == sound[before[at], *end[1:]])
    given = np.where((value == 0) | is_constant, value, known[at])
    forecast = ReturnForecast.independent(scale, mean, variance, Tails.student(_TAILS, spec.width))
    for form in np.unique(asked[period], axis=0):
        part = np.flatnonzero((asked[period] == form).all(axis=1))
        edits, cells = spec.edits(group[row[part]], form), (period[part], row[part])
        again = estimate(forecast[part], edits, given[part], peak[row[part]])
        is_better = ~some(np.isnan(again.value) & ~np.isnan(value[part])) & edits.hold(again.value)
        revised = estimated[cells] & np.isnan(given[part]) & ~np.isnan(again.value) & is_better[:, None]
        # A zero that was possible stays so, and an estimate that the sums now fix keeps its old width.
        lower = np.where(
            again.deduced | (results.lower[cells] == 0),
            np.fmin(results.lower[cells], again.value),
            again.lower,
        )
        upper = np.where(again.deduced, np.fmax(results.upper[cells], again.value), again.upper)
        for array, new in (
            (results.value, again.value),
            (results.lower, lower),
            (results.upper, upper),
            (results.risk, interval_risk(lower, upper)),
            (results.basis, Basis.INTERPOLATED),
        ):
            array[cells] = np.where(revised, new, array[cells])


def _local_level(informed: Mask, into: Ints, length: Ints) -> tuple[Floats, Floats]:
    """For a period `into` a gap: its share of the surprise at the end, and of its variance that is left."""

    def variance(steps: Ints) -> Floats:
        return 1 + np.maximum(steps - 1, 0) * _LASTING**2

    covariance = _LASTING * (1 + (into - 1) * _LASTING)
    gain = informed * covariance / variance(length)
    return gain, 1 - gain * covariance / variance(into)
