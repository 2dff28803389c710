"""The coefficients of the forecast, which all series have in common."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Mask, zero_filled
from ..methods.group_fit import GroupFit
from ..panel.records import Record, Sums
from ..panel.spec import Spec
from ..panel.state import Memory
from ..panel.tally import on_grid
from ..panel.workspace import Shard
from . import constants as c
from .track import NOISE_CLASSES, TERMS, Outlook, Track

_PRIOR = np.array([{"growth": 0.8, "fast_mean": 0.3}.get(term, 0.0) for term in TERMS])
_LARGEST_TERM = 6.0  # in scales; a return with a larger one counts for less


@dataclass(frozen=True)
class Products(Sums):
    products: Floats
    """(period, class, variable, term + 1, term + 1); the last is the change that came."""
    count: Floats
    """(period, class, variable)."""


@dataclass(frozen=True)
class Coefficients(Record):
    values: Floats
    """(period, class, variable, term)."""


@dataclass(frozen=True)
class FirstCoefficients(Coefficients):
    pass


@dataclass(frozen=True)
class FirstProducts(Products):
    pass


def forecast_of(outlook: Outlook, coefficients: Floats, signed: Mask) -> Floats:
    """`coefficients` are one period's."""
    mean, place = outlook.last.copy(), outlook.noise * len(signed) + np.arange(len(signed))
    for term, own in zip(outlook.terms, coefficients.reshape(-1, len(TERMS)).T, strict=True):
        mean += term * own.take(place)
    return np.where(signed, mean, np.maximum(mean, 0))


def replayed(shard: Shard, memory: Memory, coefficients: Floats) -> Iterator[tuple[Outlook, Floats, Floats]]:
    """For each period: the outlook, the forecast, and the returns that keep the rules."""
    track = Track(shard, memory, "fit")
    for at, passed in enumerate(shard.edited.passed):
        outlook = track.look(at, passed)
        forecast = forecast_of(outlook, coefficients[at], shard.spec.signed)
        yield outlook, forecast, passed
        track.learn(at, np.where(np.isnan(passed), forecast, passed), ~np.isnan(passed), outlook, forecast)


def accumulated(spec: Spec, memory: Memory, name: str, sums: Floats) -> Floats:
    """Each period's sums with the earlier ones, fading."""
    running = memory.of_survey().take(name, *sums.shape[1:])[0]
    kept = c.KEPT_A_YEAR ** (1 / spec.calendar.per_year)
    totals = np.empty(sums.shape)
    for at, now in enumerate(sums):
        running[:] = totals[at] = kept * running + now
    return totals


class FirstCoefficientsFit(GroupFit[Products]):
    """A step of reweighted least squares, towards least absolute deviations."""

    sums: type[Products] = FirstProducts
    result: type[Coefficients] = FirstCoefficients
    least_error = 1.0
    """In scales; below it, least absolute deviations becomes least squares."""

    def start(self, shard: Shard) -> Floats:
        return np.broadcast_to(_PRIOR, (len(shard.periods), NOISE_CLASSES, shard.spec.width, len(TERMS)))

    def tally(self, shard: Shard, memory: Memory) -> Products:
        width, length = shard.spec.width, len(TERMS) + 1
        products = np.zeros((len(shard.periods), NOISE_CLASSES * width, length, length))
        counts = np.zeros(products.shape[:2])
        for at, (outlook, forecast, passed) in enumerate(replayed(shard, memory, self.start(shard))):
            scale = np.maximum(outlook.scale, np.abs(outlook.terms).max(axis=0) / _LARGEST_TERM)
            error = np.maximum(np.abs(zero_filled(passed - forecast)), self.least_error * scale)
            root = 1 / np.sqrt(error * scale * (0.2 * np.maximum(outlook.size / scale, 1)) ** c.BY_SIZE)
            rows = np.concatenate([outlook.terms, zero_filled(passed - outlook.last)[None]]) * root
            usable = np.flatnonzero(outlook.has_past & ~np.isnan(passed) & (outlook.size > 0))
            place = (outlook.noise * width + np.arange(width)).ravel()[usable]
            rows = rows.reshape(length, -1).take(usable[np.argsort(place, kind="stable")], axis=1)
            rows, counts[at] = on_grid(rows.clip(-64, 64), 10), np.bincount(place, minlength=counts.shape[1])
            for each, own in enumerate(np.split(rows, counts[at].cumsum().astype(int)[:-1], axis=1)):
                products[at, each] = own @ own.T
        shape = len(shard.periods), NOISE_CLASSES, width
        return self.sums(products.reshape(*shape, length, length), counts.reshape(shape))

    def solve(self, spec: Spec, periods: range, sums: Products, memory: Memory) -> Coefficients:
        products = accumulated(spec, memory, "products", sums.products) + (c.THIS_PERIOD - 1) * sums.products
        count = accumulated(spec, memory, "count", sums.count)
        ridge = c.RIDGE * np.eye(len(TERMS))

        together = products.sum(axis=2, keepdims=True)
        one_return = together[..., :-1, :-1] / count.sum(axis=2).clip(1)[..., None, None, None]
        of_class = _ridge(together, spec.width**0.5 * ridge, _PRIOR)
        # A variable's departure from those is much the same in all its classes.
        rest = products.copy()
        rest[..., :-1, -1:] -= products[..., :-1, :-1] @ of_class[..., None]
        departure = _ridge(
            rest.sum(axis=1, keepdims=True),
            c.ALL_VARIABLES * one_return.mean(axis=1, keepdims=True) + ridge,
            0 * _PRIOR,
        )
        return self.result(_ridge(products, c.ALL_CLASSES * one_return + ridge, of_class + departure))


def _ridge(products: Floats, penalty: Floats, prior: Floats) -> Floats:
    right = products[..., :-1, -1:] + penalty @ prior[..., None]
    return np.linalg.solve(products[..., :-1, :-1] + penalty, right)[..., 0]


class CoefficientsFit(FirstCoefficientsFit):
    sums, result, least_error = Products, Coefficients, 0.45

    def start(self, shard: Shard) -> Floats:
        return shard.common(FirstCoefficients).values


class FixedCoefficients(GroupFit[Products]):
    sums = Products

    def __init__(self, **coefficients: float) -> None:
        self._values = np.array([coefficients.get(term, 0.0) for term in TERMS])

    def tally(self, shard: Shard, memory: Memory) -> Products:
        return Products(np.zeros(0), np.zeros(0))

    def solve(self, spec: Spec, periods: range, sums: Products, memory: Memory) -> Coefficients:
        return Coefficients(np.tile(self._values, (len(periods), NOISE_CLASSES, spec.width, 1)))
