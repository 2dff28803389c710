"""Histograms that add up over shards, from which the reductions read robust statistics.

A tally is (period, row, variable, sum, bin). A shard's has a row for each group; `with_survey` puts the
whole survey's row before them.
"""

from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from ..arrays import Floats, Ints, Mask


@dataclass(frozen=True)
class Bins:
    """Equal bins on asinh(x / bend): as fine as `bend` near zero, and proportional further out."""

    low: float
    high: float
    bend: float
    count: int

    @cached_property
    def _ends(self) -> tuple[float, float]:
        return np.arcsinh(self.low / self.bend), np.arcsinh(self.high / self.bend)

    @property
    def edges(self) -> Floats:
        return self.bend * np.sinh(np.linspace(*self._ends, self.count + 1))

    def place(self, x: Floats) -> Ints:
        """The bin of each number, and −1 for NaN. The outer bins are open."""
        start, end = self._ends
        position = (np.arcsinh(x / self.bend) - start) * (self.count / (end - start))
        return np.fmax(np.clip(position, 0, self.count - 1), -1).astype(np.int8)

    def tally(self, place: Ints, group: Ints, groups: int, *weights: Floats) -> Floats:
        """The count in each bin and then the sum of each weight, from arrays (period, series, variable)."""
        periods, _, width = place.shape
        row = np.arange(periods)[:, None] * groups + group
        cell = ((row[..., None] * width + np.arange(width)) * (self.count + 1) + place + 1).ravel()
        shape = (periods, groups, width, self.count + 1)
        sums = [np.bincount(cell, w, prod(shape)) for w in (None, *(w.ravel() for w in weights))]
        return np.stack([part.reshape(shape)[..., 1:] for part in sums], axis=-2, dtype=float)

    def quantile(self, counts: Floats, share: Floats | float) -> Floats:
        """Interpolated within its bin; meaningless where nothing was counted."""
        below = np.cumsum(counts, axis=-1)
        target = below[..., -1:] * share
        index = np.minimum((below < target).sum(axis=-1, keepdims=True), self.count - 1)
        inside = np.take_along_axis(counts, index, axis=-1)
        over = (np.take_along_axis(below, index, axis=-1) - target) / np.maximum(inside, 1e-12)
        start, end = self._ends
        return self.bend * np.sinh(start + (index + 1 - over)[..., 0] / self.count * (end - start))

    def sum_between(self, sums: Floats, low: Floats, high: Floats) -> Floats:
        """The sum over the bins from the one that holds `low` to the one that holds `high`."""
        bins = np.arange(self.count)
        inside = (bins >= self.place(low)[..., None]) & (bins <= self.place(high)[..., None])
        return (sums * inside).sum(axis=-1)


def group_sums(group: Ints, groups: int, *terms: Floats | Mask) -> Floats:
    """(term, period, group, variable), from terms (period, series, variable)."""
    periods, _, width = terms[0].shape
    cell = ((np.arange(periods)[:, None] * groups + group)[..., None] * width + np.arange(width)).ravel()
    sums = [np.bincount(cell, term.ravel(), periods * groups * width) for term in terms]
    return np.array(sums, float).reshape(len(terms), periods, groups, width)


def with_survey(tally: Floats) -> Floats:
    return np.concatenate([tally.sum(axis=1, keepdims=True), tally], axis=1)


def on_grid(x: Floats, bits: int = 20) -> Floats:
    """Rounded to a multiple of 2^−bits. Sums of such numbers are exact, and so the same in any order."""
    return np.rint(x * 2.0**bits) / 2.0**bits
