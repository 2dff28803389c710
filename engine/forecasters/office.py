"""What statistical offices do: carry forward, ratio of means, and the year-ago link.

An estimate is the textbook's, from what was published. A return is screened against the same formula applied
to what is believed, so that one doubted value does not make the next sound one look wrong.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import LARGEST, Floats, Ints, Mask, zero_filled
from ..numerics.return_forecast import VAGUEST_KNOWN, ReturnForecast
from ..panel.reasons import Basis
from ..panel.state import Memory
from ..panel.workspace import Shard
from .links import GroupGrowth, Link, LinksFit
from .method import COMMON_FITS, Method, Published, UnitModel
from .own_errors import OwnErrors
from .sizes import Sizes
from .usual import UsualRatios

_SURE, _UNLIKELY = 0.99, 0.01  # the chance of a zero where the formula gives one, and elsewhere


class Base(NamedTuple):
    """Earlier values that a forecast starts from, (series, variable) or (season, series, variable)."""

    published: Floats
    """The last that was not zero; 0 if there has been none."""
    believed: Floats
    is_zero: Mask
    doubted: Mask

    @classmethod
    def kept_in(cls, memory: Memory, name: str, width: int, slots: int = 0) -> "Base":
        kinds = np.float64, np.float64, bool, bool
        parts = zip(cls._fields, kinds, strict=True)
        return cls(*(memory.take(f"{name}.{part}", width, slots=slots, dtype=kind) for part, kind in parts))

    def grown(self, link: Link) -> "Base":
        """A link of zero leaves the last level that was not."""

        def times(values: Floats, growth: Floats) -> Floats:
            return (values * np.where(growth > 0, growth, 1)).clip(-LARGEST, LARGEST)

        return self._replace(
            published=times(self.published, link.of_all), believed=times(self.believed, link.of_others)
        )


class CarryForwardModel(UnitModel):
    def __init__(self, shard: Shard, memory: Memory) -> None:
        super().__init__(shard)
        self._usual, self._sizes = shard.common(UsualRatios), Sizes(self.spec, memory, "office")
        self._last = Base.kept_in(memory, "office.last", self.spec.width)
        self.errors = OwnErrors(self.spec, self.spec.trees, memory)

    def project(self, at: int) -> tuple[Base, Ints]:
        """This period's values, and the basis of each."""
        return self._last, np.full(self._last.doubted.shape, Basis.CARRY_FORWARD)

    def at_rest_with_peers(self, at: int) -> Mask:
        return np.zeros_like(self._last.is_zero)

    def forecast(self, at: int) -> ReturnForecast:
        self._projected, self._basis = self.project(at)
        self._with_peers = self.at_rest_with_peers(at)
        self._forecast = self._forecast_of(at, self._projected.believed)
        return self._forecast

    def for_estimates(self, at: int, forecast: ReturnForecast) -> ReturnForecast:
        base = self._projected
        if (base.published == base.believed).all():
            return replace(self._forecast, on_doubted=base.doubted)
        return replace(self._forecast_of(at, base.published), on_doubted=base.doubted)

    def _forecast_of(self, at: int, values: Floats) -> ReturnForecast:
        spec, group, is_zero = self.spec, self.block.group, self._projected.is_zero
        scale = spec.scale(len(values)).sized(self._sizes.or_else(values))
        logs = scale.logs(values)
        has_value = ~np.isnan(logs)
        for child, above in reversed(spec.trees.links):  # a parent that has always been zero has a stand-in
            np.copyto(logs[:, above], logs[:, child], where=np.isnan(logs[:, above]) & is_zero[:, above])
        ratios = spec.trees.differences(logs)
        started = ~np.isnan(ratios)
        start = self._usual.start(at, group, scale, self.bounds, started)
        mean = np.where(started, ratios, start.mean)

        # The link is one noisy figure for the whole group, and the unit may not have moved with it at all.
        moved = scale.logs(self._projected.believed) - scale.logs(self._last.believed)
        moved = spec.trees.differences(zero_filled(moved))
        variance = np.minimum(self.errors.variance() + moved**2 / 4, VAGUEST_KNOWN)
        zero_chance = np.where(has_value, _UNLIKELY, self._usual.zeros[at, group])
        return ReturnForecast(
            rows=np.arange(len(mean)),
            scale=scale,
            mean=mean,
            variance=np.where(started, variance, start.variance),
            tolerance=scale.rounding_variance(scale.backward(mean), spec.step),
            zero_chance=np.where(is_zero | self._with_peers, _SURE, zero_chance),
            basis=np.where(started, self._basis, start.basis),
            seen=self.errors.seen.copy(),
            tails=self.errors.tails,
            point=np.where(has_value, values, np.nan),
            keeps_ratios=np.ones(mean.shape, bool),
            prorated=np.ones(len(mean), bool),
            peers_at_rest=self._with_peers & ~is_zero,
        )

    def learn(self, at: int, published: Published) -> None:
        forecast, last, base = self._forecast.shifted(published.shift.size), self._last, self._projected
        observed = np.where(published.observed, published.believed, np.nan)
        z = forecast.scale.forward(observed)
        self.errors.learn(np.where(base.believed != 0, z - forecast.mean, np.nan), ~np.isnan(z))
        self._sizes.learn(observed)

        # An estimate rests on the same values as the last, and is no better.
        reported = published.observed | published.doubted
        estimated_on_doubt = base.doubted & ~reported
        # A value starts when it is reported. A root starts as soon as the rest of its tree gives it.
        trees = self.spec.trees
        has_started = (base.published != 0) | reported | (trees.is_root & trees.any_in_tree(reported))
        believed = np.where(estimated_on_doubt | ~has_started, np.nan, published.believed)
        believed = np.where(
            np.abs(believed) > 0, believed, zero_filled(forecast.unless_zero) * (base.believed != 0)
        )
        value = np.where(
            published.observed, published.believed, published.value
        )  # with a clear error put right
        last.published[:] = np.where((np.abs(value) > 0) & has_started, value, base.published)
        last.believed[:] = believed
        np.copyto(
            last.is_zero,
            published.value == 0,
            where=has_started & ~np.isnan(published.value) & (reported | ~self._with_peers),
        )
        last.doubted[:] = (published.doubted & ~published.observed) | estimated_on_doubt


class RatioOfMeansModel(CarryForwardModel):
    def __init__(self, shard: Shard, memory: Memory) -> None:
        super().__init__(shard, memory)
        self._growth = GroupGrowth(shard)
        self._at_rest = memory.take("office.at_rest", self.spec.width, dtype=bool)
        """A link of zero has been applied to the series, and its peers have not resumed."""

    def project(self, at: int) -> tuple[Base, Ints]:
        link = self._link = self._growth.on_period(at)
        return self._last.grown(link), np.where(
            np.isnan(link.of_all), Basis.CARRY_FORWARD, Basis.RATIO_OF_MEANS
        )

    def at_rest_with_peers(self, at: int) -> Mask:
        self._at_rest[:] = (self._link.of_others == 0) | (self._at_rest & self._link.others_at_rest)
        return self._at_rest.copy()

    def learn(self, at: int, published: Published) -> None:
        super().learn(at, published)
        self._at_rest &= ~published.observed


class YearAgoModel(RatioOfMeansModel):
    def __init__(self, shard: Shard, memory: Memory) -> None:
        super().__init__(shard, memory)
        self._year = Base.kept_in(memory, "office.year", self.spec.width, self.spec.calendar.per_year)

    def project(self, at: int) -> tuple[Base, Ints]:
        recent, basis = super().project(at)
        then = Base(*(part[self._season(at)] for part in self._year))
        then = then.grown(self._growth.on_year(at))
        has_year = then.published != 0
        chosen = Base(*(np.where(has_year, *parts) for parts in zip(then, recent, strict=True)))
        chosen = chosen._replace(is_zero=chosen.is_zero | then.is_zero)
        return chosen, np.where(has_year | then.is_zero, Basis.YEAR_AGO, basis)

    def learn(self, at: int, published: Published) -> None:
        super().learn(at, published)
        # On a new level, the year's earlier values are no longer believed as they stand.
        size = self._forecast.unless_zero
        moved = self._forecast.shifted(published.shift.size).unless_zero
        on_new_level = self.spec.trees.any_above(published.shift.size != 0) & (size * moved > 0)
        self._year.believed[:, on_new_level] *= moved[on_new_level] / size[on_new_level]
        self._year.doubted[:, on_new_level] = True
        for part, latest in zip(self._year, self._last, strict=True):
            part[self._season(at)] = latest * ~np.isnan(published.value)

    def _season(self, at: int) -> int:
        return self.spec.calendar.season(self.block.periods[at])


class CarryForward(Method):
    def model(self, shard: Shard, memory: Memory) -> UnitModel:
        return CarryForwardModel(shard, memory)


class RatioOfMeans(Method):
    passes = ((*COMMON_FITS, LinksFit()),)

    def model(self, shard: Shard, memory: Memory) -> UnitModel:
        return RatioOfMeansModel(shard, memory)


class YearAgo(RatioOfMeans):
    def model(self, shard: Shard, memory: Memory) -> UnitModel:
        return YearAgoModel(shard, memory)
