"""Names for the engine's array types. Shapes are given where an array is declared."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
Arrays = dict[str, NDArray[Any]]
"""Named numeric arrays: what passes between stages, and what `numpy.savez` can keep."""


def zero_filled(x: Floats) -> Floats:
    """NaN as 0; several times quicker than `numpy.nan_to_num`."""
    return np.where(np.isnan(x), 0.0, x)
