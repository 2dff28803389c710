"""What goes wrong between the truth and the returns: silence, blanks and mistakes."""

from collections.abc import Callable

import numpy as np

from ..config.calendar import MONTHLY
from ..engine.misreporting import SPELLS
from ..engine.numerics.arrays import Floats, Ints, Mask
from .population import Population

Mistake = Callable[[np.random.Generator, Floats, Floats], Floats]
"""From true returns and those of the month before, each (return, variable), to wrong ones."""


def _one_variable(rng: np.random.Generator, true: Floats, wrong: Floats) -> Floats:
    return np.where(np.arange(3) == rng.integers(0, 3, (len(true), 1)), wrong, true)


def _slip_in_one(rng: np.random.Generator, true: Floats, _: Floats) -> Floats:
    power = rng.choice([1, -1, 2, -2, 3], (len(true), 1), p=[0.4, 0.35, 0.1, 0.05, 0.1])
    return _one_variable(rng, true, true * 10.0**power)


def _slip_in_all(rng: np.random.Generator, true: Floats, _: Floats) -> Floats:
    return true * 10.0 ** rng.choice([1, 2, 3], (len(true), 1), p=[0.6, 0.15, 0.25])


def _place_value(rng: np.random.Generator, true: Floats) -> Floats:
    """The place value of one of each number's first three digits."""
    leading = np.floor(np.log10(np.maximum(true, 1)))
    return 10.0 ** np.maximum(leading - rng.integers(0, 3, true.shape), 0)


def _wrong_digit(rng: np.random.Generator, true: Floats, _: Floats) -> Floats:
    place = _place_value(rng, true)
    digit = true // place % 10
    return _one_variable(rng, true, true + ((digit + rng.integers(1, 10, true.shape)) % 10 - digit) * place)


def _swapped_digits(rng: np.random.Generator, true: Floats, _: Floats) -> Floats:
    right = np.maximum(_place_value(rng, true) / 10, 1)
    return _one_variable(rng, true, true + 9 * right * (true // right % 10 - true // (10 * right) % 10))


def _guessed(rng: np.random.Generator, true: Floats, _: Floats) -> Floats:
    log_factor = rng.uniform(0.1, 0.35, true.shape) * rng.choice([-1, 1], true.shape)
    return _one_variable(rng, true, true * np.exp(log_factor))


MISTAKES: dict[str, tuple[float, Mistake]] = {
    "slip_in_one": (0.20, _slip_in_one),
    "slip_in_all": (0.04, _slip_in_all),
    "tonnes": (0.05, lambda rng, true, before: true / [1, 1000, 1000]),
    "pounds": (0.04, lambda rng, true, before: true * [1, 2.20462, 2.20462]),
    "swapped_weights": (0.05, lambda rng, true, before: true[:, [0, 2, 1]]),
    "wrong_digit": (0.17, _wrong_digit),
    "swapped_digits": (0.10, _swapped_digits),
    "guessed": (0.14, _guessed),
    "part_of_month": (0.08, lambda rng, true, before: true * rng.uniform(0.3, 0.8, (len(true), 1))),
    "two_months": (0.06, lambda rng, true, before: true + before),
    "copied": (0.06, lambda rng, true, before: before),
    "negative": (0.01, lambda rng, true, before: _one_variable(rng, true, -true)),
}
"""Each kind's share of the mistakes, and what it does."""
KINDS = (*MISTAKES, *(f"lasting {name}".replace(" ", "_") for name in SPELLS))


def draw_mistakes(rng: np.random.Generator, population: Population, rate: float) -> tuple[Floats, Ints]:
    """The values as written down, and each return's kind of mistake: a place in MISTAKES, or −1."""
    true = population.values
    careless = rng.gamma(2, 0.5, len(population.size))[population.unit, None]
    series, month = np.nonzero((rng.random(true.shape[:2]) < rate * careless) & (true[..., 0] > 0))
    drawn = rng.choice(len(MISTAKES), len(series), p=[share for share, _ in MISTAKES.values()])
    written, kind = true.copy(), np.full(true.shape[:2], -1, np.int8)
    for place, (_, mistake) in enumerate(MISTAKES.values()):
        rows, months = series[drawn == place], month[drawn == place]
        written[rows, months] = np.rint(
            mistake(rng, true[rows, months], true[rows, np.maximum(months - 1, 0)])
        )
        kind[rows, months] = place
    return written, kind


def draw_spells(
    rng: np.random.Generator, population: Population, months: range, rate: float, written: Floats, kind: Ints
) -> None:
    """Add misreporting that lasts, in about `rate` of the returns. Its kinds are numbered
    after the MISTAKES."""
    true, (series, span) = population.values, kind.shape
    mean_length = np.mean([spell.periods for spell in SPELLS.values()])
    chosen = np.flatnonzero(rng.random(series) < rate * span / mean_length)
    drawn, start = rng.integers(len(SPELLS), size=len(chosen)), rng.integers(1, max(span, 2), len(chosen))
    for place, spell in enumerate(SPELLS.values()):
        rows, first = chosen[drawn == place], start[drawn == place]
        if spell.from_new_year:
            first = first - MONTHLY.season(months.start + first) + 1
        fits = (first >= 1) & (first + spell.periods <= span)
        rows, during = rows[fits, None], first[fits, None] + np.arange(-1, spell.periods)
        written[rows, during[:, 1:]] = np.rint(spell.sent(true[rows, during]))
        kind[rows, during[:, 1:]] = len(MISTAKES) + place


def draw_gaps(rng: np.random.Generator, population: Population, rate: float) -> tuple[Mask, Mask]:
    """The returns that never arrive (series, month), and the values left blank (series, month, variable)."""
    series, span, _ = population.values.shape
    units = len(population.size)
    # Small abattoirs answer less often, and one that is silent is silent on every species.
    reluctance = rate * rng.gamma(2, 0.5, (units, 1)) * np.exp(-0.3 * population.size[:, None] - 0.045)
    starts = rng.random((units, span)) < 0.3 * reluctance
    until = np.where(starts, np.arange(span) + rng.geometric(0.6, starts.shape), 0)
    silent = (np.maximum.accumulate(until, axis=1) > np.arange(span))[population.unit]
    silent |= rng.random((series, span)) < 0.1 * reluctance[population.unit]

    patterns = np.array([[0, 1, 0], [0, 0, 1], [0, 1, 1], [1, 0, 0], [1, 1, 0], [1, 0, 1], [1, 1, 1]], bool)
    partial = rng.random((series, span)) < 0.4 * reluctance[population.unit]
    blank = np.zeros((series, span, 3), bool)
    blank[partial] = rng.choice(patterns, partial.sum(), p=[0.32, 0.22, 0.26, 0.06, 0.04, 0.03, 0.07])
    return silent, blank
