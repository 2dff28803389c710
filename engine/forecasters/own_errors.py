"""Intervals and tests for the methods that define none: they come from the method's own past errors."""

import numpy as np

from ..numerics.arrays import Floats, Mask
from ..numerics.return_forecast import Tails
from ..numerics.tree import Trees
from ..panel.spec import Spec
from ..panel.state import Memory

_DISCOUNT = 0.95
_PRIOR_PERIODS = 2.0
_PRIOR_SPREAD = 0.25, 0.08  # of a root's log, and of a log ratio
_LARGEST_ERROR = 5.0  # spreads; a larger one raises the variance no further
_LEAST_SPREAD = 0.01
_TAILS = 5.0
_FAR_POWER = 3.0


class OwnErrors:
    """Arrays are (series, variable), in logs."""

    def __init__(self, spec: Spec, trees: Trees, memory: Memory) -> None:
        self.tails = Tails.student(_TAILS, spec.width, _FAR_POWER)
        self._prior = np.where(trees.is_root, *_PRIOR_SPREAD) ** 2
        self._longest_silence = max(spec.calendar.per_year, 4)
        self._squares, self._weight, self._silent = memory.take("errors.sums", spec.width, slots=3)
        self.seen = memory.take("errors.seen", spec.width, dtype=np.int32)

    def variance(self, silent: Floats | None = None) -> Floats:
        """The squared scale of a Student t with the variance of the past errors, after `silent` periods."""
        prior_weight = _PRIOR_PERIODS / (1 + self._weight) ** 2
        variance = (self._squares + prior_weight * self._prior) / (self._weight + prior_weight)
        variance *= (1 + 2 / (1 + self._weight)) * (_TAILS - 2) / _TAILS
        return variance * (1 + (self._silent if silent is None else silent))

    def learn(self, error: Floats, observed: Mask) -> None:
        """`error` is NaN where there was no forecast."""
        counted = observed & ~np.isnan(error)
        largest = _LARGEST_ERROR**2 * np.maximum(self.variance(), _LEAST_SPREAD**2)
        square = np.minimum(error**2, largest) / (1 + self._silent)
        np.copyto(self._squares, _DISCOUNT * self._squares + square, where=counted)
        np.copyto(self._weight, _DISCOUNT * self._weight + 1, where=counted)
        self._silent[:] = np.minimum(self._silent + (self.seen > 0), self._longest_silence) * ~observed
        self.seen += observed
