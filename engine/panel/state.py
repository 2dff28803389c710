"""What the stages carry from one block of periods to the next.

A stage's state has a row for each series; a reduction's has one for the whole survey and then one
for each group. A row of zeros is one about which nothing is known, and `{}` is all such rows.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..arrays import Arrays, Ints

STATE_VERSION = 3
"""Raise it when a change to the engine makes saved state unusable, so that stores replay their returns."""


class Memory:
    """A working copy of a state, whose arrays are changed in place and then saved."""

    def __init__(self, state: Arrays, rows: int) -> None:
        self.rows = rows
        self._state = state
        self._taken: Arrays = {}

    def take(self, name: str, *shape: int, slots: int = 0, dtype: DTypeLike = np.float64) -> NDArray[Any]:
        """The array (row, *shape), or with `slots` (slot, row, *shape), so that a slot is contiguous."""
        saved = self._state.get(name)
        if saved is None:
            array = np.zeros((slots or 1, self.rows, *shape), dtype)
        else:
            array = np.array(saved.swapaxes(0, 1), dtype, order="C")
        self._taken[name] = array
        return array if slots else array[0]

    def saved(self) -> Arrays:
        return {name: array.swapaxes(0, 1) for name, array in self._taken.items()}


def select(state: Arrays, rows: Ints) -> Arrays:
    """The state of the series in `rows`, where −1 is a new series."""
    known = rows >= 0
    chosen = {name: np.zeros((len(rows), *a.shape[1:]), a.dtype) for name, a in state.items()}
    for name, array in state.items():
        chosen[name][known] = array[rows[known]]
    return chosen


def regroup(state: Arrays, before: Sequence[str | None], now: Sequence[str | None]) -> Arrays:
    """A reduction's state for a changed list of groups."""
    row = {group: place for place, group in enumerate(before, start=1)}
    return select(state, np.array([0, *(row.get(group, -1) for group in now)]))
