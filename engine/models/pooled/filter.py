"""What both passes over a unit share: its regressors, its volatility, and how much of a return it takes in."""

import numpy as np

from ...arrays import Floats, Mask
from ...monthly.state import Memory
from ..doubts import Doubts
from .peers import PEER_TERMS, Peers
from .track import OWN_TERMS, Track

TERMS = {**OWN_TERMS, **PEER_TERMS, "parent lag 1": 0.0}
DISCOUNT = 0.93
PRIOR_MONTHS = 2.0
LASTING_PRIOR = 0.03
FLOOR = 1e-4
CLIP = 4.0
WILD = 6.0
MATERIAL = 0.1
GAP = 0.3
SEASON_REACH = 4.0


class Filter:
    def __init__(self, parent: tuple[int, ...], memory: Memory) -> None:
        width = len(parent)
        self._other = [min(1, width - 1), *parent[1:]]
        self.track, self._doubts = Track(memory, width), Doubts(memory, "pooled", width)
        self._errors = memory.take("pooled.errors", width, slots=3)
        self.silent = memory.take("pooled.silent", width)
        self.seen = memory.take("pooled.seen", width, dtype=np.int32)

    def look(self, month: int, peers: Peers) -> tuple[Floats, Floats]:
        """The anchor (series, variable) and the terms (term, series, variable); sets `scale`."""
        total, weight, prior = self._errors
        prior = PRIOR_MONTHS * DISCOUNT ** (2 * self.seen) + LASTING_PRIOR * weight
        self.scale = (total + prior * peers.usual_spread) / (weight + prior) + FLOOR
        self.track.shift(month, peers.lasting)
        anchor, own = self.track.terms(month)
        cross = np.clip(own[0] / self.scale, -4, 4)[:, self._other] * self.scale * (len(self._other) > 1)
        return anchor + peers.shock - peers.lasting, np.stack([*own, *peers.terms, cross])

    def confirm(self, month: int, surprise: Floats) -> Floats:
        jump = self._doubts.confirmed(surprise)
        self.track.shift(month, jump)
        return jump

    def learn(
        self,
        month: int,
        mean: Floats,
        spread: Floats,
        z: Floats,
        observed: Mask,
        sent: Floats,
        vouched: Mask | bool,
    ) -> Mask:
        """Gives the cells that may serve as targets."""
        started = self.track.age > 0
        error = np.where(np.isnan(z), 0, z - mean)
        reach = np.maximum(WILD * spread, MATERIAL)
        size = np.abs(error)
        taken = np.where((size <= reach) | vouched, error, np.sign(error) * np.maximum(2 * reach - size, 0))
        taken = np.where(started, mean + taken, z)
        target = observed & started
        self._doubts.hold(sent, taken)
        self.track.append(month, taken, observed & (size <= reach), SEASON_REACH * self.scale)
        steps = np.sqrt(1 + GAP * self.silent)
        np.copyto(
            self._errors[0],
            DISCOUNT * self._errors[0] + np.minimum(size, np.maximum(CLIP * spread, 0.02)) / steps,
            where=target,
        )
        np.copyto(self._errors[1], DISCOUNT * self._errors[1] + 1, where=target)
        self.silent[:] = np.minimum(self.silent + started, 24) * ~observed
        self.seen += observed
        return target & (size <= 2 * reach)
