"""When each series is open."""

import numpy as np

from ..numerics.arrays import Mask
from .block import CLOSED, OPEN, Block
from .spec import Spec
from .state import Memory


class Activity:
    def __init__(self, spec: Spec, block: Block, memory: Memory) -> None:
        self._registered, self._close_after = block.registered, spec.edit.close_after
        self._kept_open = block.due if spec.model.construction else None
        """Where units that never answered get values, so do those that have fallen silent."""
        self.born = memory.take("activity.born", dtype=bool)
        self._silent = memory.take("activity.silent", dtype=np.int32)

    def open(self, at: int, answered: Mask, moved: Mask) -> Mask:
        """Which series are to have values in the period. One that has `moved` goes on in another group."""
        self.born |= answered
        self._silent[:] = (self._silent + self.born) * ~answered
        alive = self._silent <= self._close_after
        if self._kept_open is not None:
            alive |= self._kept_open[:, at]
        if self._registered is not None:
            listed = self._registered[:, at]
            alive = (alive | (listed == OPEN)) & (listed != CLOSED)
        return answered | (self.born & alive & ~moved)
