"""How far corrections move the totals that they are part of, and which of them a person must see."""

import numpy as np
import pandas as pd

from ..numerics.arrays import Floats, Ints, Mask

MATERIAL = 0.01
"""Corrections that move a total by this share need an analyst's decision."""


def share_moved(change: Floats, total: Floats) -> Floats:
    """A change as a share of the total with it or without it, whichever is smaller.

    Against the larger, a return that was cut to a hundredth, or raised from one, would look harmless.
    """
    smaller = np.minimum(np.abs(total), np.abs(total - change))
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(change == 0, 0, np.abs(change) / smaller)


def needing_a_decision(change: Floats, total: Floats, of_total: Ints) -> Mask:
    """The fewest corrections without which the rest move no total materially, up or down.

    Each array is (correction,): what it adds to its total, that total as published, and the total's number.
    Opposite corrections do not offset each other, as either may be the wrong one.
    """
    order = np.argsort(np.abs(change), kind="stable")
    ordered = pd.Series(change[order])
    with_smaller_ones = ordered.groupby([of_total[order], change[order] > 0]).cumsum().to_numpy()
    needed = np.zeros(len(change), bool)
    needed[order] = share_moved(with_smaller_ones, total[order]) >= MATERIAL
    return needed & (change != 0)
