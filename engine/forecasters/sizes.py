"""The size of the values that may be negative, by which their errors are measured as others' are in logs."""

import numpy as np

from ..numerics.arrays import LARGEST, Floats, zero_filled
from ..panel.spec import Spec
from ..panel.state import Memory

_RATE = 0.15  # the weight of the latest value
_LARGEST_RISE = 10.0  # a value counts as at most so many times the size


class Sizes:
    """A running mean of each series' absolute values (series, variable), without its zeros."""

    def __init__(self, spec: Spec, memory: Memory, name: str) -> None:
        self._width, self.columns = spec.width, np.flatnonzero(spec.signed)
        self._mean, self._count = memory.take(f"{name}.sizes", len(self.columns), slots=2)

    @property
    def values(self) -> Floats:
        """1 for the variables in logs, and before a series' first value."""
        sizes = np.ones((len(self._mean), self._width))
        sizes[:, self.columns] = np.where(self._count > 0, self._mean, 1)
        return sizes

    def or_else(self, values: Floats) -> Floats:
        """With the absolute `values` for a series that has no size yet."""
        sizes = self.values
        own = np.abs(zero_filled(values[:, self.columns]))
        sizes[:, self.columns] = np.where(self._count > 0, self._mean, own)
        return sizes

    def learn(self, values: Floats) -> Floats:
        """Gives each old size over the new one, for the `columns`."""
        before = np.where(self._count > 0, self._mean, 1)
        latest = np.minimum(np.abs(zero_filled(values[:, self.columns])), LARGEST)
        latest = np.where(self._count > 0, np.minimum(latest, _LARGEST_RISE * self._mean), latest)
        self._count += latest > 0
        rate = (latest > 0) * np.maximum(1 / np.maximum(self._count, 1), _RATE)
        self._mean += rate * (latest - self._mean)
        return before / np.where(self._count > 0, self._mean, 1)
