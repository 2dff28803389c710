"""Each unit's own model: its group's coefficients, corrected as far as its own history warrants."""

import numpy as np

from ...arrays import Arrays, Floats
from ...editing.bounds import Bounds, some
from ...editing.forecast import Forecast
from ...monthly.block import Block
from ...monthly.reasons import Basis
from ...monthly.state import Memory
from ..protocol import Outcome
from ..typical import starting_point
from .filter import GAP, TERMS, Filter
from .peers import peers_of, pooled_scale
from .pooling import weighted_rows

RIDGE = 60.0
DISCOUNT = 0.985
CORR_PRIOR = 20.0
TOLERANCE = 0.02, 0.01


class PooledModel:
    def __init__(self, block: Block, bounds: Bounds, edited: Arrays, pool: Arrays, memory: Memory) -> None:
        width = len(bounds.parent)
        self._block, self._bounds, self._edited, self._pool = block, bounds, edited, pool
        self._scale, self._filter = pooled_scale(bounds), Filter(bounds.parent, memory)
        self._products = memory.take("pooled.products", width, len(TERMS) + 1, len(TERMS) + 1)
        self._together = memory.take("pooled.together", width, width)

    def forecast(self, at: int, sent: Floats) -> list[Forecast]:
        unit, group, pool, month, scale = (
            self._filter,
            self._block.group,
            self._pool,
            self._block.months[at],
            self._scale,
        )
        peers = peers_of(at, group, self._edited, pool)
        anchor, terms = unit.look(month, peers)
        normal = self._products[..., :-1, :-1] + RIDGE * np.eye(len(TERMS))
        own = np.linalg.solve(
            normal, (self._products[..., :-1, -1] + RIDGE * pool["coefficients"][at, group])[..., None]
        )[..., 0]
        mean = anchor + np.einsum("nkf,fnk->nk", own, terms)
        jump = unit.confirm(month, scale.forward(sent) - mean)
        start, start_variance, start_basis = starting_point(
            pool, at, group, scale, self._bounds.low, self._bounds.high
        )
        started = unit.track.age > 0
        mean = np.where(started, mean + jump, start)
        widen, stretch = pool["stretch"][at][:, group]
        spread = unit.scale * np.sqrt(1 + GAP * unit.silent)
        self._now = anchor + jump, terms, mean, spread * widen, jump
        spread = np.where(started, spread * stretch, np.sqrt(start_variance))
        together = self._together + CORR_PRIOR * pool["correlation"][at, group]
        root = spread / np.sqrt(np.einsum("nkk->nk", together))
        covariance = (
            together
            * root[..., None]
            * root[:, None]
            * (started[..., None] & started[:, None] | np.eye(mean.shape[-1], dtype=bool))
        )
        tolerance = (
            self._bounds.rounding_variance(scale.backward(mean))
            + np.where(np.arange(mean.shape[-1]) == 0, *TOLERANCE) ** 2
        )
        basis = np.where(started, np.where(unit.seen >= 12, Basis.POOLED, Basis.GROUP_MODEL), start_basis)
        tails = np.broadcast_to(pool["tails"][at], mean.shape)
        return [
            Forecast(
                np.arange(len(mean)),
                scale,
                mean,
                covariance,
                tails,
                tolerance / scale.slope(mean) ** 2,
                basis,
                unit.seen.max(axis=-1),
                some(np.abs(jump) > 3 * spread),
            )
        ]

    def learn(self, at: int, outcome: Outcome) -> None:
        anchor, terms, mean, spread, jump = self._now
        z = self._scale.forward(outcome.value)
        observed = ~np.isnan(self._scale.forward(np.where(outcome.observed, outcome.value, np.nan)))
        fresh = (self._filter.track.age == 0) & ~observed
        fresh[:, 0] = False
        z = np.where(fresh, np.nan, z)
        usable = self._filter.learn(
            self._block.months[at],
            mean,
            spread,
            z,
            observed,
            self._scale.forward(outcome.sent),
            outcome.vouched,
        )
        error = np.where(usable, z - mean, 0)
        rows = weighted_rows(terms, z - anchor, error, spread, usable & (jump == 0))
        self._products *= DISCOUNT
        self._products += np.einsum("fnk,gnk->nkfg", rows, rows)
        scores = np.clip(error / spread, -3, 3)
        self._together[:] = 0.97 * self._together + scores[..., None] * scores[:, None]
