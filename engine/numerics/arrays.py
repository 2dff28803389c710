"""The engine's array types, and quick forms of a few operations on them."""

from collections.abc import Iterator
from dataclasses import fields
from typing import Any, Self, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
Arrays = dict[str, NDArray[Any]]
"""Named numeric arrays, which `numpy.savez` can keep."""
LARGEST = 1e25
"""No survey has larger figures, and the square of one that is much larger would overflow."""
_SHORT_AXIS = 8
_NUMBERS_AT_ONCE = 2_000_000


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


def rounded(values: Floats, step: Floats | float) -> Floats:
    """To the reporting precision, as the nearest float to the decimal; a step of 0 leaves them."""
    if (np.asarray(step) == 1).all():
        return np.rint(values)
    step = np.where(np.asarray(step) > 0, step, np.nan)
    per_one = np.round(1 / np.minimum(step, 1))
    exact = np.round(values / step) * np.maximum(step, 1) / per_one
    return np.where(np.isnan(step), values, exact)


def log_of(chance: Floats | float) -> Floats:
    """−∞ for 0, with no warning."""
    with np.errstate(divide="ignore"):
        return np.log(chance)


def in_batches(rows: Ints, cost: int) -> Iterator[Ints]:
    """A few at a time, to bound the memory of work that takes `cost` numbers for each."""
    size = max(_NUMBERS_AT_ONCE // cost, 1)
    return (rows[start : start + size] for start in range(0, len(rows), size))


class ByRow:
    """For a dataclass whose arrays, and other such parts, all have a row for each return."""

    def __getitem__(self, rows: Ints | Mask) -> Self:
        parts = {field.name: getattr(self, field.name) for field in fields(cast(Any, self))}
        for name, part in parts.items():
            if isinstance(part, np.ndarray):
                parts[name] = rows_of(part, rows)
            elif isinstance(part, ByRow):
                parts[name] = part[rows]
        return type(self)(**parts)

    def __setitem__(self, rows: Ints, part: Self) -> None:
        for field in fields(cast(Any, self)):
            getattr(self, field.name)[rows] = getattr(part, field.name)


def _across(operation: np.ufunc, x: NDArray[Any]) -> NDArray[Any]:
    if not 1 < x.shape[-1] <= _SHORT_AXIS:
        # On contiguous rows the order of adding does not depend on how many rows there are.
        return operation.reduce(np.ascontiguousarray(x), axis=-1)
    result = operation(x[..., 0], x[..., 1])
    for k in range(2, x.shape[-1]):
        result = operation(result, x[..., k])
    return result
