"""The tail of Student's t, read from a table: each return's test needs it twice for every variable."""

from functools import lru_cache

import numpy as np
from scipy.special import betaln, stdtr

from .arrays import Floats

_STEP, _POINTS = 1 / 64, 400  # of asinh(size)


def student_tail(df: Floats, size: Floats) -> Floats:
    """The chance that a t with `df` (variable,) exceeds `size` (..., variable), to nine digits."""
    position = np.arcsinh(size) / _STEP
    point = np.fmin(position, _POINTS - 2).astype(np.intp)
    within = position - point
    a, b, c, d = _cubics(tuple(df.tolist())).take(point + _POINTS * np.arange(len(df)), axis=1)
    beyond = position > _POINTS - 1
    within[beyond] = 0
    tail = np.exp(a + within * (b + within * (c + within * d)))
    tail[beyond] = stdtr(np.broadcast_to(df, size.shape)[beyond], -size[beyond])
    return tail


@lru_cache(4)
def _cubics(degrees: tuple[float, ...]) -> Floats:
    """(4, variable × point); Hermite's, for the log of the tail between each point and the next."""
    df, angle = np.array(degrees)[:, None], _STEP * np.arange(_POINTS + 1)
    size = np.sinh(angle)
    log_tail = np.log(stdtr(df, -size))
    log_density = -(df + 1) / 2 * np.log1p(size**2 / df) - np.log(df) / 2 - betaln(df / 2, 0.5)
    slope = -np.exp(log_density - log_tail) * np.cosh(angle) * _STEP
    rise, left, right = np.diff(log_tail), slope[:, :-1], slope[:, 1:]
    return np.array([log_tail[:, :-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise]).reshape(
        4, -1
    )
