"""The engine's array types, and quick forms of a few operations on them."""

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
    return _across(np.logical_and, mask)


def some(mask: Mask) -> Mask:
    """`any` over the last axis."""
    return _across(np.logical_or, mask)


def summed(x: NDArray[Any]) -> NDArray[Any]:
    """`sum` over the last axis."""
    return _across(np.add, x + 0 if x.dtype == bool else x)


def least(x: NDArray[Any]) -> NDArray[Any]:
    """`min` over the last axis."""
    return _across(np.minimum, x)


def greatest(x: NDArray[Any]) -> NDArray[Any]:
    """`max` over the last axis."""
    return _across(np.maximum, x)


def middle_pair(x: Floats) -> Floats:
    """(row, 2); each row's two middle numbers, whose mean is its median. Much quicker than `nanmedian`."""
    count = np.count_nonzero(~np.isnan(x), axis=1)
    return np.take_along_axis(np.sort(x, axis=1), np.c_[(count - 1).clip(0) // 2, count // 2], axis=1)


def rows_of(x: NDArray[Any], rows: Ints | Mask) -> NDArray[Any]:
    """`x[rows]`, which is several times slower where the rows are short."""
    return x.compress(rows, axis=0) if rows.dtype == bool else x.take(rows, axis=0)


def places_of(mask: Mask) -> tuple[Ints, ...]:
    """`nonzero`, which is slow with more than one axis."""
    return np.unravel_index(np.flatnonzero(mask), mask.shape)


def transposed(matrices: Floats) -> Floats:
    """`mT` as a copy, with which a product of many small matrices is several times quicker."""
    return np.ascontiguousarray(matrices.mT)


def small_inverses(matrices: Floats) -> Floats:
    """Of many small positive definite matrices (matrix, n, n). Gauss-Jordan elimination across the batch is
    far quicker than LAPACK's loop."""
    swept = matrices.transpose(1, 2, 0).copy()
    for j in range(len(swept)):
        column, swept[:, j] = swept[:, j].copy(), np.arange(len(swept))[:, None] == j
        swept[j] /= column[j]
        column[j] = 0
        swept -= column[:, None] * swept[j]
    return np.ascontiguousarray(swept.transpose(2, 0, 1))


def _across(operation: np.ufunc, x: NDArray[Any]) -> NDArray[Any]:
    if x.shape[-1] < 2:
        return operation.reduce(x, axis=-1)
    result = operation(x[..., 0], x[..., 1])
    for k in range(2, x.shape[-1]):
        result = operation(result, x[..., k])
    return result
