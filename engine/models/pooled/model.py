"""Each series' own model: its group's coefficients, corrected as far as its own history warrants."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Arrays, Floats
from ...editing.bounds import Bounds
from ...editing.forecast import Forecast, Tails
from ...monthly.block import Block
from ...monthly.reasons import Basis
from ...monthly.state import Memory
from ..protocol import Outcome
from ..typical import starting_point
from .analogues import MONTHS, SCORE_BITS, Analogues
from .filter import TERMS, Filter, Report, View, other_groups, regression_rows
from .peers import peers_of, pooled_scale
from .pooling import LARGEST_SCORE, correlations, members_of

CORRECTIONS = {
    "own persistence": (0.0, 40.0),
    "own season": (0.0, 40.0),
    "own peer surprise": (0.0, 40.0),
    "own carry": (0.0, 40.0),
    "own other groups": (0.0, 40.0),
    "analogues": (1.0, 4.0),
}
"""What a series adds to its group's forecast: each starting coefficient, and its worth in months."""

_DISCOUNT = 0.985
_SPREAD_DISCOUNT = 0.97
_CORRELATION_PRIOR = 20.0
_OWN_MODEL = 12  # returns, before an estimate is said to rest on the unit's own model
_JUMP = 0.3  # a steady series' rare jumps, as a multiple of its group's large error
_TRIVIAL = 0.04  # in logs, the least that they are
_PEER_SHARE = 1.5  # the variance that a series owes to what its peers show, as a multiple of the part it used


class OwnFit:
    """The discounted sums that are each series' own part of the model."""

    def __init__(self, memory: Memory, width: int) -> None:
        size = len(CORRECTIONS)
        products = memory.take("pooled.products", width, slots=size * (size + 1))
        self.products = products.reshape(size, size + 1, -1, width)
        self.together = memory.take("pooled.together", width, width)
        self.from_peers = memory.take("pooled.from_peers", width)
        self.covariance = memory.take("pooled.covariance", width, width)
        """The last month's, for the table of models."""
        self.residuals = memory.take("pooled.residuals", width, slots=MONTHS, dtype=np.float16)
        """Standardized, for the diagnostics; 0 where there is none. A month's slot is its remainder."""
        self.month = memory.take("pooled.month", dtype=np.int32)

    def coefficients(self) -> Floats:
        """(correction, series, variable). Elimination across the batch is far quicker than LAPACK's loop."""
        system = self.products.copy()
        for j, (start, strength) in enumerate(CORRECTIONS.values()):
            system[j, j] += strength
            system[j, -1] += strength * start
        for j in range(len(system)):
            pivot_row = system[j, j + 1 :] / system[j, j]
            system[:, j + 1 :] -= system[:, j, None] * pivot_row
            system[j, j + 1 :] = pivot_row
        return system[:, -1]


@dataclass(frozen=True)
class _Month:
    view: View
    jump: Floats
    by_group: Floats
    corrections: Floats
    mean: Floats
    spread: Floats


class PooledModel:
    def __init__(self, block: Block, bounds: Bounds, notes: Arrays, pool: Arrays, memory: Memory) -> None:
        self._block, self._bounds, self._notes, self._pool = block, bounds, notes, pool
        self._scale, self._filter = pooled_scale(bounds), Filter(bounds.parent, memory)
        self._own = OwnFit(memory, len(bounds.parent))
        self._analogues = Analogues(notes["scores"], pool["likeness"], members_of(block.group), memory)

    def forecast(self, at: int, sent: Floats) -> list[Forecast]:
        block, pool, scale = self._block, self._pool, self._scale
        peers = peers_of(at, block.group, self._notes, pool)
        view = self._filter.look(block.months[at], peers)
        spread = view.scale * pool["widening"][at].take(block.group, axis=0)
        scores = self._notes["scores"][at] / 2.0**SCORE_BITS
        terms = view.terms | {"other groups": other_groups(scores, scores != 0, block.unit) * spread}
        coefficients = dict(zip(TERMS, pool["coefficients"][at].take(block.group, axis=1), strict=True))
        by_group = sum((coefficients[name] * term for name, term in terms.items()), view.anchor)
        corrections = np.stack(
            [
                terms["lag 1"] - 0.8 * terms["season lag 1"],
                terms["season"] - 0.5 * terms["season lag 1"],
                terms["group surprise"] + terms["survey surprise"],
                view.carried - by_group,
                terms["other groups"],
                self._analogues.predict(at) * spread,
            ]
        )
        mean = sum(self._own.coefficients() * corrections, by_group)
        jump = self._filter.confirm(block.months[at], scale.forward(sent) - mean)
        self._month = _Month(view, jump, by_group + jump, corrections, mean + jump, spread)

        started, seen = self._filter.started, self._filter.seen
        start, start_variance, start_basis = starting_point(
            pool, at, block.group, scale, self._bounds, started
        )
        mean = np.where(started, mean + jump, start)
        slope, rounding = scale.slope(mean), self._bounds.rounding_variance(scale.backward(mean))
        variance = (spread**2 + _PEER_SHARE * peers.absent * self._own.from_peers) * pool["stretch"][at] ** 2
        variance = np.where(started, np.maximum(variance, rounding / slope**2 / 2), start_variance)
        self._own.covariance[:] = self._covariance(at, np.sqrt(variance))
        jumps = _JUMP * pool["large_error"][at].take(block.group, axis=0)
        forecast = Forecast(
            rows=np.arange(len(mean)),
            scale=scale,
            mean=mean,
            covariance=self._own.covariance.copy(),
            tails=Tails(*pool["tails"][at]),
            tolerance=jumps**2 + (_TRIVIAL**2 + rounding) / slope**2,
            basis=np.where(
                started, np.where(seen >= _OWN_MODEL, Basis.POOLED, Basis.GROUP_MODEL), start_basis
            ),
            seen=np.maximum.reduce(seen.T.copy()),
            jump=jump * slope * (np.abs(jump) > 3 * spread),
        )
        return [forecast]

    def _covariance(self, at: int, deviation: Floats) -> Floats:
        shared = self._pool["correlation"][at].take(self._block.group, axis=0)
        correlation = correlations(self._own.together + _CORRELATION_PRIOR * shared)
        started = self._filter.started
        linked = started[:, :, None] & started[:, None, :] | np.eye(started.shape[-1], dtype=bool)
        return correlation * linked * deviation[:, :, None] * deviation[:, None, :]

    def learn(self, at: int, outcome: Outcome) -> None:
        now, own, scale, month = self._month, self._own, self._scale, self._block.months[at]
        z = scale.forward(outcome.value)
        observed = ~np.isnan(z) & outcome.observed & outcome.observed[:, scale.partner]
        # A ratio starts only when it is reported. The base starts as soon as it can be estimated.
        z[:, 1:] = np.where(self._filter.started | observed, z, np.nan)[:, 1:]
        report = Report(z, observed, scale.forward(outcome.sent), outcome.vouched)
        usable = self._filter.learn(month, now.view, now.jump, now.mean, now.spread, report)

        error, left = (np.where(usable, z - forecast, 0) for forecast in (now.mean, now.by_group))
        rows = regression_rows(now.corrections, left, error, now.spread, usable)
        own.products *= _DISCOUNT
        own.products += rows[:-1, None] * rows
        self._analogues.learn(np.clip(left / now.spread, -LARGEST_SCORE, LARGEST_SCORE))
        score = np.clip(error / now.spread, -3, 3)
        own.together[:] = _SPREAD_DISCOUNT * own.together + score[:, :, None] * score[:, None, :]
        used = (TERMS["group surprise"] * now.corrections[2]) ** 2 + now.corrections[5] ** 2
        np.copyto(own.from_peers, 0.9 * own.from_peers + 0.1 * used, where=usable)
        own.residuals[month % MONTHS], own.month[:] = np.clip(error / now.spread, -100, 100), month
