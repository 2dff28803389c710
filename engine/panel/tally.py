"""Histograms that add up over shards, from which the fits read robust statistics."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any, Self

import numpy as np

from ..numerics.arrays import Floats, Ints, Mask, zero_filled
from ..numerics.exact_sums import digits
from .records import Sums

_PLACES = range(-8, 5)  # of `digits`: from 1e-62, below which a figure adds nothing, to 1e39


@dataclass(frozen=True)
class Tally(Sums):
    """Only the bins in use are kept, so that its size follows the returns however many groups there are."""

    shape: Ints
    """The numbers of periods, groups, variables and bins."""
    cell: Ints
    """(entry,); rising places in an array of that shape."""
    sums: Floats
    """(sum, entry); the count, and then the sum of each weight."""

    def __add__(self, other: Any) -> Self:
        cell, sums = np.concatenate([self.cell, other.cell]), np.concatenate([self.sums, other.sums], axis=1)
        order = np.argsort(cell, kind="stable")
        first = np.diff(cell[order], prepend=-1) > 0
        entry = np.cumsum(first) - 1
        added = [np.bincount(entry, each[order]) for each in sums]
        return type(self)(self.shape, cell[order][first], np.array(added, float))

    def __iter__(self) -> Iterator[Floats]:
        """For each period, an array (sum, group, variable, bin)."""
        periods, *shape = self.shape.tolist()
        ends = np.searchsorted(self.cell, np.arange(periods + 1) * prod(shape))
        for at in range(periods):
            entries, dense = slice(*ends[at : at + 2]), np.zeros((len(self.sums), prod(shape)))
            dense[:, self.cell[entries] - at * prod(shape)] = self.sums[:, entries]
            yield dense.reshape(-1, *shape)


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

    def tally(self, place: Ints, group: Ints, groups: int, *weights: Floats) -> Tally:
        """From arrays (period, series, variable)."""
        periods, _, width = place.shape
        first_bin = (group[:, None] * width + np.arange(width)) * self.count
        size = groups * width * self.count
        cells, sums = [], []
        for at, now in enumerate(place):
            cell = np.where(now < 0, size, first_bin + now).ravel()
            counts = np.bincount(cell, minlength=size + 1)
            used = np.flatnonzero(counts[:size] > 0)
            cells.append(used + at * size)
            sums.append([counts[used], *(np.bincount(cell, each[at].ravel())[used] for each in weights)])
        shape = np.array([periods, groups, width, self.count])
        return Tally(shape, np.concatenate(cells), np.concatenate(sums, axis=1, dtype=float))

    def counts(self, x: Floats) -> Floats:
        """(variable, bin), of one period's numbers (series, variable)."""
        return next(iter(self.tally(self.place(x[None]), np.zeros(len(x), int), 1)))[0, 0]

    def quantile(self, counts: Floats, share: Floats | float) -> Floats:
        """Interpolated within its bin; meaningless where nothing was counted."""
        return self.quantiles(counts, share)[0]

    def quantiles(self, counts: Floats, *shares: Floats | float) -> list[Floats]:
        below, (start, end), found = np.cumsum(counts, axis=-1), self._ends, []
        first_bin = np.arange(0, counts.size, self.count).reshape(counts.shape[:-1])
        for share in shares:
            target = below[..., -1] * share
            index = (below >= target[..., None]).argmax(axis=-1)
            over = (below.take(first_bin + index) - target) / np.maximum(
                counts.take(first_bin + index), 1e-12
            )
            found.append(self.bend * np.sinh(start + (index + 1 - over) / self.count * (end - start)))
        return found

    def sum_between(self, sums: Floats, low: Floats, high: Floats) -> Floats:
        """The sum over the bins from the one that holds `low` to the one that holds `high`."""
        bins = np.arange(self.count, dtype=np.int8)
        inside = (bins >= self.place(low)[..., None]) & (bins <= self.place(high)[..., None])
        return np.einsum("...b,...b->...", sums, inside.astype(float))


def group_sums(group: Ints, groups: int, *terms: Floats | Mask) -> Floats:
    """(term, period, group, variable), from terms (period, series, variable)."""
    periods, _, width = terms[0].shape
    cell = ((np.arange(periods)[:, None] * groups + group)[..., None] * width + np.arange(width)).ravel()
    sums = [np.bincount(cell, term.ravel(), periods * groups * width) for term in terms]
    return np.array(sums, float).reshape(len(terms), periods, groups, width)


def exact_group_sums(group: Ints, groups: int, values: Floats) -> Tally:
    """Of values (period, series, variable) of any size, and NaN. Its bins are binary places."""
    periods, series, width = values.shape
    terms = digits("", zero_filled(values).ravel())
    counts = (terms.place >= _PLACES.start) & (terms.place < _PLACES.stop)
    at, row, variable = np.unravel_index(terms.owner[counts], (periods, series, width))
    shape = periods, groups, width, len(_PLACES)
    cell = np.ravel_multi_index((at, group[row], variable, terms.place[counts] - _PLACES.start), shape)
    sums = np.bincount(cell, terms.amount[counts])
    used = np.flatnonzero(sums)
    return Tally(np.array(shape), used, sums[None, used].astype(float))


def totals_of(tally: Tally) -> Floats:
    """(period, group, variable), from `exact_group_sums`."""
    *shape, places = tally.shape.tolist()
    return np.bincount(tally.cell // places, tally.sums[0], prod(shape)).reshape(shape).astype(float)


def exact_parts(x: Floats) -> list[Floats]:
    """Parts of numbers from 1e-15 to 1e25, with 0 for NaN. Each adds up exactly, in any order."""
    rest, parts = zero_filled(x), []
    for place in range(3, -4, -1):
        parts.append(np.ldexp(np.trunc(np.ldexp(rest, -26 * place)), 26 * place))
        rest = rest - parts[-1]
    return parts


def on_grid(x: Floats, bits: int = 20) -> Floats:
    """Rounded to a multiple of 2^−bits. Sums of such numbers are exact, and so the same in any order."""
    whole = x * 2.0**bits
    return np.multiply(np.rint(whole, out=whole), 2.0**-bits, out=whole)
