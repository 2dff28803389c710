"""A survey's definition as arrays, for the groups that its data has."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...config.method import Model
from ...config.survey import Survey
from ..arrays import Floats, Ints
from ..editing.bounds import Bounds


@dataclass(frozen=True)
class Spec:
    variables: tuple[str, ...]
    groups: tuple[str | None, ...]
    parent: tuple[int, ...]
    """The variable that each is a ratio to; −1 for the base."""
    low: Floats
    """(group, variable); the lower bound on the ratio, 0 where there is none."""
    high: Floats
    """(group, variable); infinite where there is none."""
    step: Floats
    """(variable,); the reporting precision, 0 where none is set."""
    model: Model
    clip: bool
    replace: bool
    undo_slips: bool
    alpha: float
    close_after: int

    @classmethod
    def of(cls, survey: Survey, groups: Sequence[str | None]) -> "Spec":
        """`groups` is `[None]` for a survey without any."""
        names, edit, method = tuple(survey.variables), survey.edit, survey.model.method
        variables = survey.variables.values()
        limits = np.array([[survey.limits(name, group) for name in names] for group in groups], float)
        limits = limits.reshape(len(groups), len(names), 2)
        return cls(
            variables=names,
            groups=tuple(groups),
            parent=tuple(-1 if v.per is None else names.index(v.per) for v in variables),
            low=limits[..., 0],
            high=limits[..., 1],
            step=np.array([0.0 if v.decimals is None else 10.0**-v.decimals for v in variables]),
            model=survey.model,
            clip=(edit.out_of_bounds or ("clip" if method == "paper" else "impute")) == "clip",
            replace=edit.incompatible == "replace",
            undo_slips=method == "pooled" if edit.undo_slips is None else edit.undo_slips,
            alpha=edit.alpha,
            close_after=edit.close_after,
        )

    def bounds(self, group: Ints) -> Bounds:
        return Bounds(self.parent, self.low[group], self.high[group], self.step)
