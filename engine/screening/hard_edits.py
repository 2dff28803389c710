"""The edits that need no forecast."""

import numpy as np

from ..arrays import by_period
from ..panel.block import Block, Edited
from ..panel.spec import Spec


def apply_edits(spec: Spec, block: Block) -> Edited:
    values, by_analyst = block.reported, np.zeros(block.reported.shape, bool)
    if block.overrides is not None:
        by_analyst = ~np.isnan(block.overrides)
        values = np.where(by_analyst, block.overrides, values)
    values = by_period(values)
    return Edited(values, by_period(by_analyst), passes=spec.bounds(block.group).hold(values))
