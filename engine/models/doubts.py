"""Telling a wrong return from a change of level: by whether the next return agrees with it."""

import numpy as np

from ..arrays import Floats, zero_filled
from ..monthly.state import Memory

_AGREEMENT = 0.5  # the most of its surprise that a return may keep once the doubted jump is granted


class Doubts:
    """For each coordinate (series, variable), the part of its last report that the model did not take in."""

    def __init__(self, memory: Memory, name: str, width: int) -> None:
        self._jump = memory.take(f"{name}.doubt", width)
        self._granted = np.zeros_like(self._jump)

    def confirmed(self, surprise: Floats) -> Floats:
        """The jumps that this month's surprises (NaN where not reported) bear out; 0 elsewhere."""
        self._granted = np.where(np.abs(surprise - self._jump) < _AGREEMENT * np.abs(surprise), self._jump, 0)
        return self._granted

    def hold(self, sent: Floats, taken: Floats) -> None:
        """After a jump was granted, the old level is what the next return may bear out."""
        doubt = zero_filled(sent - taken)
        np.copyto(self._jump, np.where(np.abs(doubt) > 1e-9, doubt, -self._granted), where=~np.isnan(sent))
