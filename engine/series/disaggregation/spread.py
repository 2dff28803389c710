"""How spans of days lie over the periods of an index, and the weight of each period in a benchmark."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ....config.errors import InputError
from ...numerics.arrays import Floats, Ints, Mask
from ..day_index import day_spans


@dataclass(frozen=True)
class Spread:
    start: Ints
    """(span,); its first period's place in the index, which it may lie outside."""
    length: Ints
    shares: Floats
    """(span, period of it); the part of a period's days that are within the span, padded with zeros."""

    @classmethod
    def of(cls, first_day: Ints, last_day: Ints, index: pd.PeriodIndex) -> "Spread":
        start, end = (
            pd.PeriodIndex.from_ordinals(days, freq="D").asfreq(index.freqstr)
            for days in (first_day, last_day)
        )
        (start_first, start_last), (end_first, end_last) = (
            day_spans(each, "the periods") for each in (start, end)
        )
        origin = index[0].ordinal
        first, last = (each.astype(np.int64).to_numpy() - origin for each in (start, end))
        length = last - first + 1
        shares = (np.arange(length.max()) < length[:, None]).astype(float)
        shares[:, 0] -= (first_day - start_first) / (start_last - start_first + 1)
        shares[np.arange(len(length)), length - 1] -= (end_last - last_day) / (end_last - end_first + 1)
        return cls(first, length, shares)

    @property
    def is_whole(self) -> Mask:
        """(span,)."""
        return (self.shares % 1 == 0).all(axis=1)

    def weights(self, conversion: str | Floats, unit: str) -> Floats:
        """(span, period of it). A week is spread evenly over its days."""
        if not isinstance(conversion, str):
            if (other := self.length[self.length != len(conversion)]).size:
                raise InputError(
                    f"There are {len(conversion)} conversion weights, but a benchmark spans {other[0]} "
                    f"{unit}s. Give one weight for each {unit}."
                )
            return conversion * self.shares
        if conversion in ("first", "last"):
            chosen = (self.length[:, None] - 1) * (conversion == "last")
            return (np.arange(self.shares.shape[1]) == chosen).astype(float)
        return self.shares / (self.shares.sum(axis=1, keepdims=True) if conversion == "mean" else 1.0)
