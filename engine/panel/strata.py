"""The survey, its parent classes and its groups, of which each level borrows from the one above."""

from collections.abc import Sequence

import numpy as np

from ...config.survey import Survey
from ..numerics.arrays import Floats, Ints, Mask


class Strata:
    """They are the rows of a fit: the survey, any parent classes, and then the groups.

    Arrays are (row, …) or (group, …). Without parent classes, the survey is the one class.
    """

    def __init__(self, survey: Survey, groups: Sequence[str | None]) -> None:
        self.groups = list(groups)
        given = survey.parent_classes(groups)
        parents, self._has_classes = given or [""] * len(groups), given is not None
        self.classes = sorted(set(parents))
        self.class_of: Ints = np.searchsorted(self.classes, parents)
        """(group,); a place in `classes`."""
        first_group = 1 + self._has_classes * len(self.classes)
        self.of_groups = slice(first_group, first_group + len(groups))
        self._levels = [slice(1, first_group), self.of_groups]
        self.above: Ints = np.append(np.zeros(first_group, int), (self.class_of + 1) * self._has_classes)
        """(row,); the row that each borrows from. The survey's is its own."""

    @property
    def names(self) -> list[tuple[str, str | None]]:
        classes = [("class", name) for name in self.classes if self._has_classes]
        return [("survey", None), *classes, *(("group", name) for name in self.groups)]

    def summed(self, of_groups: Floats, axis: int = 0) -> Floats:
        """From the groups' sums along an axis, those of every row."""
        shape = list(of_groups.shape)
        shape[axis] = len(self.above)
        summed = np.empty(shape)
        rows, of_groups = summed.swapaxes(0, axis), of_groups.swapaxes(0, axis)
        rows[self.of_groups], rows[0] = of_groups, of_groups.sum(axis=0)
        if self._has_classes:
            order = np.argsort(self.class_of, kind="stable")
            starts = np.searchsorted(self.class_of[order], np.arange(len(self.classes)))
            rows[self._levels[0]] = np.add.reduceat(of_groups[order], starts)
        return summed

    def shrunk(self, own: Floats, weight: Floats | Mask) -> Floats:
        """Each row's own figure by its `weight`, and for the rest that of the row above, itself shrunk."""
        blended, weight = own.copy(), weight + np.zeros(own.shape)
        for rows in self._levels:
            above = blended[self.above[rows]]
            mixed = np.where(weight[rows] > 0, above + (own[rows] - above) * weight[rows], above)
            blended[rows] = np.where(weight[rows] == 1, own[rows], mixed)
        return blended

    def or_class(self, own: Floats, enough: Mask) -> Floats:
        """(group, …); a group's own figure where it has `enough` returns, and else its parent class's.

        It is for levels, which unlike changes say nothing from one class to another."""
        from_class = own[self.above[self.of_groups]] if self._has_classes else own[self.of_groups]
        return np.where(enough[self.of_groups], own[self.of_groups], from_class)
