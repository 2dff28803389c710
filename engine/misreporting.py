"""Kinds of misreporting that last, to be planted in returns whose truth is known."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .numerics.arrays import Floats
from .screening.priors import POUNDS


class Spell(NamedTuple):
    periods: int
    sent: Callable[[Floats], Floats]
    """From the truth (series, period, variable), which begins a period before the spell, to
    what is sent in it."""
    from_new_year: bool = False
    """It begins in a year's second period."""


def _in_pounds(truth: Floats) -> Floats:
    """All but the base, if there is anything else."""
    width = truth.shape[-1]
    return truth[:, 1:] * np.where(np.arange(width) >= min(width - 1, 1), POUNDS, 1)


def _three_in_one(truth: Floats) -> Floats:
    sent = np.full_like(truth[:, 1:], np.nan)
    sent[:, 2::3] = truth[:, 1:].reshape(len(truth), sent.shape[1] // 3, 3, truth.shape[-1]).sum(axis=2)
    return sent


SPELLS = {
    "thousands": Spell(6, lambda truth: truth[:, 1:] * 1000),
    "pounds": Spell(6, _in_pounds),
    "three in one": Spell(6, _three_in_one),
    "running total": Spell(6, lambda truth: truth.cumsum(axis=1)[:, 1:], from_new_year=True),
    "copies": Spell(6, lambda truth: np.repeat(truth[:, :1], truth.shape[1] - 1, axis=1)),
    "zeros": Spell(3, lambda truth: 0 * truth[:, 1:]),
}
