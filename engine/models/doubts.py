"""Telling a wrong return from a change of level: by whether the next return agrees with it."""

import numpy as np

from ..arrays import Floats
from ..monthly.state import Memory

_AGREEMENT = 0.5  # the most of its surprise that a return may keep once the doubted jump is granted


class Doubts:
    """For each coordinate (series, variable), the part of its last report that the model did not take in."""

    def __init__(self, memory: Memory, name: str, width: int) -> None:
        self._jump = memory.take(f"{name}.doubt", width)

    def confirmed(self, surprise: Floats) -> Floats:
        """The jumps that this month's surprises (NaN where not reported) bear out; 0 elsewhere."""
        return np.where(np.abs(surprise - self._jump) < _AGREEMENT * np.abs(surprise), self._jump, 0)

    def hold(self, sent: Floats, taken: Floats) -> None:
        np.copyto(self._jump, np.nan_to_num(sent - taken), where=~np.isnan(sent))
