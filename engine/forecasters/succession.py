"""A series that takes the place of others, after a recode or a merger, as the register says."""

from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Floats, Mask, some, zero_filled
from ..numerics.return_forecast import ReturnForecast
from ..panel.block import Block
from ..rules.edits import Edits
from ..screening.sent import Sent


class Succeeded(NamedTuple):
    sent: Sent
    heirs: Mask
    """(series,); they have not begun, and their models learn from their predecessors' returns."""
    growth: Floats
    """(series, variable), in the forecast's log ratios; of a series that had begun, as it absorbs others."""


def succeed(
    block: Block, at: int, forecast: ReturnForecast, edits: Edits, sent: Sent, born: Mask, answered: Mask
) -> Succeeded:
    """An heir is `born`, which is changed in place, when it succeeds, whether or not it has `answered`."""
    if block.inherited is None or block.succeeds is None:
        return Succeeded(sent, np.zeros(len(born), bool), np.zeros(sent.values.shape))
    inherited, succeeds = block.inherited[:, at], block.succeeds[:, at]
    heirs = ~born & ~answered & ~succeeds & some(~np.isnan(inherited))

    scale, absorbs = forecast.scale, (born & succeeds)[:, None]
    growth = scale.logs(forecast.expected + zero_filled(inherited)) - forecast.logs
    growth = np.where(absorbs & (np.abs(inherited) > 0), zero_filled(growth), 0)
    born |= succeeds & some(forecast.seen > 0)
    return Succeeded(
        sent.with_values(heirs[:, None], inherited, edits), heirs, scale.trees.differences(growth)
    )
