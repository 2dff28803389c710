"""The hard edits of some returns in one period: their bounds and signs, and the rules that are written."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..numerics.arrays import Floats, Ints, Mask, rows_of, some
from .bounds import Bounds
from .linear.system import RuleSystem
from .rulebook import Rulebook


@dataclass(frozen=True)
class Edits:
    """Values are (return, variable). Bounds differ by group, and are tested for all groups at once."""

    rulebook: Rulebook
    bounds: Bounds
    group: Ints
    asked: Mask
    """(variable,)."""

    def __getitem__(self, rows: Ints | Mask) -> "Edits":
        return replace(self, bounds=self.bounds[rows], group=rows_of(self.group, rows))

    @cached_property
    def written(self) -> RuleSystem | None:
        """With the signs; None where no rule is written."""
        return self.rulebook.written(self.asked)

    @property
    def in_a_sum(self) -> Mask:
        """(variable,)."""
        return self.written.in_a_sum if self.written else np.zeros(len(self.asked), bool)

    @property
    def in_a_rule(self) -> Mask:
        """(variable,); in a written one."""
        if (system := self.written) is None:
            return np.zeros(len(self.asked), bool)
        return some(system.in_rule[[rule.kind == "rule" for rule in system.rules]].T)

    def systems(self) -> Iterator[tuple[Ints, RuleSystem]]:
        """The returns that have the same bounds, each with all its edits as rows of a matrix."""
        return self.rulebook.systems(self.group, self.asked)

    def hold(self, values: Floats) -> Mask:
        """(return,); as far as they can be tested."""
        holds = self.bounds.hold(values)
        return holds & ~self.written.fails(values) if self.written else holds

    def broken(self, values: Floats, play: Floats | None = None) -> Mask:
        """The values that stand in a broken edit. Each may be off by `play`, beyond its rounding."""
        broken = self.bounds.broken(values, 0.0 if play is None else play)
        if (system := self.written) is None:
            return broken
        failures = system.failures(values)
        if play is not None and len(rows := np.flatnonzero(some(failures))):
            sums = system.sums(values[rows])
            excess = np.maximum(sums - system.high, system.low - sums) - system.slack
            forgiven = (excess <= np.einsum("nk,rk->nr", play[rows], np.abs(system.matrix))) & (
                system.slack > 0
            )
            failures[rows] &= ~system.by_rule(forgiven)
        return broken | (failures.astype(np.float32) @ system.in_rule > 0)
