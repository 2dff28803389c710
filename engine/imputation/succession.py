"""A series that takes the place of others, after a recode or a merger, as the register says."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Mask, some, zero_filled
from ..panel.block import Block
from ..rules.bounds import Bounds
from ..screening.assessment import Sent
from ..screening.surprise import Baseline


class Succeeded(NamedTuple):
    baseline: Baseline
    sent: Sent
    heirs: Mask
    """(series,); they have not begun, and their models learn from their predecessors' returns."""
    growth: Floats
    """(series, variable), in logs; of a series that had begun, as it absorbs others."""


class Succession:
    def __init__(self, block: Block, bounds: Bounds) -> None:
        self._block, self._bounds = block, bounds

    def apply(self, at: int, baseline: Baseline, sent: Sent, born: Mask, answered: Mask) -> Succeeded:
        """An heir is `born`, which is changed in place, when it succeeds, whether or not it
        has `answered`."""
        block, bounds = self._block, self._bounds
        if block.inherited is None or block.succeeds is None:
            return Succeeded(baseline, sent, np.zeros(len(born), bool), np.zeros(sent.values.shape))
        inherited, succeeds = block.inherited[:, at], block.succeeds[:, at]
        heirs = ~born & ~answered & ~succeeds & some(~np.isnan(inherited))
        values = np.where(heirs[:, None], inherited, sent.values)

        expected = baseline.expected(bounds)
        absorbs = (born & succeeds)[:, None] & (expected > 0)
        growth = np.log1p(
            np.divide(zero_filled(inherited), expected, out=np.zeros_like(expected), where=absorbs)
        )
        born |= succeeds & (baseline.seen > 0)
        return Succeeded(
            replace(baseline, logs=baseline.logs + growth),
            replace(sent, values=values, passes=bounds.hold(values)),
            heirs,
            growth,
        )
