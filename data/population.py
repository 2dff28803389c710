"""The truth of the simulated survey: what every abattoir really slaughtered."""

from dataclasses import dataclass

import numpy as np

from ..config.calendar import MONTHLY
from ..config.survey import Survey
from ..engine.numerics.arrays import Floats, Ints, Mask

SPECIES = ("cattle", "goats", "sheep", "swine")
STATES = (
    "Capital",
    "Central Valley",
    "Delta",
    "East Coast",
    "Highlands",
    "Islands",
    "Lakes",
    "North Coast",
    "Plains",
    "Río Seco",
    "Southern Hills",
    "West Coast",
)
_STATE_SHARE = np.array([6, 15, 8, 9, 14, 2, 7, 9, 13, 5, 7, 5]) / 100

# By species, in the order of SPECIES.
_SLAUGHTERS = np.array([0.92, 0.28, 0.35, 0.85])  # the share of abattoirs that handle it
_MEDIAN_HEADS = np.array([110.0, 22.0, 26.0, 190.0])
_DECEMBER_PEAK = np.array([0.10, 0.45, 0.40, 0.24])
_LENT_DIP = np.array([0.10, 0.02, 0.03, 0.14])
_SEASON_SWING = np.array([0.03, 0.12, 0.10, 0.04])


@dataclass(frozen=True)
class Population:
    unit: Ints
    """(series,); ascending."""
    species: Ints
    """(series,); a place in SPECIES."""
    state: Ints
    """(unit,); a place in STATES."""
    opens: Ints
    """(unit,); its first month, counted from the simulation's first."""
    closes: Ints
    """(unit,); its last month, past the end for a unit that stays open."""
    size: Floats
    """(unit,); a standard normal score of its size."""
    values: Floats
    """(series, month, variable); heads, live weight and carcass weight."""

    @property
    def open(self) -> Mask:
        """(series, month)."""
        month = np.arange(self.values.shape[1])
        return (month >= self.opens[self.unit, None]) & (month <= self.closes[self.unit, None])


def draw_population(rng: np.random.Generator, survey: Survey, series: int, months: range) -> Population:
    handled = rng.random((series, len(SPECIES))) < _SLAUGHTERS
    handled[~handled.any(axis=1), 0] = True
    unit, species = (index[:series] for index in np.nonzero(handled))
    units, span = unit[-1] + 1, len(months)
    size, state = rng.standard_normal(units), rng.choice(len(STATES), units, p=_STATE_SHARE)

    # About 2% of abattoirs open, and 2% close, in a year; mostly small ones.
    turnover = min(0.3, 0.02 * span / MONTHLY.per_year) * np.exp(-0.5 * size - 0.125)
    opens = np.where(rng.random(units) < turnover, rng.integers(0, span, units), 0)
    closes = np.where(rng.random(units) < turnover, rng.integers(opens, span), span)

    level = np.log(_MEDIAN_HEADS[species]) + 1.25 * size[unit] + 0.6 * rng.standard_normal(series)
    heads = _draw_heads(rng, level, unit, species, state[unit], months)
    heads[_draw_rests(rng, size, span)[unit]] = 0
    values = np.empty((series, span, 3))
    values[..., 0] = heads
    for place, name in ((1, "live_kg"), (2, "carcass_kg")):
        limits = np.array([survey.limits(name, group) for group in SPECIES])[species]
        values[..., place] = np.rint(
            values[..., place - 1] * _draw_ratio(rng, limits, species, heads, months)
        )
    return Population(unit, species, state, opens, closes, size, values)


def _draw_heads(
    rng: np.random.Generator, level: Floats, unit: Ints, species: Ints, state: Ints, months: range
) -> Floats:
    series, span = len(unit), len(months)
    calendar = MONTHLY.season(np.array(months))
    log_heads = level[:, None] + _seasons(rng, species, state, calendar)

    # Shocks that many share: the economy, a species' market, a state's weather, and outbreaks of disease.
    market = _wander(rng, len(SPECIES), span, 0.9, 0.015) + _wander(rng, 1, span, 0.3, 0.018)
    outbreaks = rng.random((len(STATES), len(SPECIES), span)) < 0.004
    local = _decay(outbreaks * -rng.uniform(0.15, 0.5, outbreaks.shape), 0.6)
    local += _wander(rng, len(STATES), span, 0.6, 0.02)[:, None]
    log_heads += rng.normal(1, 0.3, (series, 1)) * (market + local)[state, species]

    # Its own movement: small abattoirs are the noisier, and true surprises happen.
    noise = (0.035 + 0.22 * np.exp(-0.3 * level)) * rng.lognormal(0, 0.3, series)
    log_heads += noise[:, None] * _wander(rng, series, span, 0.35, 0.7)
    log_heads += noise[:, None] * _wander(rng, unit[-1] + 1, span, 0.3, 0.4)[unit]
    steps = rng.normal(0, 0.015, (series, span))
    for chance, spread, target in ((0.004, 0.35, steps), (0.006, 0.4, log_heads)):  # new levels; one-offs
        hit = rng.random((series, span)) < chance
        target[hit] += rng.normal(0, spread, hit.sum())
    log_heads += _decay(steps, 0.99)

    mean = np.exp(log_heads, out=log_heads)
    return np.maximum(np.rint(mean + 0.6 * np.sqrt(mean) * rng.standard_normal(mean.shape)), 0)


def _seasons(rng: np.random.Generator, species: Ints, state: Ints, calendar: Ints) -> Floats:
    month = np.arange(MONTHLY.per_year)
    days = np.log(np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]) / 30.4)
    feasts = np.outer(_DECEMBER_PEAK, month == 11) - np.outer(_LENT_DIP, (month == 2) + 0.5 * (month == 3))
    phase = rng.normal(6, 1.5, len(STATES))[state, None]
    shape = feasts[species] + _SEASON_SWING[species, None] * np.cos((month - phase) * np.pi / 6)
    own = rng.lognormal(-0.08, 0.4, (len(species), 1)) * shape + rng.normal(0, 0.03, shape.shape)
    fair = rng.random(len(species)) < 0.15  # a town's yearly fair
    own[fair, rng.integers(0, MONTHLY.per_year, fair.sum())] += rng.uniform(0.15, 0.5, fair.sum())
    return (own + days)[:, calendar]


def _draw_rests(rng: np.random.Generator, size: Floats, span: int) -> Mask:
    """Spells of one to four months without slaughter, as for repairs."""
    starts = rng.random((len(size), span)) < 0.003 * np.exp(-0.7 * size[:, None])
    until = np.where(starts, np.arange(span) + rng.integers(1, 5, starts.shape), 0)
    return np.maximum.accumulate(until, axis=1) > np.arange(span)


def _draw_ratio(
    rng: np.random.Generator, limits: Floats, species: Ints, heads: Floats, months: range
) -> Floats:
    """A ratio inside its bounds, which moves more where few animals are averaged."""
    series, span = heads.shape
    logit = _wander(rng, series, span, 0.5, 1.0) * (0.07 + 0.5 / np.sqrt(heads + 1))
    logit += _wander(rng, len(SPECIES), span, 0.8, 0.025)[species]
    logit += 0.08 * np.sin(np.array(months) * np.pi / 6)
    # Abattoirs without scales apply a fixed factor.
    logit[rng.random(series) < 0.12] = 0
    logit += rng.normal(0, 0.6, (series, 1))
    low, high = limits[:, :1], limits[:, 1:]
    return low + (high - low) / (1 + np.exp(-logit))


def _wander(rng: np.random.Generator, count: int, span: int, memory: float, spread: float) -> Floats:
    """AR(1) paths whose steps have standard deviation `spread` and heavy tails."""
    return _decay(rng.standard_t(6, (count, span)) * (spread / np.sqrt(1.5)), memory)


def _decay(shocks: Floats, memory: float) -> Floats:
    for month in range(1, shocks.shape[-1]):
        shocks[..., month] += memory * shocks[..., month - 1]
    return shocks
