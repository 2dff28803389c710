"""A VAR for each unit on differenced logits, refitted every period."""

from dataclasses import replace

import numpy as np

from ...arrays import Floats, Ints, every, some
from ...panel.block import ModelTable
from ...panel.reasons import Basis
from ...panel.state import Memory
from ...panel.workspace import Shard
from ...restriction import condition
from ...return_forecast import ReturnForecast
from ...scales import Scale
from ..method import Published, UnitModel
from ..office import RatioOfMeansModel
from . import description
from .history import PaperHistory

_LONGEST_GAP = 6
_EXPLOSIVE = np.log(3)  # how far beyond everything it has reported a unit's forecast may go
_FLOOR = 1e-8


class PaperModel(UnitModel):
    """The coordinates are the change in the base's log growth, and the change in each logit."""

    def __init__(self, shard: Shard, memory: Memory) -> None:
        super().__init__(shard)
        width = self.spec.width
        self._scale = Scale.paper(self.bounds)
        self._history = PaperHistory(self.spec, memory)
        self._fallback = RatioOfMeansModel(shard, memory)
        self._last = memory.take("paper.last", width)
        self._growth = memory.take("paper.growth")
        self._range = memory.take("paper.range", width, slots=2)
        self._unbroken = memory.take("paper.unbroken", dtype=np.int32)
        self._silent = memory.take("paper.silent", width, dtype=np.int32)
        self._expected = np.zeros_like(self._last)

    def forecast(self, at: int) -> list[ReturnForecast]:
        history, scale = self._history, self._scale
        (fallback,) = self._fallback.forecast(at)
        self._expected = scale.forward(fallback.scale.backward(fallback.mean))
        ready = history.long_enough & (self._unbroken >= history.order + 2)
        cause = np.select(
            [~ready, self._silent[:, 0] >= _LONGEST_GAP], [Basis.SHORT_HISTORY, Basis.LONG_GAP], 0
        )

        rows = np.flatnonzero(cause == 0)
        fit = history.fit(rows)
        regressors = history.row(self.block.periods[at])[rows]
        mean = self._last[rows] + np.einsum("nf,nfk->nk", regressors, fit.coefficients)
        mean[:, 0] += self._growth[rows]
        lowest, highest = self._range[:, rows]
        stable = every((mean > lowest - _EXPLOSIVE) & (mean < highest + _EXPLOSIVE))
        cause[rows[~stable]] = Basis.UNSTABLE_FIT
        rows, covariance = rows[stable], fit.covariance[stable]
        self._expected[rows] = mean[stable]

        own = self._by_var(rows, covariance, fallback.seen[rows])
        named = np.isin(fallback.basis, (Basis.RATIO_OF_MEANS, Basis.CARRY_FORWARD))
        fallback = replace(fallback, basis=np.where(named, cause[:, None], fallback.basis))
        return [own, fallback[cause != 0]]

    def _by_var(self, rows: Ints, covariance: Floats, seen: Ints) -> ReturnForecast:
        scale, mean = self._scale[rows], self._expected[rows]
        identity = np.eye(mean.shape[-1])
        variance = np.maximum(np.diagonal(covariance, axis1=1, axis2=2), 0)
        alone = condition(mean, covariance, identity, np.zeros_like(mean))
        singular = some(~alone.free | (alone.spread**2 < _FLOOR * (1 + variance)))
        rounding = self.bounds[rows].rounding_variance(scale.backward(mean)) / scale.slope(mean) ** 2
        floor = singular[:, None] * (np.minimum(rounding, 1) + 100 * _FLOOR * (1 + variance))
        # After estimated periods the error spans several steps, which the differenced model accumulates.
        steps = np.sqrt(1 + np.minimum(self._silent[rows], _LONGEST_GAP))
        covariance = (covariance + floor[..., None] * identity) * steps[:, :, None] * steps[:, None, :]
        basis = np.where(singular[:, None], Basis.SINGULAR_VAR, np.full(mean.shape, Basis.VAR))
        return ReturnForecast(
            rows=rows,
            scale=scale,
            mean=mean,
            covariance=covariance,
            tails=None,
            tolerance=np.zeros_like(mean),
            basis=basis,
            seen=seen,
        )

    def learn(self, at: int, published: Published) -> None:
        self._fallback.learn(at, published)
        jump = self._scale.step_for(self._expected, published.shift.size)
        self._last += jump
        self._expected += jump
        z = self._scale.forward(published.value)
        observed = ~np.isnan(self._scale.forward(np.where(published.observed, published.value, np.nan)))
        active = ~np.isnan(z[:, 0])
        z = np.where(np.isnan(z), np.where(active[:, None], self._expected, self._last), z)

        differences = (z - self._last) * (active & (self._unbroken > 0))[:, None]
        growth = differences[:, 0].copy()
        differences[:, 0] -= self._growth * active
        fitted = every(observed) & (self._unbroken >= self._history.order + 2)
        self._history.append(self.block.periods[at], differences, fitted)

        first = (self._history.count == 0) & (self._unbroken == 0) & active
        self._range[:, first] = z[first]
        np.copyto(self._range[0], np.minimum(self._range[0], z), where=observed)
        np.copyto(self._range[1], np.maximum(self._range[1], z), where=observed)
        self._last[:], self._growth[:] = z, growth
        self._unbroken[:] = (self._unbroken + 1) * active
        self._silent[:] = (self._silent + 1) * (~observed & active[:, None])

    def coefficients(self) -> ModelTable:
        return description.coefficients(self._history)

    def diagnostics(self) -> ModelTable:
        return description.model_checks(self._history, self._fallback.seen)
