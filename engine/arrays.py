"""The engine's array types, and quick forms of a few operations on them."""

from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
Arrays = dict[str, NDArray[Any]]
"""Named numeric arrays, which `numpy.savez` can keep."""


def zero_filled(x: Floats) -> Floats:
    """NaN as 0; several times quicker than `numpy.nan_to_num`."""
    return np.where(np.isnan(x), 0.0, x)


def by_period(cube: NDArray[Any]) -> NDArray[Any]:
    """(series, period, …) as (period, series, …), so that each period is contiguous."""
    return np.ascontiguousarray(cube.swapaxes(0, 1))


def every(mask: Mask) -> Mask:
    """`all` over the last axis; NumPy's own reductions are slow on so short an axis."""
    return reduce(np.logical_and, _columns(mask), np.ones(mask.shape[:-1], bool))


def some(mask: Mask) -> Mask:
    """`any` over the last axis."""
    return reduce(np.logical_or, _columns(mask), np.zeros(mask.shape[:-1], bool))


def summed(x: NDArray[Any]) -> NDArray[Any]:
    """`sum` over the last axis."""
    return reduce(np.add, _columns(x + 0))  # adding 0 makes numbers of a mask, and a new array


def least(x: NDArray[Any]) -> NDArray[Any]:
    """`min` over the last axis."""
    return reduce(np.minimum, _columns(x))


def greatest(x: NDArray[Any]) -> NDArray[Any]:
    """`max` over the last axis."""
    return reduce(np.maximum, _columns(x)).copy()


def middle_pair(x: Floats) -> Floats:
    """(row, 2); each row's two middle numbers, whose mean is its median. Much quicker than `nanmedian`."""
    count = np.count_nonzero(~np.isnan(x), axis=1)
    return np.take_along_axis(np.sort(x, axis=1), np.c_[(count - 1).clip(0) // 2, count // 2], axis=1)


def _columns(x: NDArray[Any]) -> list[NDArray[Any]]:
    return [x[..., k] for k in range(x.shape[-1])]
