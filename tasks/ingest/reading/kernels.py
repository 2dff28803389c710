"""Arrow's compute functions, which are made at import time and so are unknown to type checkers."""

from typing import Any

import pyarrow as pa
import pyarrow.compute

from ....engine.numerics.arrays import Mask

pc: Any = pyarrow.compute


def as_mask(flags: pa.ChunkedArray) -> Mask:
    """Null counts as false."""
    return flags.fill_null(False).to_numpy(zero_copy_only=False)
