"""A VAR for each unit on the differenced logits of one tree of ratios, refitted every period."""

from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Floats, Ints, Mask, every, some
from ...numerics.restriction import condition
from ...panel.reasons import Basis
from ...panel.spec import Spec
from ...panel.state import Memory
from .history import PaperHistory

_LONGEST_GAP = 6
_EXPLOSIVE = np.log(3)  # how far beyond everything it has reported a unit's forecast may go
_FLOOR = 1e-8


class VarForecast(NamedTuple):
    cause: Ints
    """(series,); the `Basis` that says why a series has no forecast by its VAR, or 0."""
    mean: Floats
    """(forecast, variable), for the others."""
    covariance: Floats
    singular: Mask
    """(forecast,)."""


class TreeVar:
    """The coordinates are the change in the base's log growth, and the change in each logit."""

    def __init__(self, spec: Spec, variables: Ints, memory: Memory) -> None:
        self.variables, self.history = variables, PaperHistory(spec, variables, memory)
        width, name = len(variables), f"paper.{variables[0]}"
        self._last = memory.take(f"{name}.last", width)
        self._growth = memory.take(f"{name}.growth")
        self._range = memory.take(f"{name}.range", width, slots=2)
        self._unbroken = memory.take(f"{name}.unbroken", dtype=np.int32)
        self._silent = memory.take(f"{name}.silent", width, dtype=np.int32)

    def forecast(self, period: int, rounding: Floats) -> VarForecast:
        """`rounding` (series, variable) is the variance that it adds to each coordinate."""
        history = self.history
        ready = history.long_enough & (self._unbroken >= history.order + 2)
        long_gap = self._silent[:, 0] >= _LONGEST_GAP
        cause = np.select([~ready, long_gap], [Basis.SHORT_HISTORY, Basis.LONG_GAP], 0)

        rows = np.flatnonzero(cause == 0)
        fit = history.fit(rows)
        mean = self._last[rows] + np.einsum("nf,nfk->nk", history.row(period)[rows], fit.coefficients)
        mean[:, 0] += self._growth[rows]
        lowest, highest = self._range[:, rows]
        stable = every((mean > lowest - _EXPLOSIVE) & (mean < highest + _EXPLOSIVE))
        cause[rows[~stable]] = Basis.UNSTABLE_FIT
        rows, mean, covariance = rows[stable], mean[stable], fit.covariance[stable]

        identity = np.eye(mean.shape[-1])
        variance = np.maximum(np.diagonal(covariance, axis1=1, axis2=2), 0)
        alone = condition(mean, covariance, identity, np.zeros_like(mean))
        singular = some(~alone.free | (alone.spread**2 < _FLOOR * (1 + variance)))
        floor = singular[:, None] * (np.minimum(rounding[rows], 1) + 100 * _FLOOR * (1 + variance))
        # After estimated periods the error spans several steps, which the differenced model accumulates.
        steps = np.sqrt(1 + np.minimum(self._silent[rows], _LONGEST_GAP))
        covariance = (covariance + floor[..., None] * identity) * steps[:, :, None] * steps[:, None, :]
        return VarForecast(cause, mean, covariance, singular)

    def learn(self, period: int, z: Floats, observed: Mask, expected: Floats, jump: Floats) -> None:
        """`jump` is a move to a new level, which the `expected` coordinates include."""
        self._last += jump
        active = ~np.isnan(z[:, 0])
        z = np.where(np.isnan(z), np.where(active[:, None], expected, self._last), z)

        differences = (z - self._last) * (active & (self._unbroken > 0))[:, None]
        growth = differences[:, 0].copy()
        differences[:, 0] -= self._growth * active
        fitted = every(observed) & (self._unbroken >= self.history.order + 2)
        self.history.append(period, differences, fitted)

        first = (self.history.count == 0) & (self._unbroken == 0) & active
        self._range[:, first] = z[first]
        np.copyto(self._range[0], np.minimum(self._range[0], z), where=observed)
        np.copyto(self._range[1], np.maximum(self._range[1], z), where=observed)
        self._last[:], self._growth[:] = z, growth
        self._unbroken[:] = (self._unbroken + 1) * active
        self._silent[:] = (self._silent + 1) * (~observed & active[:, None])
