"""What the stages carry from one block of periods to the next.

A stage's state has a row for each series, and a fit's one for each of the `Strata`. A row of zeros is one
about which nothing is known, and `{}` is all such rows.
"""

from collections.abc import Sequence
from copy import copy
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..numerics.arrays import Arrays, Ints
from .strata import Strata

STATE_VERSION = 5
"""Raise it when a change to the engine makes saved state unusable, so that stores replay their returns."""
_SURVEY, _CLASSES = "survey:", "classes:"


class Memory:
    """A working copy of a state, whose arrays are changed in place and then saved."""

    def __init__(self, state: Arrays, rows: int) -> None:
        self.rows = rows
        self._state, self._prefix = state, ""
        self._taken: Arrays = {}

    def take(self, name: str, *shape: int, slots: int = 0, dtype: DTypeLike = np.float64) -> NDArray[Any]:
        """The array (row, *shape), or with `slots` (slot, row, *shape), so that a slot is contiguous."""
        name = self._prefix + name
        saved = self._state.get(name)
        if saved is None:
            array = np.zeros((slots or 1, self.rows, *shape), dtype)
        else:
            array = np.array(saved.swapaxes(0, 1), dtype, order="C")
        self._taken[name] = array
        return array if slots else array[0]

    def of_survey(self) -> "Memory":
        """A part with one row, for what a fit keeps for the whole survey alone."""
        return self._part(_SURVEY, 1)

    def of_classes(self, strata: Strata) -> "Memory":
        return self._part(_CLASSES, len(strata.classes))

    def _part(self, prefix: str, rows: int) -> "Memory":
        part = copy(self)
        part.rows, part._prefix = rows, prefix
        return part

    def saved(self) -> Arrays:
        return {name: array.swapaxes(0, 1) for name, array in self._taken.items()}


def select(state: Arrays, rows: Ints) -> Arrays:
    """The state of the series in `rows`, where −1 is a new series."""
    known = rows >= 0
    chosen = {name: np.zeros((len(rows), *a.shape[1:]), a.dtype) for name, a in state.items()}
    for name, array in state.items():
        chosen[name][known] = array[rows[known]]
    return chosen


def regroup(state: Arrays, before: Strata, now: Strata) -> Arrays:
    """A fit's state for a changed list of groups."""

    def places(old: Sequence[object], new: Sequence[object]) -> Ints:
        place = {name: row for row, name in enumerate(old)}
        return np.array([place.get(name, -1) for name in new])

    of_survey, of_classes = ({n: a for n, a in state.items() if n.startswith(p)} for p in (_SURVEY, _CLASSES))
    others = {name: array for name, array in state.items() if not name.startswith((_SURVEY, _CLASSES))}
    by_class = select(of_classes, places(before.classes, now.classes))
    return of_survey | by_class | select(others, places(before.names, now.names))
