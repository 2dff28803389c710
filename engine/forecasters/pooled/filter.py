"""What both passes over a series share: its regressors, its volatility, and what it takes in."""

from dataclasses import dataclass

import numpy as np

from ...numerics.arrays import Floats, Ints, Mask, zero_filled
from ...numerics.scales import Scale
from ...panel.spec import Spec
from ...panel.state import Memory
from ...screening.levels import LevelShift
from ..exact_values import Repeats
from ..sizes import Sizes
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
    with_peers: Floats
    """The last value, moved as the peers have."""
    scale: Floats
    """The mean absolute error to expect, in an ordinary period."""


@dataclass(frozen=True)
class Report:
    """What a period brings, (series, variable)."""

    values: Floats
    """Those that are believed, and are no forecasts; NaN elsewhere."""
    z: Floats
    """On the model's scale, with the estimates too."""
    observed: Mask
    sent: Floats
    shift: LevelShift


class Filter:
    def __init__(self, spec: Spec, memory: Memory) -> None:
        width, self._trees, self._year = spec.width, spec.trees, spec.calendar.per_year
        self._track = Track(spec.calendar, memory, width)
        self._seasonal_jumps = SeasonalJumps(spec.calendar, memory, width)
        self.sizes, self.repeats = Sizes(spec, memory, "pooled"), Repeats(spec, memory)
        self._errors = memory.take("pooled.errors", width, slots=5)
        """Discounted sums: of the weights, and of the absolute errors of the model and of `plain`, `carried`
        and `with_peers`."""
        self._silent = memory.take("pooled.silent", width)
        self.seen = memory.take("pooled.seen", width, dtype=np.int32)

    @property
    def started(self) -> Mask:
        return self._track.age > 0

    def outlook(self, period: int, peers: Peers) -> Outlook:
        weight, errors, plain_errors, carried_errors, with_peers_errors = self._errors
        fading = c.GROUP_SCALE_PRIOR * c.SCALE_DISCOUNT ** (2 * np.minimum(self.seen, 100))
        prior = fading + c.LASTING_SCALE_PRIOR * weight
        usual = np.where(peers.usual_spread > 0, peers.usual_spread, c.LONE_SCALE / (1 + self.seen))
        scale = (errors + prior * usual) / (weight + prior) + c.LEAST_SCALE

        step, peak = self._seasonal_jumps.expected(period)
        self._track.shift(period, peers.shock + step)
        anchor, terms = self._track.terms(period)
        anchor = anchor + peak
        terms |= peers.terms
        first, second, third = (terms[f"lag {lag}"] for lag in (1, 2, 3))
        carried = anchor + first
        with_peers = carried + peers.change
        linear = anchor + by_prior(terms, c.TERMS)

        def won(rival_errors: Floats) -> Floats:
            return (plain_errors - rival_errors) / (plain_errors + rival_errors + scale)

        linked = self._of_linked(np.clip(first / scale, -c.LINKED_LAG_REACH, c.LINKED_LAG_REACH))
        terms |= {
            "linked lag 1": linked * scale,
            "large lag 1": first - np.clip(first, -c.LARGE_LAG, c.LARGE_LAG),
            "carry if it has won": won(carried_errors) * (carried - linear),
            "carry if calm": np.exp(-np.abs(first - second) / scale) * (carried - linear),
            "peers if they have won": won(with_peers_errors) * (with_peers - linear),
            "peers' change": peers.change,
            "median of three": np.clip(first, np.minimum(second, third), np.maximum(second, third)),
            "small step": np.clip(first - second, -scale, scale),
            "noisy lag 1": first * scale / (scale + c.NOISY),
            "drift": scale,
        }
        # A new series has no level or season of its own to go back to, so it follows its peers.
        own = 1 - 1 / (1 + (self.seen / (c.NEW_FOR * max(self._year, 4))) ** 4)
        terms.update({name: own * term for name, term in terms.items()})
        terms["drift if new"] = (1 - own) * scale
        anchor = with_peers + own * (anchor - with_peers)
        plain = anchor + by_prior(terms, c.TERMS)
        widened = scale * np.sqrt(1 + c.GAP_VARIANCE * self._silent)
        return Outlook(anchor, terms, plain, carried, with_peers, widened)

    def _of_linked(self, own: Floats) -> Floats:
        """That of each variable's parent; for a root, the mean of its children's."""
        trees = self._trees
        linked = own.take(trees.partner, axis=-1) * ~trees.is_root
        for child, above in trees.links:
            if trees.is_root[above]:
                linked[:, above] += own[:, child] / trees.parent.count(above)
        return linked

    def last_year(self, period: int) -> Floats:
        """The jump that was left out a year ago."""
        return self._seasonal_jumps.pending(period)

    def follow(self, period: int, scale: Scale, mean: Floats, shift: LevelShift) -> Floats:
        """Move to the levels that screening has accepted; gives the jump in the forecast `mean`."""
        level = scale.moved(mean, shift.size * ~shift.seasonal) - mean
        step, peak = self._seasonal_jumps.confirm(period, shift.seasonal)
        self._track.shift(period, level + step)
        return level + step + peak

    def coordinates(self, scale: Scale, values: Floats, mean: Floats) -> Floats:
        """z of the `values`. A parent that is zero has a stand-in, so that its children still have ratios."""
        logs, stands_in = scale.logs(values), values == 0
        if self._trees.links and stands_in.any():
            forecast = np.where(self._trees.any_above(~self.started), np.nan, scale.log_values(mean))
            for child, above in reversed(self._trees.links):
                needed = stands_in[:, above] & ~np.isnan(logs[:, child])
                np.copyto(logs[:, above], forecast[:, above], where=needed)
                np.copyto(logs[:, above], logs[:, child], where=needed & np.isnan(logs[:, above]))
        return scale.squeeze(self._trees.differences(logs))

    def learn(
        self, period: int, outlook: Outlook, jump: Floats, mean: Floats, spread: Floats, report: Report
    ) -> Mask:
        """Take in the period, whose forecast was `mean` ± `spread`. Gives the cells fit to be targets."""
        started, observed = self.started, report.observed
        # Only the starting coefficients are sure to be stable when a series runs on its own forecasts.
        on_its_own = np.isnan(report.z) | (~observed & (self._silent >= c.LONG_SILENCE))
        taken = np.where(started & on_its_own, outlook.plain + jump, report.z)
        size = np.abs(zero_filled(taken - mean))
        self._seasonal_jumps.hold(period, zero_filled(report.sent - taken), observed | ~np.isnan(report.sent))
        self._seasonal_jumps.stepped(period, jump * ~report.shift.seasonal, report.shift)
        _, peak = self._seasonal_jumps.expected(period)
        self._track.append(period, taken - peak, observed, c.SEASON_REACH * outlook.scale)

        # The scale is that of a move: a series that repeats itself is no surer of its next step for that.
        counted = observed & started & ~self.repeats.learn(report.values)
        z = zero_filled(report.z) - jump
        rivals = outlook.plain, outlook.carried, outlook.with_peers
        sizes = np.stack([size, *(np.abs(z - rival) for rival in rivals)])
        sizes = np.minimum(sizes, np.maximum(c.SCALE_CLIP * spread, c.LEAST_SCALE_CLIP))
        sizes /= np.sqrt(1 + c.GAP_VARIANCE * self._silent)
        self._errors *= np.where(counted, c.SCALE_DISCOUNT, 1)
        self._errors[0] += counted
        self._errors[1:] += counted * sizes
        self._silent[:] = np.minimum(self._silent + started, c.LONGEST_SILENCE) * ~observed
        self.seen += observed
        self._resize(report.values)
        return counted & (jump == 0)

    def _resize(self, values: Floats) -> None:
        """What is kept of a variable in levels is in units of its size, which moves with it."""
        if len(columns := self.sizes.columns):
            factor = self.sizes.learn(values)
            self._errors[1:, :, columns] *= factor
            self._track.rescale(columns, factor)
            self._seasonal_jumps.rescale(columns, factor)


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
