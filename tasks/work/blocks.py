"""A shard's returns, registers and overrides as the engine's block."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from ...engine.arrays import Floats, Mask
from ...engine.panel.block import UNLISTED, Block
from ...engine.panel.spec import Spec
from ..tables.keys import group_numbers, unit_numbers
from ..tables.overrides import lay_over
from ..tables.register import register_status


@dataclass(frozen=True)
class BlockMaker:
    """The registers and overrides are oldest first, each with the first period for which it counts."""

    spec: Spec
    periods: range
    history: int = 0
    registers: Sequence[tuple[pa.Table, int]] = ()
    overrides: Sequence[tuple[pa.Table, int]] = ()

    def block(self, series: pd.DataFrame, reported: Floats, received: Mask) -> Block:
        spec, periods = self.spec, self.periods
        registered = np.full(received.shape, UNLISTED, np.int8)
        for register, counts_from in self.registers:
            at = bisect_left(periods, counts_from)
            registered[:, at:] = register_status(register, series, spec.calendar, periods[at:])
        return Block(
            first=periods.start,
            reported=reported,
            received=received,
            group=group_numbers(series, spec.groups),
            unit=unit_numbers(series),
            registered=registered if self.registers else None,
            overrides=lay_over(spec, series, periods, reported, self.overrides) if self.overrides else None,
            history=self.history,
        )
