"""What auxiliary data, such as tax turnover, add to a forecast. docs/auxiliary-data.md has the equations.

Each value's ratio to each auxiliary variable gives a second forecast. Its distance from the first is a
regressor, weighted by how steady the series' own ratio has been. Everything is in logs.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Floats, Mask, zero_filled
from ..numerics.scales import positive_log
from ..panel.records import Record, Sums
from ..panel.spec import Spec
from ..panel.state import Memory
from ..panel.tally import on_grid
from ..panel.workspace import Shard

_TERMS = {"last ratio": 0.3, "mean ratio": 0.4, "ratio's season": 0.0, "own change": 0.0}
"""With the coefficients that they start from, which several auxiliary variables share."""
_RIDGE, _DISCOUNT = 5.0, 0.97
_MEAN_RATE, _SEASON_RATE, _ERROR_RATE = 0.2, 0.35, 0.12  # the weight of the latest value in a running mean
_FAR_OFF, _FAR_OFF_SPREADS = np.log(2.5), 5.0  # an auxiliary value that is beyond both is not believed
_HIGH_LEVERAGE = 3.0  # spreads; a row whose regressors are larger loses weight
_LARGEST_ERROR = 5.0  # spreads, beyond what the regressors could explain
_NARROWING_PRIOR, _NARROWING_DISCOUNT = 3.0, 0.94  # periods that the survey's narrowing is worth to a series
_NARROWEST = 0.02  # of a spread
# Data that narrow it less than the first count less, and at the second not at all.
_TELLING, _USELESS = 0.9, 0.98


@dataclass(frozen=True)
class AuxiliarySums(Sums):
    products: Floats
    """(period, variable, term + 1, term + 1); the last is the first forecast's error."""


@dataclass(frozen=True)
class AuxiliaryModel(Record):
    """Each period's comes from the periods before it alone."""

    coefficients: Floats
    """(period, variable, term)."""
    narrowing: Floats
    """(period, variable); the size of the errors with auxiliary data over that without."""


class AuxiliaryRatios:
    """Each series' ratios to its auxiliary data, (auxiliary, series, variable). `look` and then `learn`."""

    def __init__(self, shard: Shard, memory: Memory) -> None:
        spec, given = shard.spec, shard.block.auxiliary
        assert given is not None
        self._season_of, self._periods = spec.calendar.season, shard.periods
        self._given, count = given.transpose(1, 2, 0)[..., None], len(spec.auxiliaries)

        def take(name: str, slots: int = 1) -> Floats:
            array = memory.take(f"auxiliary.{name}", spec.width, slots=slots * count, dtype=np.float32)
            return array.reshape(slots, count, *array.shape[1:])

        self._seen, self._last, self._mean, self._last_given, *self._errors = take("ratios", 6)
        self._season = take("season", spec.calendar.per_year)

    def look(self, at: int, logs: Floats, spread: Floats) -> "Regressors":
        """`logs` are the first forecast's, NaN where there is none, and `spread` its usual errors."""
        given, known = positive_log(self._given[at]), (self._seen > 0) & ~np.isnan(logs)
        own = np.minimum(self._seen - 1, 1 / _ERROR_RATE).clip(0)
        error = (own * np.minimum(*self._errors) + spread / (1 + own)) / (own + 1 / (1 + own))
        self._reach = np.maximum(_FAR_OFF, _FAR_OFF_SPREADS * np.hypot(spread, error))
        last_is_sound = np.abs(self._last - self._mean) < self._reach
        by_last, by_mean = (given + ratio - logs for ratio in (self._last, self._mean))
        by_last = np.where(last_is_sound, by_last, by_mean)
        believed = known & (np.abs(by_last) < self._reach)
        season = self._season[self._season_of(self._periods[at])]
        terms = np.array([by_last, by_mean, season, (given - self._last_given) * last_is_sound])
        weight = known * spread**2 / (spread**2 + error**2)
        terms = np.where(believed, terms * weight, 0)
        far_off = known & ~believed & ~np.isnan(self._given[at])
        return Regressors(terms.reshape(-1, *logs.shape), weight, believed, far_off)

    def learn(self, at: int, logs: Floats) -> None:
        """`logs` are those of the values that are believed, and NaN elsewhere."""
        given = positive_log(self._given[at])
        ratio, season = logs - given, self._season[self._season_of(self._periods[at])]
        seen, ratio = ~np.isnan(ratio), zero_filled(ratio)
        from_last, from_mean = ratio - self._last, ratio - self._mean
        ordinary = seen & (self._seen > 0) & (np.abs(from_mean) < self._reach)
        # A ratio that is far off is a wrong auxiliary value, unless the next is like it.
        restarts = seen & ~ordinary & ((self._seen == 0) | (np.abs(from_last) < self._reach))
        rate = ordinary * np.maximum(1 / np.maximum(self._seen, 1), _ERROR_RATE)
        for errors, miss in zip(self._errors, (from_last, from_mean - season), strict=True):
            errors += rate * (np.minimum(np.abs(miss), 2 * np.abs(from_mean) + self._reach) - errors)
        season += ordinary * _SEASON_RATE * ((from_last + from_mean).clip(-1, 1) / 2 - season)
        self._seen += ordinary | restarts
        self._mean += (
            ordinary * np.maximum(1 / np.maximum(self._seen, 1), _MEAN_RATE) + restarts
        ) * from_mean
        np.copyto(self._last, ratio, where=seen)
        np.copyto(self._last_given, given, where=seen)


class Regressors(NamedTuple):
    terms: Floats
    """(term, series, variable); 0 where an auxiliary value is absent or not believed."""
    weight: Floats
    """(auxiliary, series, variable), like the rest; from 0 for an erratic ratio towards 1."""
    believed: Mask
    far_off: Mask


class AuxiliaryTally:
    """A shard's sums for the regression, which a fit adds to as it passes over its own forecasts."""

    def __init__(self, shard: Shard, memory: Memory) -> None:
        size = len(_TERMS) * len(shard.spec.auxiliaries) + 1
        self.sums = AuxiliarySums(np.zeros((len(shard.periods), shard.spec.width, size, size)))
        self.ratios = AuxiliaryRatios(shard, memory) if shard.spec.auxiliaries else None

    def add(self, at: int, forecast: Floats, spread: Floats, logs: Floats, error: Floats) -> None:
        """`error` is of each log ratio; NaN where there is none."""
        assert self.ratios is not None
        regressors = self.ratios.look(at, forecast, spread)
        self.ratios.learn(at, logs)
        terms = regressors.terms / spread
        largest, usable = np.abs(terms).max(axis=0), regressors.believed.any(axis=0) & ~np.isnan(error)
        reach = _LARGEST_ERROR + 2 * largest
        rows = np.concatenate([terms, np.clip(zero_filled(error) / spread, -reach, reach)[None]])
        rows = on_grid(rows * usable / np.maximum(largest / _HIGH_LEVERAGE, 1), 10).transpose(2, 0, 1)
        self.sums.products[at] = rows @ rows.mT


def solve_auxiliary(spec: Spec, sums: AuxiliarySums, memory: Memory) -> AuxiliaryModel:
    running = memory.of_survey().take("auxiliary.products", *sums.products.shape[1:])[0]
    products = np.empty_like(sums.products)
    for at, now in enumerate(sums.products):
        products[at], running[:] = running, _DISCOUNT * running + now
    start = np.repeat(list(_TERMS.values()), len(spec.auxiliaries)) / max(len(spec.auxiliaries), 1)
    among, with_error, squares = products[..., :-1, :-1], products[..., :-1, -1], products[..., -1, -1]
    normal, right = among + _RIDGE * np.eye(len(start)), with_error + _RIDGE * start
    coefficients = np.linalg.solve(normal, right[..., None])[..., 0]
    left = squares - np.vecdot(coefficients, 2 * with_error - np.matvec(among, coefficients))
    return AuxiliaryModel(coefficients, np.sqrt((left + _RIDGE) / (squares + _RIDGE)))


class Informed(NamedTuple):
    """Each (series, variable)."""

    shift: Floats
    narrowing: Floats
    """What the spread is multiplied by."""
    far_off: Mask
    """Data that would have counted are not believed."""

    @property
    def telling(self) -> Mask:
        return self.narrowing < _TELLING


class Auxiliary:
    """The regression applied to a shard's forecasts: `inform` and then `learn`, for each period in turn."""

    def __init__(self, shard: Shard, memory: Memory, model: AuxiliaryModel) -> None:
        self._ratios, self._model = AuxiliaryRatios(shard, memory), model
        self._errors = memory.take("auxiliary.errors", shard.spec.width, slots=2)
        """Discounted sums of the absolute errors in spreads: with the auxiliary data, and without."""

    def inform(self, at: int, forecast: Floats, spread: Floats) -> Informed:
        regressors, coefficients = self._ratios.look(at, forecast, spread), self._model.coefficients[at].T
        self._shift = sum(
            (b * term for b, term in zip(coefficients, regressors.terms, strict=True)), 0 * spread
        )
        by_ratios = coefficients.reshape(len(_TERMS), len(regressors.weight), 1, -1)[:2].sum(axis=0)
        strength = regressors.weight * np.abs(by_ratios)
        # How much of what usually informs the series is at hand.
        self._share = (strength * regressors.believed).max(axis=0) / np.maximum(strength.max(axis=0), 1e-12)
        with_data, without = self._errors
        narrowing = (with_data + _NARROWING_PRIOR * self._model.narrowing[at]) / (without + _NARROWING_PRIOR)
        narrowing, self._spread = np.maximum(narrowing, _NARROWEST), spread
        far_off = regressors.far_off.any(axis=0) & (self._share < 0.5) & (narrowing < _TELLING)
        trust = np.interp(narrowing, (_TELLING, _USELESS), (1, 0))
        return Informed(trust * self._shift, np.sqrt(1 - trust * self._share * (1 - narrowing**2)), far_off)

    def learn(self, at: int, logs: Floats, error: Floats) -> None:
        """As for `AuxiliaryTally.add`."""
        self._ratios.learn(at, logs)
        sizes = np.minimum(np.abs([error - self._shift, error]) / self._spread, _LARGEST_ERROR)
        counted = ~np.isnan(error) & (self._share > 0.5)
        np.copyto(self._errors, _NARROWING_DISCOUNT * self._errors + sizes, where=counted)
