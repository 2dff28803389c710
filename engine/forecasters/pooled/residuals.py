"""Each series' recent standardized errors, and their correlations: its own, on top of its class's."""

import numpy as np

from ...numerics.arrays import Floats, Ints, Mask
from ...panel.spec import Spec
from ...panel.state import Memory
from ...panel.tally import on_grid
from . import constants as c
from .regressions import correlations

_PERIODS = c.ANALOGUE_PERIODS


class Residuals:
    """`of_classes` are the correlations (class, variable, variable) of the period in hand."""

    def __init__(self, spec: Spec, class_of: Ints, memory: Memory) -> None:
        self._trees, self._class = spec.trees, class_of
        self._recent = memory.take("pooled.residuals", spec.width, slots=_PERIODS, dtype=np.float16)
        """0 where there is none. A period's slot is its remainder."""
        self._squares, self._with_parent = memory.take("pooled.pairs", spec.width, slots=2, dtype=np.float32)
        """Discounted sums of products, so that every return's test need not go through the recent ones."""

    def learn(self, period: int, errors: Floats) -> None:
        self._recent[period % _PERIODS] = np.clip(errors, -100, 100)
        scores = np.clip(errors, -c.CORRELATED_REACH, c.CORRELATED_REACH)
        for sums, other in (
            (self._squares, scores),
            (self._with_parent, scores.take(self._trees.partner, axis=-1)),
        ):
            sums[:] = c.OWN_CORRELATION_DISCOUNT * sums + scores * other

    def in_order(self, next_period: int) -> Floats:
        """(series, period, variable); NaN where there is none."""
        errors = self._recent[(next_period + np.arange(-_PERIODS, 0)) % _PERIODS].swapaxes(0, 1).astype(float)
        return np.where(errors != 0, errors, np.nan)

    def with_parent(self, of_classes: Floats, started: Mask) -> Floats | None:
        """(series, variable); None for a form with no ratios."""
        trees = self._trees
        if not trees.links:
            return None
        usual = of_classes[:, np.arange(len(trees.parent)), trees.partner].take(self._class, axis=0)
        root = np.sqrt(self._squares.astype(float) + c.OWN_CORRELATION_PRIOR)
        correlation = (self._with_parent + c.OWN_CORRELATION_PRIOR * usual) / (
            root * root.take(trees.partner, axis=-1)
        )
        return correlation * (started & ~trees.is_root)

    def correlations(
        self,
        period: int,
        of_classes: Floats,
        started: Mask,
        rows: Ints,
        variables: Ints | slice = slice(None),
    ) -> Floats:
        """(row, variable, variable), from the periods before `period`."""
        ages = (period - 1 - np.arange(_PERIODS)) % _PERIODS
        scores = self._recent[..., variables][:, rows].swapaxes(0, 1).astype(float)
        scores = scores.clip(-c.CORRELATED_REACH, c.CORRELATED_REACH)
        scores = on_grid(scores * np.sqrt(c.OWN_CORRELATION_DISCOUNT**ages)[:, None], 12)
        usual = of_classes[:, variables][..., variables].take(self._class[rows], axis=0)
        started = started[rows][:, variables]
        linked = (started[:, :, None] & started[:, None, :]) | np.eye(started.shape[1], dtype=bool)
        return correlations(scores.mT @ scores + c.OWN_CORRELATION_PRIOR * usual) * linked
