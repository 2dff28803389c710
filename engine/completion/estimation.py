"""From a forecast and the known values of some returns, to estimates with 95% intervals (section 3.3).

What the sums settle is deduced. The rest is restricted in the forecast's own coordinates, taken to levels,
and then moved to keep the sums and limits.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import (
    ByRow,
    Floats,
    Mask,
    in_batches,
    middle_pair,
    rounded,
    some,
    summed,
    transposed,
    zero_filled,
)
from ..numerics.restriction import condition
from ..numerics.return_forecast import UNKNOWN, ReturnForecast, restricted
from ..rules.bounds import Bounds
from ..rules.edits import Edits
from ..rules.linear.completion import deduce
from .sums import Unbound, keep_rules

_WIDEST = np.log(1e3)  # an interval's half-width in logs; wider says no more
_MOST_GROWTH = 10.0  # of an estimate over the unit's peak, beyond what the return itself shows
_WILD = 3.0  # standard deviations; a larger surprise in one ratio says no more about the others
_TAIL = 0.025
_PLAINLY_ACTIVE = 3  # rounding steps; a zero in place of a larger value is no matter of rounding


@dataclass(frozen=True)
class Estimate(ByRow):
    """(return, variable). Known values are kept, with no interval; `value` is NaN where there is no basis."""

    value: Floats
    lower: Floats
    upper: Floats
    deduced: Mask
    zero: Mask
    """It is estimated to be none."""
    is_stuck: Mask
    """(return,); no values were found that keep the rules, even for the gaps that have no basis."""


def estimate(forecast: ReturnForecast, edits: Edits, known: Floats, peak: Floats) -> Estimate:
    """Fill the gaps in `known`. `peak` is the most that each series has reported, or 0. A few returns may
    still break a rule."""
    settled = deduce(edits.written, known) if edits.written else known
    deduced = np.isnan(known) & ~np.isnan(settled)
    exact = np.where(deduced, settled, np.nan)
    found = Estimate(
        settled.copy(), exact, exact.copy(), deduced, np.zeros_like(deduced), np.zeros(len(known), bool)
    )
    cost = known.shape[1] * max(known.shape[1], len(edits.written.rule) if edits.written else 0)
    for rows in in_batches(np.flatnonzero(some(np.isnan(settled))), cost):
        part = _forecast_gaps(forecast[rows], edits[rows], settled[rows], peak[rows])
        gaps = np.isnan(settled[rows]) & ~np.isnan(part.value)
        found[rows] = replace(
            part,
            lower=np.where(gaps, np.fmin(part.lower, part.value) + 0.0, exact[rows]),
            upper=np.where(gaps, np.fmax(part.upper, part.value) + 0.0, exact[rows]),
            deduced=deduced[rows],
        )
    return found


def _forecast_gaps(forecast: ReturnForecast, edits: Edits, known: Floats, peak: Floats) -> Estimate:
    bounds, scale = edits.bounds, forecast.scale
    zero_chance = _zero_chances(forecast, bounds, known)
    zero = _zeros(bounds, known, zero_chance > 0.5)
    unless_zero = _unless_zero(forecast, bounds, known, peak)
    least, most = bounds.ranges(known, bounds.step / 2)
    centre = np.clip(unless_zero.value, least, np.maximum(most, least))
    lower, upper = (
        np.where(scale.form.in_levels, centre + reach * scale.size, centre * np.exp(reach))
        for reach in (-unless_zero.down, unless_zero.up)
    )
    value, is_stuck = bounds.place(np.where(zero, 0, known), unless_zero.value), np.zeros(len(known), bool)

    if system := edits.written:
        is_bound = (np.isnan(known) & edits.in_a_sum) | (np.isnan(value) & edits.in_a_rule)
        if len(rows := np.flatnonzero(some(is_bound) | system.fails(value))):
            covariance = _in_levels(forecast, unless_zero, centre, known)
            unbound = Unbound(centre, lower.copy(), upper.copy(), zero, covariance)
            prorated = np.zeros(len(known), bool) if forecast.prorated is None else forecast.prorated
            for places, with_bounds in edits[rows].systems():
                part = rows[places]
                moved = keep_rules(with_bounds, known[part], unbound[part], prorated[part])
                value[part], lower[part], upper[part], is_stuck[part] = moved
        by_rules, slack = system.ranges(known), system.slack.max(initial=0)
        least = np.maximum(least, by_rules[0] - slack * (by_rules[0] != 0))
        most = np.minimum(most, by_rules[1] + slack)

    lower = rounded(np.maximum(lower, least), bounds.step)
    upper = rounded(np.minimum(upper, most), bounds.step)
    lower = np.where(bounds.counted, np.maximum(lower, 1), lower)
    may_be_zero = (zero_chance >= _TAIL) & (least <= 0) & (most >= 0)
    lower = np.where(may_be_zero, np.fmin(lower, 0), lower)
    upper = np.where(may_be_zero, np.fmax(upper, 0), upper)
    return Estimate(value, lower, upper, np.zeros_like(zero), zero & (value == 0), is_stuck)


def _zero_chances(forecast: ReturnForecast, bounds: Bounds, known: Floats) -> Floats:
    """Given the rest of the return."""
    trees, active = bounds.trees, np.abs(known) > 0
    chance = forecast.zero_chance
    if forecast.zero_if_active is not None:
        chance = np.where(some(active)[:, None], forecast.zero_if_active, chance)
    if not trees.links:
        return chance
    # A tree stops and resumes as a whole. A zero shows that it has stopped if it is the root's, or if the
    # bounds tie it to the root and rounding cannot explain it.
    resumed = trees.any_in_tree(active & (forecast.zero_chance > 0.5))
    is_tied = (bounds.low > 0) & (forecast.unless_zero > _PLAINLY_ACTIVE * bounds.step)
    stopped = trees.any_in_tree((known == 0) & (trees.is_root | is_tied)) & ~trees.any_in_tree(active)
    root_stops = (chance > 0.5).take(trees.root, axis=-1) & ~trees.any_in_tree(~np.isnan(known))
    chance = np.where(root_stops, np.maximum(chance, chance.take(trees.root, axis=-1)), chance)
    return np.where(stopped, 1.0, chance * ~resumed)


def _zeros(bounds: Bounds, known: Floats, likely: Mask) -> Mask:
    """The gaps that are best filled with zero, as far as the bounds allow."""
    zero = np.isnan(known) & likely
    if bounds.trees.links and zero.any():
        root_goes_on = ~(zero | (known == 0)).take(bounds.trees.root, axis=-1)
        zero &= ~(root_goes_on & (bounds.low > 0) & ~bounds.trees.any_in_tree(~np.isnan(known)))
        zero &= ~bounds.broken(np.where(zero, 0, known))
    return zero


class _Restricted(NamedTuple):
    """(return, variable); NaN where there is no basis."""

    value: Floats
    down: Floats
    """The half-widths of its interval, in logs."""
    up: Floats
    covariance: Floats
    """(return, variable, variable); of the logs."""


def _unless_zero(forecast: ReturnForecast, bounds: Bounds, known: Floats, peak: Floats) -> _Restricted:
    scale = forecast.scale
    done = restricted(scale, forecast.mean, _outlier_proof(forecast, known), known)
    covariance = np.where(np.abs(done.covariance) > 1e-18, done.covariance, 0)
    of_logs = covariance
    if scale.trees.links:
        jacobian = scale.jacobian(done.mean)
        of_logs = jacobian @ covariance @ transposed(jacobian)
    wanted = scale.backward(done.mean)

    reached = np.where(peak > 0, peak, np.inf)
    growth = np.fmax.reduce(np.abs(known) / reached, axis=-1, keepdims=True, initial=1)
    ceiling = np.maximum(reached * np.minimum(growth, 1e100) * _MOST_GROWTH, bounds.step)
    wanted = np.clip(wanted, -ceiling, ceiling)
    if forecast.point is not None:
        wanted = np.where(np.isnan(forecast.point), wanted, forecast.point)
    if forecast.keeps_ratios is not None:
        by_nearest = _by_nearest(forecast, bounds, known)
        wanted = np.where(forecast.keeps_ratios & ~np.isnan(by_nearest), by_nearest, wanted)
    # A base of zero would mean a unit at rest.
    is_base = bounds.trees.is_root & ~bounds.trees.alone
    wanted = np.where(is_base, np.maximum(wanted, bounds.step), wanted)
    baseless = np.diagonal(of_logs, axis1=1, axis2=2) > UNKNOWN / 100
    down, up = _half_widths(forecast, done.mean, covariance, known > 0)
    return _Restricted(np.where(baseless, np.nan, wanted), down, up, of_logs)


def _outlier_proof(forecast: ReturnForecast, known: Floats) -> Floats:
    """With heavy tails, a wild coordinate is an outlier of its own and must not drag the others. But if most
    of the known roots have moved one way, the whole unit has."""
    scale, covariance = forecast.scale, forecast.covariance()
    surprise = scale.forward(known) - forecast.mean
    extra = np.zeros(covariance.shape)
    if np.count_nonzero(scale.trees.is_root) > 2:
        direction = np.where(scale.form.in_levels, forecast.mean.clip(-1, 1), 1) * scale.trees.is_root
        direction *= forecast.variance < UNKNOWN / 100
        moves = np.where(np.abs(direction) == 1, surprise * direction, np.nan)
        middle = middle_pair(moves)
        agree = (summed(~np.isnan(moves)) > 1) & (middle.prod(axis=1) > 0)
        common = direction * np.where(agree, np.abs(middle).min(axis=1), 0)[:, None]
        extra += common[:, :, None] * common[:, None, :]
    explained = forecast.variance + np.diagonal(extra, axis1=1, axis2=2)
    own = np.maximum((zero_filled(surprise) / _WILD) ** 2 - explained, 0)

    # A wild ratio across a missing value is a jump, and belongs to the links that are prone to them.
    has_log = ~np.isnan(scale.logs(known))
    bridges_a_gap = has_log & np.isnan(surprise)
    if len(rows := np.flatnonzero(some(bridges_a_gap))):
        part = forecast[rows]
        gap = zero_filled(part.scale.logs(known[rows]) - part.logs)
        linear = condition(
            part.mean, covariance[rows], part.scale.jacobian(part.mean) * has_log[rows, :, None], gap
        )
        across = np.where(bridges_a_gap[rows], np.abs(linear.standardized), 0).max(axis=-1, keepdims=True)
        own[rows] += part.tolerance * np.clip((across / _WILD) ** 2 - 1, 0, 1)
    diagonal = np.arange(known.shape[1])
    extra[:, diagonal, diagonal] += own
    return covariance + (extra if forecast.normal is None else extra * ~forecast.normal[:, None, None])


def _by_nearest(forecast: ReturnForecast, bounds: Bounds, known: Floats) -> Floats:
    """Each forecast in proportion to the nearest known value of its tree; NaN where that has none."""
    trees, size = bounds.trees, forecast.unless_zero
    if not trees.links:
        return np.full(known.shape, np.nan)
    links_apart = np.abs(trees.path[:, None] - trees.path[None]).sum(axis=-1)
    links_apart = np.where(trees.root[:, None] == trees.root, links_apart, np.inf)
    distance = np.where(((known > 0) & (size > 0))[:, None, :], links_apart, np.inf)
    growth = np.take_along_axis(known / np.where(size > 0, size, np.nan), distance.argmin(axis=-1), axis=-1)
    return np.where(np.isfinite(distance.min(axis=-1)), size * growth, np.nan)


def _half_widths(
    forecast: ReturnForecast, z: Floats, covariance: Floats, known: Mask
) -> tuple[Floats, Floats]:
    """In logs, below and above each estimate."""
    scale, quantile = forecast.scale, forecast.quantile()
    spread = np.sqrt(np.maximum(np.diagonal(covariance, axis1=-2, axis2=-1), 1e-18))
    if not scale.trees.links:
        width = np.minimum(quantile * spread, _WIDEST)
        return width, width
    # Each value takes its links' quantiles in proportion to their shares of its variance.
    jacobian = scale.jacobian(z)
    shares = (jacobian * spread[:, None, :]) ** 2
    reach = (shares * quantile[:, None, :]).sum(axis=-1) / shares.sum(axis=-1)

    # Secants follow the logit's bend, but only tangents keep a restriction across a missing value.
    bridged = some(known & ~known[:, scale.trees.partner])[:, None, None]
    widths = []
    for step in (-quantile * spread, quantile * spread):
        secant = scale.trees.path * ((scale.release(z + step) - scale.release(z)) / step)[:, None, :]
        slope = np.where(bridged, jacobian, secant)
        variance = np.maximum(((slope @ covariance) * slope).sum(axis=-1), 0)
        widths.append(np.minimum(reach * np.sqrt(variance), _WIDEST))
    return widths[0], widths[1]


def _in_levels(forecast: ReturnForecast, found: _Restricted, centre: Floats, known: Floats) -> Floats:
    """The covariance of the gaps, by the delta method. That overstates a very wide one, so it is held."""
    size = np.where(forecast.scale.form.in_levels, forecast.scale.size, centre)
    spread = np.sqrt(np.maximum(np.diagonal(found.covariance, axis1=1, axis2=2), 1))
    slope = zero_filled(size / spread) * np.isnan(known) * ~np.isnan(centre)
    return found.covariance * slope[:, :, None] * slope[:, None, :]
