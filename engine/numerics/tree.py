"""The trees of ratios that a survey declares. A variable that is measured per no other is a root."""

from functools import cache, cached_property

import numpy as np

from .arrays import Floats, Ints, Mask


class Trees:
    """Arrays are (..., variable). A parent comes before its children."""

    def __init__(self, parent: tuple[int, ...]) -> None:
        self.parent = parent
        """−1 for a root."""
        self.links = [(child, above) for child, above in enumerate(parent) if above >= 0]
        self.is_root: Mask = np.array(parent) < 0
        self.partner: Ints = np.where(self.is_root, np.arange(len(parent)), parent)
        """Each variable's parent; for a root, itself."""
        self.root: Ints = np.arange(len(parent))
        for child, above in self.links:
            self.root[child] = self.root[above]
        self.alone: Mask = np.bincount(self.root)[self.root] == 1
        """It is in no ratio."""

    @cached_property
    def path(self) -> Floats:
        """(variable, link); 1 where the link lies between the variable and its root, both included."""
        return self.along_paths(np.eye(len(self.parent))).T

    @property
    def stars(self) -> "Trees":
        """With every variable measured per its root."""
        return trees_of(tuple(np.where(self.is_root, -1, self.root).tolist()))

    def differences(self, logs: Floats) -> Floats:
        """Each less its parent's: from logs to log ratios."""
        ratios = logs.copy()
        for child, above in self.links:
            ratios[..., child] -= logs[..., above]
        return ratios

    def along_paths(self, ratios: Floats) -> Floats:
        """Each with all that are above it: from log ratios to logs."""
        logs = ratios.copy()
        for child, above in self.links:
            logs[..., child] += logs[..., above]
        return logs

    def over_subtrees(self, own: Floats) -> Floats:
        """Each with all that are below it."""
        sums = own.copy()
        for child, above in reversed(self.links):
            sums[..., above] += sums[..., child]
        return sums

    def any_above(self, mask: Mask) -> Mask:
        """It is set for the variable itself, or for one between that and its root."""
        return self.along_paths(mask)  # pyright: ignore[reportArgumentType, reportReturnType]

    def any_below(self, mask: Mask) -> Mask:
        """It is set for the variable itself, or for one in its subtree."""
        return self.over_subtrees(mask)  # pyright: ignore[reportArgumentType, reportReturnType]

    def any_in_tree(self, mask: Mask) -> Mask:
        return self.any_below(mask).take(self.root, axis=-1)


@cache
def trees_of(parent: tuple[int, ...]) -> Trees:
    return Trees(parent)
