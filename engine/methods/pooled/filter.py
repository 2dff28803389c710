"""What both passes over a series share: its regressors, its volatility, and what it takes in."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints, Mask, zero_filled
from ...panel.spec import Spec
from ...panel.state import Memory
from ...scales import Scale
from ...screening.assessment import LevelShift
from . import constants as c
from .peers import Peers
from .seasonal_jumps import SeasonalJumps
from .track import Track, by_prior


@dataclass(frozen=True)
class Outlook:
    """A series (series, variable) before its return is seen."""

    anchor: Floats
    terms: dict[str, Floats]
    """All of `TERMS` but the last."""
    plain: Floats
    """The forecast by the starting coefficients."""
    carried: Floats
    scale: Floats
    """The mean absolute error to expect, in an ordinary period."""


class Filter:
    def __init__(self, spec: Spec, memory: Memory) -> None:
        width = spec.width
        self._linked = [min(1, width - 1), *spec.parent[1:]]
        """Each variable's parent; for the base, the next variable."""
        self._track = Track(spec.calendar, memory, width)
        self._seasonal_jumps = SeasonalJumps(spec.calendar, memory, width)
        self._errors = memory.take("pooled.errors", width, slots=4)
        """Discounted sums: of the weights, and of the absolute errors of the model, `plain` and `carried`."""
        self._silent = memory.take("pooled.silent", width)
        self.seen = memory.take("pooled.seen", width, dtype=np.int32)

    @property
    def started(self) -> Mask:
        return self._track.age > 0

    def outlook(self, period: int, peers: Peers) -> Outlook:
        weight, errors, plain_errors, carried_errors = self._errors
        fading = c.GROUP_SCALE_PRIOR * c.SCALE_DISCOUNT ** (2 * np.minimum(self.seen, 100))
        prior = fading + c.LASTING_SCALE_PRIOR * weight
        usual = np.where(peers.usual_spread > 0, peers.usual_spread, c.LONE_SCALE / (1 + self.seen))
        scale = (errors + prior * usual) / (weight + prior) + c.LEAST_SCALE

        step, peak = self._seasonal_jumps.expected(period)
        self._track.shift(period, peers.shock + step)
        anchor, terms = self._track.terms(period)
        anchor = anchor + peak
        terms |= peers.terms
        first, carried = terms["lag 1"], anchor + terms["lag 1"]
        linear = anchor + by_prior(terms, c.TERMS)
        won = (plain_errors - carried_errors) / (plain_errors + carried_errors + scale)
        standardized = np.clip(first / scale, -c.LINKED_LAG_REACH, c.LINKED_LAG_REACH)
        later = {
            "linked lag 1": standardized[:, self._linked] * scale * (len(self._linked) > 1),
            "large lag 1": first - np.clip(first, -c.LARGE_LAG, c.LARGE_LAG),
            "carry if it has won": won * (carried - linear),
            "carry if calm": np.exp(-np.abs(first - terms["lag 2"]) / scale) * (carried - linear),
        }
        plain = linear + by_prior(later, c.TERMS)
        return Outlook(
            anchor, terms | later, plain, carried, scale * np.sqrt(1 + c.GAP_VARIANCE * self._silent)
        )

    def last_year(self, period: int, scale: Scale, slope: Floats) -> Floats:
        """The jump in the log values that was left out a year ago."""
        return (self._seasonal_jumps.pending(period) * slope) @ scale.path.T

    def follow(self, period: int, scale: Scale, mean: Floats, shift: LevelShift) -> Floats:
        """Move to the levels that screening has accepted; gives the jump in the forecast `mean`."""
        level = scale.step_for(mean, shift.size * ~shift.seasonal[:, None])
        step, peak = self._seasonal_jumps.confirm(period, shift.seasonal)
        self._track.shift(period, level + step)
        return level + step + peak

    def learn(
        self, period: int, outlook: Outlook, jump: Floats, mean: Floats, spread: Floats, report: "Report"
    ) -> Mask:
        """Take in the period, whose forecast was `mean` ± `spread`. Gives the cells fit to be targets."""
        started, observed = self.started, report.observed
        # Only the starting coefficients are sure to be stable when a series runs on its own forecasts.
        on_its_own = np.isnan(report.z) | (~observed & (self._silent >= c.LONG_SILENCE))
        error = np.where(on_its_own, outlook.plain + jump, report.z) - mean
        size, reach = np.abs(error), np.maximum(c.OUTLYING_ERROR * spread, c.MATERIAL_ERROR)
        believed = (size <= reach) | report.confirmed | on_its_own
        taken = np.where(believed, error, np.sign(error) * np.maximum(2 * reach - size, 0))
        taken = np.where(started, mean + taken, report.z)
        self._seasonal_jumps.hold(period, zero_filled(report.sent - taken), observed | ~np.isnan(report.sent))
        self._seasonal_jumps.stepped(period, jump * ~report.shift.seasonal[:, None], report.shift)
        _, peak = self._seasonal_jumps.expected(period)
        self._track.append(
            period, taken - peak, observed & (believed | ~started), c.SEASON_REACH * outlook.scale
        )

        counted, z = observed & started, zero_filled(report.z) - jump
        sizes = np.stack([size, np.abs(z - outlook.plain), np.abs(z - outlook.carried)])
        sizes = np.minimum(sizes, np.maximum(c.SCALE_CLIP * spread, c.LEAST_SCALE_CLIP))
        sizes /= np.sqrt(1 + c.GAP_VARIANCE * self._silent)
        self._errors *= np.where(counted, c.SCALE_DISCOUNT, 1)
        self._errors[0] += counted
        self._errors[1:] += counted * sizes
        self._silent[:] = np.minimum(self._silent + started, c.LONGEST_SILENCE) * ~observed
        self.seen += observed
        return counted & (size <= 2 * reach) & (jump == 0)


@dataclass(frozen=True)
class Report:
    """A period's `Published` on the model's scale."""

    z: Floats
    observed: Mask
    sent: Floats
    confirmed: Mask
    shift: LevelShift


def other_groups(scores: Floats, known: Mask, unit: Ints) -> Floats:
    """The shrunken mean score (series, variable) of the same unit's other series."""
    cell = (unit[:, None] * scores.shape[-1] + np.arange(scores.shape[-1])).ravel()
    total, count = (np.bincount(cell, x.ravel())[cell].reshape(x.shape) - x for x in (scores, known))
    return total / (count + 1)


def regression_rows(terms: Floats, target: Floats, error: Floats, spread: Floats, usable: Mask) -> Floats:
    """(term + 1, series, variable), in units of `spread` and times the root of each row's robust weight.

    The weight is Huber's, and falls too where the terms are large enough to decide the fit alone.
    """
    leverage = np.sqrt(sum(term * term for term in terms) / len(terms)) / (c.HIGH_LEVERAGE * spread)
    weight = usable / np.maximum(np.abs(error) / spread, 1) / np.maximum(leverage, 1) ** 2
    return np.concatenate([terms, zero_filled(target)[None]]) * (np.sqrt(weight) / spread)
