"""Sums whose bits do not depend on the order of their terms, and so not on the shards."""

from typing import NamedTuple

import numpy as np

from .arrays import Arrays, Floats, Ints

_DIGIT_BITS = 26  # three digits hold any float, and 2²⁷ digits add up without rounding


class Digits(NamedTuple):
    """The terms of one named sum. The amounts of one binary place add up exactly."""

    name: str
    owner: Ints
    """What each amount belongs to: a cell, or a total."""
    place: Ints
    amount: Floats

    def owned_by(self, total: Ints) -> "Digits":
        return self._replace(owner=total[self.owner])


def whole_numbers(name: str, owner: Ints, numbers: Floats) -> Digits:
    """Small whole numbers need no cutting."""
    return Digits(name, owner, np.zeros(1, int), numbers)


def digits(name: str, numbers: Floats) -> Digits:
    """Numbers cut at fixed binary places; the owners are their places in `numbers`."""
    which = np.flatnonzero(numbers)
    rest = numbers[which]
    place = (np.frexp(rest)[1] - 1) // _DIGIT_BITS
    parts = []
    for _ in range(3):
        amount = np.ldexp(np.trunc(np.ldexp(rest, -_DIGIT_BITS * place)), _DIGIT_BITS * place)
        parts.append((which, place, amount))
        left = amount != rest
        which, place, rest = which[left], place[left] - 1, (rest - amount)[left]
    return Digits(name, *(np.concatenate(column) for column in zip(*parts, strict=True)))


def sum_by_place(terms: list[Digits], totals: int) -> tuple[Ints, Ints, Arrays]:
    """A row for each total and binary place that has any amount: its total, its place, and each named sum."""
    first = min(int(term.place.min(initial=0)) for term in terms)
    places = max(int(term.place.max(initial=0)) for term in terms) - first + 1
    used, found = np.zeros(totals * places, bool), {}
    for term in terms:
        summed = np.bincount(term.owner * places + (term.place - first), term.amount)
        at = np.flatnonzero(summed)
        used[at], found[term.name] = True, (at, summed[at])
    rows = np.flatnonzero(used)
    sums: Arrays = {}
    for name, (at, summed) in found.items():
        sums[name] = np.zeros(len(rows))
        sums[name][np.searchsorted(rows, at)] = summed
    return rows // places, rows % places + first, sums
