"""What both passes over a series share: its regressors, its volatility, and what it takes in."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints, Mask, zero_filled
from ...monthly.state import Memory
from ..doubts import Doubts, Habits
from .peers import PEER_TERMS, Peers
from .track import OWN_TERMS, Track, by_prior

TERMS = {
    **OWN_TERMS,
    **PEER_TERMS,
    "linked lag 1": 0.0,
    "large lag 1": 0.0,
    "carry if it has won": 0.5,
    "carry if calm": 0.2,
    "other groups": 0.2,
}
"""The regressors of the groups' models, and the coefficients that they have before any data speaks."""

_DISCOUNT = 0.93
_PRIOR_MONTHS = 1.0  # the weight of the group's volatility in a new series' own; it fades quickly,
_LASTING_PRIOR = 0.02  # but for this share, since a series that has never moved still can
_LONE_SPREAD = 0.15  # for the volatility of a group that is too small to have one
_FLOOR = 3e-4
_CLIP = 4.0  # spreads; a larger error raises the volatility no further
_WILD = 5.0  # spreads; a larger error is doubted, and one twice as large is not taken in at all
_MATERIAL = 0.1  # a smaller error is never doubted
_GAP = 0.3  # the share that each unreported month adds to the variance
_LARGE = 0.15  # a deviation beyond which the first lag may have another coefficient
_SEASON_REACH = 4.0  # scales
_LONG_SILENCE = 3


@dataclass(frozen=True)
class View:
    """A series (series, variable) before its return is seen."""

    anchor: Floats
    terms: dict[str, Floats]
    """All of `TERMS` but the last."""
    plain: Floats
    """The forecast by the starting coefficients."""
    carried: Floats
    scale: Floats
    """The mean absolute error to expect, in an ordinary month."""


class Filter:
    def __init__(self, parent: tuple[int, ...], memory: Memory) -> None:
        width = len(parent)
        self._linked = [min(1, width - 1), *parent[1:]]
        self._track, self._doubts = Track(memory, width), Doubts(memory, "pooled", width)
        self._habits = Habits(memory, width)
        self._errors = memory.take("pooled.errors", width, slots=4)
        """Discounted sums: of the weights, and of the absolute errors of the model, `plain` and `carried`."""
        self._silent = memory.take("pooled.silent", width)
        self.seen = memory.take("pooled.seen", width, dtype=np.int32)

    @property
    def started(self) -> Mask:
        return self._track.age > 0

    def look(self, month: int, peers: Peers) -> View:
        weight, errors, plain_errors, carried_errors = self._errors
        prior = _PRIOR_MONTHS * _DISCOUNT ** (2 * np.minimum(self.seen, 100)) + _LASTING_PRIOR * weight
        usual = np.where(peers.usual_spread > 0, peers.usual_spread, _LONE_SPREAD / (1 + self.seen))
        scale = (errors + prior * usual) / (weight + prior) + _FLOOR

        step, peak = self._habits.expected(month)
        self._track.shift(month, peers.shock + step)
        anchor, terms = self._track.terms(month)
        anchor = anchor + peak
        terms |= peers.terms
        first, carried = terms["lag 1"], anchor + terms["lag 1"]
        linear = anchor + by_prior(terms, TERMS)
        won = (plain_errors - carried_errors) / (plain_errors + carried_errors + scale)
        later = {
            "linked lag 1": np.clip(first / scale, -4, 4)[:, self._linked] * scale * (len(self._linked) > 1),
            "large lag 1": first - np.clip(first, -_LARGE, _LARGE),
            "carry if it has won": won * (carried - linear),
            "carry if calm": np.exp(-np.abs(first - terms["lag 2"]) / scale) * (carried - linear),
        }
        plain = linear + by_prior(later, TERMS)
        return View(anchor, terms | later, plain, carried, scale * np.sqrt(1 + _GAP * self._silent))

    def confirm(self, month: int, surprise: Floats) -> Floats:
        """Grant the jumps that this return bears out, of the last return or of a year ago; gives them."""
        jump = self._doubts.confirmed(surprise)
        step, peak = self._habits.confirmed(month, surprise, jump != 0)
        self._track.shift(month, jump + step)
        return jump + step + peak

    def learn(
        self, month: int, view: View, jump: Floats, mean: Floats, spread: Floats, report: "Report"
    ) -> Mask:
        """Take in the month, whose forecast was `mean` ± `spread`. Gives the cells fit to be targets."""
        started, observed = self.started, report.observed
        # Only the starting coefficients are sure to be stable when a series runs on its own forecasts.
        adrift = np.isnan(report.z) | (~observed & (self._silent >= _LONG_SILENCE))
        error = np.where(adrift, view.plain + jump, report.z) - mean
        size, reach = np.abs(error), np.maximum(_WILD * spread, _MATERIAL)
        believed = (size <= reach) | report.vouched | adrift
        taken = np.where(believed, error, np.sign(error) * np.maximum(2 * reach - size, 0))
        taken = np.where(started, mean + taken, report.z)
        self._doubts.hold(report.sent, taken)
        self._habits.hold(month, report.sent, taken)
        _, peak = self._habits.expected(month)
        self._track.append(month, taken - peak, observed & (believed | ~started), _SEASON_REACH * view.scale)

        counted, z = observed & started, zero_filled(report.z) - jump
        sizes = np.stack([size, np.abs(z - view.plain), np.abs(z - view.carried)])
        sizes = np.minimum(sizes, np.maximum(_CLIP * spread, 0.02)) / np.sqrt(1 + _GAP * self._silent)
        self._errors *= np.where(counted, _DISCOUNT, 1)
        self._errors[0] += counted
        self._errors[1:] += counted * sizes
        self._silent[:] = np.minimum(self._silent + started, 24) * ~observed
        self.seen += observed
        return counted & (size <= 2 * reach) & (jump == 0)


@dataclass(frozen=True)
class Report:
    """A month's `Outcome` on the model's scale."""

    z: Floats
    observed: Mask
    sent: Floats
    vouched: Mask


def other_groups(scores: Floats, known: Mask, unit: Ints) -> Floats:
    """The shrunken mean score (series, variable) of the same unit's other series."""
    cell = (unit[:, None] * scores.shape[-1] + np.arange(scores.shape[-1])).ravel()
    total, count = (np.bincount(cell, x.ravel())[cell].reshape(x.shape) - x for x in (scores, known))
    return total / (count + 1)


def regression_rows(terms: Floats, target: Floats, error: Floats, spread: Floats, usable: Mask) -> Floats:
    """(term + 1, series, variable), in units of `spread` and times the root of each row's robust weight.

    The weight is Huber's, and falls too where the terms are large enough to decide the fit alone.
    """
    leverage = np.sqrt(sum(term * term for term in terms) / len(terms)) / (6 * spread)
    weight = usable / np.maximum(np.abs(error) / spread, 1) / np.maximum(leverage, 1) ** 2
    return np.concatenate([terms, zero_filled(target)[None]]) * (np.sqrt(weight) / spread)
