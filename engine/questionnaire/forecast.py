"""The forecast of a batch of whole returns, in levels, and what it says given part of each."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..arrays import Floats, Ints, Mask, middle_pair, zero_filled
from . import constants as c
from .errors import squashed

_PER_RETURN = ("mean", "scale", "size", "usual", "has_past", "zero_chance", "reach", "basis", "own")
_LARGEST_ERROR = 1e6  # in scales


@dataclass(frozen=True)
class LevelForecast:
    """Each (return, variable), unless marked."""

    mean: Floats
    """NaN where there is no basis for one."""
    scale: Floats
    size: Floats
    usual: Floats
    has_past: Mask
    zero_chance: Floats
    reach: Floats
    """Of the 95% interval, in scales."""
    basis: Ints
    """Of an estimate that rests on it."""
    own: Floats
    """(return, lag, variable); its latest errors, squashed."""
    correlation: Floats
    """(2, variable, variable); for returns without a past, and with one."""
    step: Floats
    """(variable,)."""

    def __getitem__(self, rows: Ints | Mask) -> "LevelForecast":
        return replace(self, **{name: getattr(self, name)[rows] for name in _PER_RETURN})

    @property
    def kind(self) -> Ints:
        return self.has_past.any(axis=1).astype(int)

    def errors(self, values: Floats) -> Floats:
        return np.clip((values - self.mean) / self.scale, -_LARGEST_ERROR, _LARGEST_ERROR)

    def given(self, known: Floats, scale: Floats) -> tuple[Floats, Floats, Floats]:
        """The mean and covariance of each return given its known values, and how surprising those are.

        A known value that is far off counts for less, as under Student's t.
        """
        errors, eye = self.errors(known), np.eye(known.shape[1])
        seen = ~np.isnan(errors) & ((known != 0) | (self.size > 0))
        errors, joint = np.where(seen, errors, 0), self._joint(np.where(seen, known, np.nan))
        inflation = np.square(errors).clip(max=1e6) * c.KNOWN_TAIL
        among = joint * (seen[:, :, None] & seen[:, None, :]) + eye * (inflation + ~seen)[:, None, :]
        cross = joint * seen[:, :, None]
        solved = np.linalg.solve(among, np.concatenate([cross, errors[..., None]], axis=2))
        explained = cross.mT @ solved
        spread = scale * np.isnan(known)
        mean = np.where(np.isnan(known), zero_filled(self.mean) + self.scale * explained[..., -1], known)
        covariance = (joint - explained[..., :-1]) * spread[:, :, None] * spread[:, None, :]
        surprise = (c.DEGREES + np.abs(errors).clip(max=4 * c.ERROR_CLIP).sum(axis=1)) / (
            c.DEGREES + seen.sum(axis=1)
        )
        return mean, covariance, surprise

    def log_density(self, values: Floats, others: Floats) -> Floats:
        """Of each value, were it put in a return whose other values are `others`."""
        precision, soft = np.linalg.inv(self.correlation), squashed(self.errors(others))
        diagonal = np.diagonal(precision, axis1=1, axis2=2)[self.kind]
        pulls = [np.einsum("ij,jk->ik", soft, each) for each in precision]
        pull = np.where(self.kind[:, None] == 1, pulls[1], pulls[0])
        centre = zero_filled(self.mean) + self.scale * np.sinh(np.clip(soft - pull / diagonal, -4, 4))
        narrow = _t(values - centre, self.scale / np.sqrt(diagonal))
        plain = _t(values - zero_filled(self.mean), self.scale)
        reach = np.maximum(np.where(self.size > 0, self.size, zero_filled(self.usual)), self.scale)
        wild = 1 / (np.pi * reach * (1 + np.square(np.clip(values / reach, -1e100, 1e100))))
        density = np.where(self.size > 0, 0.6 * narrow + 0.39 * plain + 0.01 * wild, wild) * (
            1 - self.zero_chance
        )
        exact = self.zero_chance / np.maximum(self.step, 1e-6 * reach)
        return np.where(
            np.isnan(self.mean), 0, np.log(np.where(values == 0, density + exact, density) + 1e-300)
        )

    def _joint(self, known: Floats) -> Floats:
        """The covariance in scales: the survey's, the series' own, and a move of all in proportion."""
        lags = (self.own != 0).any(axis=2).sum(axis=1)[:, None, None]
        own = self.own / np.sqrt(np.square(self.own).sum(axis=1, keepdims=True) + 0.5)
        weight = c.OWN_WEIGHT * lags / c.OWN_ERRORS
        level = zero_filled(self.mean) / self.scale
        with np.errstate(invalid="ignore", divide="ignore"):
            moves = np.where(np.abs(level) > 2, known / self.mean - 1, np.nan)
        count = (~np.isnan(moves)).sum(axis=1)
        middle = middle_pair(moves)
        shift = np.where((count > 1) & (middle.prod(axis=1) > 0), np.abs(middle).min(axis=1), 0)
        usual = c.COMMON_SHIFT / np.maximum(np.abs(level).max(axis=1), 1)
        level = level * np.hypot(usual, np.minimum(shift, 100))[:, None]
        return (
            (1 - weight) * self.correlation[self.kind]
            + weight * (own.mT @ own)
            + level[:, :, None] * level[:, None, :]
        )


class SeparateForecast(LevelForecast):
    """Each value is forecast by itself, and only the rules move it."""

    @classmethod
    def of(cls, mean: Floats, scale: Floats, has_past: Mask, basis: Ints, step: Floats) -> Self:
        count, width = mean.shape
        size, each = np.abs(zero_filled(mean)), np.ones(mean.shape)
        return cls(
            mean=mean,
            scale=np.fmax(scale, np.maximum(step / 2, 1e-9)),
            size=size,
            usual=size,
            has_past=has_past,
            zero_chance=np.where(mean == 0, 0.9, 0.01),
            reach=c.REACH * each,
            basis=basis,
            own=np.zeros((count, 1, width)),
            correlation=np.array([np.eye(width)] * 2),
            step=step,
        )

    def given(self, known: Floats, scale: Floats) -> tuple[Floats, Floats, Floats]:
        variance = np.square(scale * np.isnan(known))[:, None, :] * np.eye(known.shape[1])
        return np.where(np.isnan(known), zero_filled(self.mean), known), variance, np.ones(len(known))


def _t(gap: Floats, scale: Floats) -> Floats:
    return (
        0.37
        / scale
        * (1 + np.square(np.clip(gap / scale, -1e50, 1e50)) / c.DEGREES) ** -((c.DEGREES + 1) / 2)
    )
