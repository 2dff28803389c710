"""The start-up history, looked at again in the light of its later periods."""

import numpy as np

from ..arrays import Floats, Ints, Mask, every, some, zero_filled
from ..panel.reasons import Basis, Finding
from ..panel.spec import Spec
from ..panel.state import Memory
from ..return_forecast import UNKNOWN, ReturnForecast, Tails
from ..rules.bounds import Bounds
from ..scales import Scale
from ..screening.assessment import Sent
from ..screening.evidence import Evidence
from ..screening.surprise import Baseline
from .estimation import estimate
from .results import PeriodResults, interval_risk, set_intervals

_LASTING = 0.6  # θ
_WILD = 6.0  # standard deviations; a larger surprise after a gap is trusted no further
_UNSEEN_SPREAD = 0.2  # in logs, of a ratio that is carried back to before its first report
_TAILS = 4.0
_DOUBTS = (Finding.POSSIBLE_UNIT_SLIP, Finding.POSSIBLE_RUNNING_TOTAL, Finding.POSSIBLE_SEVERAL_PERIODS)
_DOUBTED = np.isin(list(Finding), (*_DOUBTS, Finding.COPIED, Finding.OVERRIDE_FAR_OFF))


def undo_first_slips(spec: Spec, results: PeriodResults, bounds: Bounds, by_analyst: Mask) -> None:
    """A series' first return has no past to be tested against, so the next three stand in for one."""
    scale = Scale.logs(bounds)
    z = scale.forward(np.where(results.basis == Basis.NONE, results.value, np.nan))
    order = np.cumsum(every(~np.isnan(z)), axis=0, dtype=np.int16)
    row = np.flatnonzero(order[-1] >= 4)
    first, *later = ((order[:, row] == place).argmax(axis=0) for place in range(1, 5))
    next_three = z[np.array(later), row]
    mean, spread = np.median(next_three, axis=0), np.maximum(np.ptp(next_three, axis=0), _UNSEEN_SPREAD)
    far = some(np.abs(z[first, row] - mean) > _WILD * spread)
    at, bounds = (first[far], row[far]), bounds[row[far]]

    values, fixed = results.value[at], by_analyst[at]
    baseline = Baseline(
        mean[far] @ scale.path.T, spread[far] ** 2, np.full(len(values), 3), np.zeros_like(values)
    )
    sent = Sent(values, values, fixed, fixed, np.zeros_like(fixed), bounds.hold(values))
    assessment = Evidence(spec, bounds, Memory({}, len(values))).assess(0, baseline, sent)
    index, variable = np.nonzero(assessment.error == Finding.UNIT_SLIP)
    cells = (at[0][index], at[1][index], variable)
    results.value[cells], results.finding[cells] = assessment.true[index, variable], Finding.UNIT_SLIP
    results.basis[cells], results.risk[cells] = Basis.RESCALED, assessment.risk_if_corrected[index, variable]
    set_intervals(results, cells, np.full(len(index), _UNSEEN_SPREAD), bounds.step)


def interpolate(results: PeriodResults, bounds: Bounds) -> None:
    """Revise, in place, the estimates among `results` (period, series, variable).

    Forecast errors are taken to follow a local level, in which a share θ of each surprise lasts. The
    surprise at the end of a gap then says something about every period inside it.
    """
    scale, known = Scale.logs(bounds), np.where(results.observed, results.value, np.nan)
    z = scale.forward(np.where(_DOUBTED[results.finding], np.nan, known))
    periods = np.arange(len(z), dtype=np.int16)[:, None, None]
    before = np.maximum.accumulate(np.where(np.isnan(z), -1, periods), axis=0)
    after = np.minimum.accumulate(np.where(np.isnan(z), len(z), periods)[::-1], axis=0)[::-1]
    estimated = ~results.observed & (results.basis != Basis.NONE)
    informed = np.isnan(z) & (after < len(z))
    chosen = some(estimated) & some(informed) & ~some((results.value == 0) | (results.lower == 0))
    period, row = np.nonzero(chosen)
    if not len(row):
        return

    at = (period, row)
    # For each coordinate, the report that ends its gap.
    end = (np.minimum(after[at], len(z) - 1), row[:, None], np.arange(z.shape[-1]))
    informed = informed[at]
    gain, variance_left = _local_level(
        informed, into=period[:, None] - before[at], length=after[at] - before[at]
    )
    reach = _WILD * results.spread[end]
    surprise = zero_filled(np.clip(z[end] - scale.forward(results.expected)[end], -reach, reach))
    filtered = scale[row].forward(results.value[at])
    mean = np.where(np.isnan(filtered), z[at], filtered) + gain * surprise
    variance = results.spread[at] ** 2 * variance_left

    carried_back, distance = informed & (before[at] < 0), after[at] - period[:, None]
    mean = np.where(carried_back, z[end], mean)
    variance = np.where(carried_back, _UNSEEN_SPREAD**2 * (1 + distance * _LASTING**2), variance)

    peak = np.fmax.reduce(known, axis=0, initial=0)[row]
    again = estimate(_independent(scale[row], mean, variance), bounds[row], known[at], peak)
    loses_a_value = some(np.isnan(again.value) & ~np.isnan(results.value[at]))
    revised = estimated[at] & ~loses_a_value[:, None] & ~np.isnan(again.value)
    for array, new in (
        (results.value, again.value),
        (results.lower, again.lower),
        (results.upper, again.upper),
        (results.risk, interval_risk(again.lower, again.upper)),
        (results.basis, Basis.INTERPOLATED),
    ):
        array[at] = np.where(revised, new, array[at])


def _local_level(informed: Mask, into: Ints, length: Ints) -> tuple[Floats, Floats]:
    """For a period `into` a gap: its share of the surprise at the end, and of its variance that is left."""

    def variance(steps: Ints) -> Floats:
        return 1 + np.maximum(steps - 1, 0) * _LASTING**2

    covariance = _LASTING * (1 + (into - 1) * _LASTING)
    gain = informed * covariance / variance(length)
    return gain, 1 - gain * covariance / variance(into)


def _independent(scale: Scale, mean: Floats, variance: Floats) -> ReturnForecast:
    """A forecast of log ratios with uncorrelated errors; NaN in `mean` is an unknown ratio."""
    count, width = mean.shape
    return ReturnForecast(
        rows=np.arange(count),
        scale=scale,
        mean=zero_filled(mean),
        covariance=np.where(np.isnan(mean), UNKNOWN, variance)[..., None] * np.eye(width),
        tails=Tails.student(_TAILS, width),
        tolerance=np.zeros_like(mean),
        basis=np.full(mean.shape, Basis.INTERPOLATED),
        seen=np.full(count, 3),
    )
