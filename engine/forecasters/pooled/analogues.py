"""Learning which units move together, without a matrix of units by units.

A series' error is regressed by ridge on the scores of all other units. In its dual form that needs
only how alike the periods were across the units: a small matrix, which adds up over shards.
"""

from typing import Any

import numpy as np
from scipy.linalg import get_lapack_funcs

from ...numerics.arrays import Floats, Ints
from ...panel.state import Memory
from ...panel.tally import on_grid
from .constants import ANALOGUE_DISCOUNT, ANALOGUE_RIDGE, NOISE_UNITS
from .constants import ANALOGUE_PERIODS as PERIODS

SCORE_BITS = 5
"""Scores are kept as whole multiples of 2^−bits, in one byte, so that their products add up exactly."""
_EACH = np.arange(PERIODS + 1)
_PAIRS = np.maximum.outer(_EACH, _EACH) * (PERIODS + 1) + PERIODS - np.abs(_EACH[:, None] - _EACH)
"""Where the product of each two periods lies in the tally: under the later, by how far apart they are."""
_RIDGE = ANALOGUE_RIDGE * ANALOGUE_DISCOUNT ** np.arange(-PERIODS, 0) * np.eye(PERIODS)
_LAPACK: Any = get_lapack_funcs(("potrf", "trtri"), dtype=np.float64)
_cholesky, _invert_triangle = _LAPACK
Members = dict[int, Ints | slice]
"""The series of each parent class that has any in a shard."""


def score_history(scores: Ints, memory: Memory) -> Ints:
    """(variable, series, period): the `PERIODS` before the block and then the block's own `scores`."""
    kept = memory.take("analogues.scores", scores.shape[-1], PERIODS, dtype=np.int8)
    history = np.concatenate([kept.swapaxes(0, 1), scores.T], axis=-1)
    kept[:] = history[..., -PERIODS:].swapaxes(0, 1)
    return history


def tally_likeness(history: Ints, members: Members, classes: int) -> Floats:
    """(period, class, variable, PERIODS + 1): each period's scores times those of the periods up to it."""
    periods = history.shape[-1] - PERIODS
    likeness = np.zeros((periods, classes, len(history), PERIODS + 1))
    for its_class, rows in members.items():
        scores = history[:, rows] / 2.0**SCORE_BITS
        for at in range(periods):
            window = scores[..., at : at + PERIODS + 1]
            likeness[at, its_class] = (window[..., -1:].mT @ window)[:, 0]
    return likeness


def likeness_history(tally: Floats, memory: Memory) -> Floats:
    """The tally with the `PERIODS` before the block in front."""
    kept = memory.take("analogues.likeness", *tally.shape[2:], slots=PERIODS)
    history = np.concatenate([kept, tally])
    kept[:] = history[-PERIODS:]
    return history


class Analogues:
    def __init__(self, scores: Ints, likeness: Floats, members: Members, memory: Memory) -> None:
        self._scores, self._likeness, self._members = score_history(scores, memory), likeness, members
        self.errors = memory.take("analogues.errors", scores.shape[-1], PERIODS, dtype=np.float32)
        """(series, variable, period): the group model's standardized errors, oldest first."""

    def predict(self, at: int) -> Floats:
        """(series, variable): the standardized error that the other units' scores point to."""
        predicted = np.zeros(self.errors.shape[:2])
        likeness = self._likeness[at : at + PERIODS + 1]
        survey, survey_share = _kernel(likeness.sum(axis=1))
        for its_class, rows in self._members.items():
            kernel, share = _kernel(likeness[:, its_class])
            kernel, share = (kernel + survey) / 2, (share + survey_share) / 2
            inverse = np.array([_inverse(each[:-1, :-1] + _RIDGE) for each in kernel])
            # On the grid the product is exact, so BLAS gives the same bits for any number of rows.
            inverse = on_grid(inverse, 32)
            scores = self._scores[:, rows, at : at + PERIODS + 1].astype(float)
            scores *= 2.0**-SCORE_BITS
            past, now = scores[..., :-1], scores[..., -1]
            errors, solved = self.errors[rows].swapaxes(0, 1).astype(float), past @ inverse
            weights = np.matvec(inverse, kernel[:, -1, :-1])[:, None]
            # The series itself is taken out of the kernel by the Sherman-Morrison formula.
            own = share[..., 0] / (1 - share[..., 0] * np.vecdot(solved, past))
            by_itself = own * np.vecdot(solved, errors) * (np.vecdot(weights, past) - now)
            predicted[rows] = (np.vecdot(weights, errors) + by_itself).T
        return predicted

    def learn(self, errors: Floats) -> None:
        self.errors[:] = np.concatenate([self.errors[..., 1:], errors[..., None]], axis=-1, dtype=np.float32)


def _inverse(matrix: Floats) -> Floats:
    """Of a positive definite one, by Cholesky's root: three times as quick as `inv`."""
    root, _ = _invert_triangle(_cholesky(matrix)[0])
    return root @ root.T


def _kernel(likeness: Floats) -> tuple[Floats, Floats]:
    """(variable, PERIODS + 1, PERIODS + 1) with a mean diagonal near 1, and the factor that it took."""
    kernel = likeness.swapaxes(0, 1).reshape(likeness.shape[1], -1).take(_PAIRS, axis=1)
    diagonal = np.einsum("kii->ki", kernel)[:, :-1]
    mean_diagonal = diagonal.sum(axis=-1) / np.maximum((diagonal > 0).sum(axis=-1), 1)
    share = 1 / (mean_diagonal + NOISE_UNITS)[:, None, None]
    return kernel * share, share
