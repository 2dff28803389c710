"""Series with no errors for a model to describe: a constant, a straight line, a season that never varies."""

import numpy as np

from ...numerics.arrays import Floats
from .steering import Prior

_EXACT = 1e-10
_SPARE = 2  # values, beyond those that any series would fit


def obvious_prior(states: Floats, per_year: int, steps: int) -> Prior | None:
    """`states` is (period, variable). None unless one pattern fits every variable exactly."""
    time, known = np.arange(len(states) + steps), np.flatnonzero(~np.isnan(states).any(axis=1))
    seasons = time[:, None] % per_year == np.arange(per_year)
    patterns = {
        "constant": np.ones((len(time), 1)),
        "a straight line": np.column_stack([np.ones(len(time)), time / len(time)]),
        "the same every year": seasons.astype(float),
        "a straight line with a fixed season": np.column_stack([seasons, time / len(time)]),
    }
    for name, terms in patterns.items():
        coefficients, _, rank, _ = np.linalg.lstsq(terms[known], states[known])
        fitted, df = terms @ coefficients, len(known) - terms.shape[1]
        is_exact = np.abs(fitted[known] - states[known]) <= _EXACT * np.abs(states[known]).max(
            axis=0, initial=0
        )
        if is_exact.all() and rank == terms.shape[1] and df >= max(_SPARE, rank - 1):
            mean = states[known[-1]] + (fitted[len(states) :] - fitted[known[-1]])
            note = (
                f"The history is {name}, and the forecast continues it. It has no errors to give an interval."
            )
            return Prior(mean, np.zeros((mean.size,) * 2), df, f"none: the history is {name}", notes=(note,))
    return None
