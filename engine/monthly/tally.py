"""Histograms that add up over shards, from which the reductions read robust statistics.

A tally is (month, row, variable, bin). A shard's has a row for each group; `with_survey` puts the
whole survey's row before them.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints


@dataclass(frozen=True)
class Bins:
    """Equal bins on asinh(x / bend): as fine as `bend` near zero, and proportional further out."""

    low: float
    high: float
    bend: float
    count: int

    def position(self, x: Floats) -> Floats:
        start, end = np.arcsinh(self.low / self.bend), np.arcsinh(self.high / self.bend)
        return (np.arcsinh(x / self.bend) - start) / (end - start) * self.count

    def index(self, x: Floats) -> Ints:
        return np.clip(np.nan_to_num(self.position(x)), 0, self.count - 1).astype(np.intp)

    def tally(self, x: Floats, group: Ints, groups: int, *weights: Floats) -> list[Floats]:
        """The count in each bin, then the sum of each weight. `x` is (month, series, variable), NaN if none."""
        months, _, width = x.shape
        row = np.arange(months)[:, None] * groups + group
        known = ~np.isnan(x)
        cell = ((row[..., None] * width + np.arange(width)) * self.count + self.index(x))[known]
        shape = (months, groups, width, self.count)
        sums = [np.bincount(cell, w, int(np.prod(shape))) for w in (None, *(w[known] for w in weights))]
        return [part.reshape(shape).astype(float) for part in sums]

    def quantile(self, counts: Floats, share: float) -> Floats:
        """Interpolated within its bin; meaningless where nothing was counted."""
        below = np.cumsum(counts, axis=-1)
        target = below[..., -1:] * share
        index = np.minimum((below < target).sum(axis=-1, keepdims=True), self.count - 1)
        inside = np.take_along_axis(counts, index, axis=-1)
        over = (np.take_along_axis(below, index, axis=-1) - target) / np.maximum(inside, 1e-12)
        start, end = np.arcsinh(self.low / self.bend), np.arcsinh(self.high / self.bend)
        return self.bend * np.sinh(start + (index + 1 - over)[..., 0] / self.count * (end - start))

    def sum_between(self, sums: Floats, low: Floats, high: Floats) -> Floats:
        """The sum over the bins from the one that holds `low` to the one that holds `high`."""
        bins = np.arange(self.count)
        return (sums * ((bins >= self.index(low)[..., None]) & (bins <= self.index(high)[..., None]))).sum(-1)


def with_survey(tally: Floats) -> Floats:
    return np.concatenate([tally.sum(axis=1, keepdims=True), tally], axis=1)


def on_grid(x: Floats, bits: int = 20) -> Floats:
    """Rounded to a multiple of 2^−bits. Sums of such numbers are exact, and so the same in any order."""
    return np.rint(x * 2.0**bits) / 2.0**bits
