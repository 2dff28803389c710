"""Each series' past, kept as a few running figures, and the terms of its forecast. Arrays are
(series, variable)."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, Mask, middle_pair, zero_filled
from ..panel.state import Memory
from ..panel.workspace import Shard
from . import constants as c
from .peers import Peers

TERMS = (
    *("growth", "link", "last_growth", "last_link", "usual_growth", "before_last", "fast_mean", "slow_mean"),
    *("fast_mean_moved", "slow_mean_moved", "median", "year_ago_moved", "last_years_step", "usual_step"),
    *("season_mean", "season_median", "season_shape", "trend", "steady_rise", "small_step", "level"),
    *("fell_to_zero", "peers_level", "best_rules"),
)
"""Each is a change on the last value that some simple rule would forecast."""
NOISE_CLASSES = len(c.NOISE) + 1
_PLAIN_RULES = (
    "growth",
    "median",
    "fast_mean_moved",
    "slow_mean",
    "slow_mean_moved",
    "year_ago_moved",
    "season_median",
)
_RECENT, _YEARS, _RULES = 5, 3, len(_PLAIN_RULES) + 4
_TINY = 1e-9


class Outlook(NamedTuple):
    last: Floats
    """For a value with no past, what its peers and the rest of its return suggest; else NaN."""
    terms: Floats
    """(term, series, variable)."""
    scale: Floats
    """The usual absolute error."""
    size: Floats
    has_past: Mask
    usual: Floats
    """The absolute value that its peers suggest."""
    zero_chance: Floats
    noise: Ints
    """Its class, by the scale's share of the size."""


class Track:
    """`look` and then `learn`, once for each period in turn."""

    def __init__(self, shard: Shard, memory: Memory, name: str) -> None:
        spec, self._shard = shard.spec, shard
        self._peers = shard.common(Peers)
        self._season = spec.calendar.season
        self._year = spec.calendar.per_year

        def take(figure: str, slots: int = 0) -> Floats:
            """The state is most of a run's memory, and a forecast needs only its last values in full."""
            precision = np.float64 if figure == "recent" else np.float32
            return memory.take(f"{name}.{figure}", spec.width, slots=slots, dtype=precision)

        self.seen, self._age, self._errors, self._zeros = (
            take(n) for n in ("seen", "age", "errors", "zeros")
        )
        self._fast, self._slow, self._size, self._error = (take(n) for n in ("fast", "slow", "size", "error"))
        self.gap, self._last_growth = take("gap"), take("last_growth")
        self._recent, self._ring = take("recent", _RECENT), take("ring", self._year + 1)
        self._years, self._rule_errors = take("years", _YEARS * self._year), take("rule_errors", _RULES)
        self._moved, self._last_link = take("moved", 2), take("last_link")
        self._step, self._mean, self._shape, self._growth = (
            take(n, self._year) for n in ("step", "mean", "shape", "growth")
        )

    @property
    def last(self) -> Floats:
        return self._recent[0]

    def look(self, at: int, reported: Floats) -> Outlook:
        """`reported` serves only to size a series that has no past."""
        peers, group, last, has_past = self._peers, self._shard.block.group, self.last, self.seen > 0
        usual = _usual(
            np.where(has_past, self._size, np.abs(reported).clip(max=c.LARGEST)), peers.log_size[at, group]
        )
        size = zero_filled(np.where(has_past, np.maximum(self._size, np.abs(last) / 2), usual))
        own = self._errors / (self._errors + c.OWN_SCALE_AFTER) * (1 + c.OWN_SCALE_AFTER * c.SCALE_RATE)
        scale = own * self._error + (1 - own).clip(0.02) * peers.volatility[at, group] * size
        scale = np.where(has_past, scale * np.sqrt(1 + self.gap / 2), 0.5 * size)
        scale = np.maximum(scale, np.maximum(self._shard.spec.step / 2, _TINY))

        typical, terms = usual * peers.sign[at, group], self._terms(at, scale)
        terms["peers_level"] = zero_filled(typical - last).clip(-3 * scale, 3 * scale) * (self._size > 0)
        stacked = np.stack([terms[name] * has_past for name in TERMS])

        weight, was_zero = np.minimum(self.seen, 1 / c.SLOW), has_past & (last == 0)
        zero_chance = (weight * self._zeros + 0.1 * peers.zeros[at, group]) / (weight + 0.1)
        return Outlook(
            last=np.where(has_past, last, typical),
            terms=stacked,
            scale=scale,
            size=size,
            has_past=has_past,
            usual=usual,
            zero_chance=np.clip((zero_chance + 0.9 * was_zero) / (1 + was_zero), 1e-4, 0.99),
            noise=np.searchsorted(c.NOISE, scale / (size + _TINY)),
        )

    def _terms(self, at: int, scale: Floats) -> dict[str, Floats]:
        period, peers, group = self._shard.periods[at], self._peers, self._shard.block.group
        last, magnitude, season, year = self.last, np.abs(self.last), self._season(period), self._year
        growth, link, year_link = (
            figure[at, group] for figure in (peers.growth, peers.link, peers.year_link)
        )
        year_ago, before_that = (self._ring[(period - lag) % (year + 1)] for lag in (year, year + 1))
        steps, moved = self._recent[:3] - self._recent[1:4], self._moved * _common_growth(growth, link)
        seasonal = {
            "usual_growth": magnitude * self._growth[season],
            "last_years_step": year_ago - before_that,
            "usual_step": self._step[season],
            "season_mean": self._mean[season] - last,
            "season_median": _median(self._years[season * _YEARS : (season + 1) * _YEARS]) - last,
            "season_shape": self._shape[season] - self._shape[self._season(period - 1)],
            "trend": (last - before_that) / year,
        }
        has_seasons = (self._age > year) & (year > 1)
        terms = {name: term * has_seasons for name, term in seasonal.items()} | {
            "growth": magnitude * growth,
            "link": last * link,
            "last_growth": magnitude * self._last_growth,
            "last_link": last * self._last_link,
            "before_last": self._recent[1] - last,
            "fast_mean": self._fast - last,
            "slow_mean": self._slow - last,
            "fast_mean_moved": moved[0] - last,
            "slow_mean_moved": moved[1] - last,
            "median": _median_of_five(self._recent) - last,
            "year_ago_moved": np.where(self._age >= year, year_ago * (1 + year_link) - last, last * link),
            "steady_rise": _median(steps),
            "small_step": np.clip(steps[0], -scale, scale),
            "level": last,
            "fell_to_zero": self._slow * (last == 0),
        }
        return terms | {"best_rules": self._best_rules(terms, has_seasons)}

    def _best_rules(self, terms: dict[str, Floats], has_seasons: Mask) -> Floats:
        """A mean of simple rules, weighted by how well each has done for this very series."""
        changes = [
            *(terms[name] for name in _PLAIN_RULES),
            terms["usual_step"] + terms["growth"] * has_seasons - terms["usual_growth"],
            terms["steady_rise"] + terms["growth"] - terms["last_growth"],
            *(0 * self.last, -self.last),
        ]
        self._changes = np.array(changes)
        errors = self._rule_errors + (1e-3 * self._error + _TINY)
        merit = (errors.min(axis=0) / errors) ** (
            c.RULE_POWER * np.minimum(self.seen / c.RULES_KNOWN_AFTER, 1)
        )
        return (merit * self._changes).sum(axis=0) / merit.sum(axis=0)

    def learn(self, at: int, value: Floats, observed: Mask, outlook: Outlook, forecast: Floats) -> None:
        """`value` holds the estimates too, and NaN where there is none."""
        first, began = observed & ~outlook.has_past, observed | outlook.has_past
        value = np.where(np.isnan(value), self.last, value).clip(-c.LARGEST, c.LARGEST) * began
        before = self.last.copy()
        if first.any():
            for running in (self._recent, self._moved, self._fast, self._slow):
                np.copyto(running, value, where=first)
        tested = observed & outlook.has_past
        self.seen += observed
        self._errors[:] = np.minimum(self._errors + tested, 1 / c.SCALE_RATE)
        limit = np.maximum(c.ERROR_CLIP * 2 * outlook.scale, np.abs(value) * (outlook.size == 0))
        error = np.minimum(np.abs(zero_filled(value - forecast)), limit)
        self._error += tested * (error - self._error) / np.maximum(self._errors, 1)
        rate = observed / np.maximum(self.seen, 1)
        self._size += np.maximum(rate, c.SIZE_RATE * observed) * (np.abs(value) - self._size)
        self._zeros += np.maximum(rate, c.SLOW * observed) * ((value == 0) - self._zeros)

        self._run_on(at, value, first, rate)
        misses = np.minimum(np.abs(value - before - self._changes), 2 * limit)
        self._rule_errors += tested * np.maximum(rate, c.RULE_RATE) * (misses - self._rule_errors)
        self._age += began
        self.gap[:] = np.minimum(self.gap + 1, self._year + 6) * (began & ~observed)

    def _run_on(self, at: int, value: Floats, first: Mask, rate: Floats) -> None:
        """Bring the running means up to date. `rate` is that of a plain mean of the values so far."""
        period, season = self._shard.periods[at], self._season(self._shard.periods[at])
        growth = self._peers.growth[at, self._shard.block.group]
        by_season = np.maximum(1 / (1 + (self._age - 1).clip(0) // self._year), c.BY_SEASON) * (self._age > 0)
        self._step[season] += by_season * (value - self.last - self._step[season])
        self._growth[season] += by_season * (growth - self._growth[season])
        self._shape[season] += by_season * (value - self._slow - self._shape[season])
        self._mean[season] += np.maximum(by_season, first) * (value - self._mean[season])
        years = self._years[season * _YEARS : (season + 1) * _YEARS]
        years[1:], years[0] = np.where(self._age < self._year, value, years[:-1]), value
        self._last_link[:] = self._peers.link[at, self._shard.block.group]
        self._moved *= np.where(first, 1, _common_growth(growth, self._last_link))
        self._moved += np.maximum(rate, np.array([c.FAST, c.SLOW])[:, None, None]) * (value - self._moved)
        self._fast += c.FAST * (value - self._fast)
        self._slow += np.maximum(rate, c.SLOW) * (value - self._slow)
        self._recent[1:], self._recent[0] = self._recent[:-1].copy(), value
        self._ring[period % (self._year + 1)], self._last_growth[:] = value, growth

    def absorb(self, inherited: Floats) -> None:
        """The series takes over others, whose values add to its own."""
        added = zero_filled(inherited) * (self.seen > 0)
        for level in (self._recent, self._ring, self._mean, self._moved, self._fast, self._slow):
            level += added
        self._size += np.abs(added)


def _common_growth(growth: Floats, link: Floats) -> Floats:
    return 1 + np.clip((growth + link) / 2, -0.5, 1)


def _median_of_five(five: Floats) -> Floats:
    lesser, greater = np.minimum(five[:2], five[2:4]), np.maximum(five[:2], five[2:4])
    return _median(np.array([lesser.max(axis=0), greater.min(axis=0), five[4]]))


def _median(three: Floats) -> Floats:
    return np.clip(three[0], np.minimum(three[1], three[2]), np.maximum(three[1], three[2]))


def _usual(own: Floats, log_size: Floats) -> Floats:
    """The peers' typical values, times the median ratio of the series' own to them."""
    with np.errstate(invalid="ignore", divide="ignore"):
        median = middle_pair(np.log(np.where(own > 0, own, np.nan)) - log_size).mean(axis=1)
    at_rest = np.isnan(median) & (own == 0).any(axis=1)
    return np.where(at_rest[:, None], 0, np.exp(np.minimum(log_size + median[:, None], np.log(c.LARGEST))))
