"""A survey's definition as arrays, for the groups that its data has."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...config.calendar import Calendar
from ...config.method import Edit, Model
from ...config.survey import Survey
from ..arrays import Floats, Ints, Mask
from ..rules.bounds import Bounds
from ..rules.rulebook import Rulebook
from .strata import Strata


@dataclass(frozen=True)
class Spec:
    variables: tuple[str, ...]
    auxiliaries: tuple[str, ...]
    groups: tuple[str | None, ...]
    strata: Strata
    calendar: Calendar
    parent: tuple[int, ...]
    """The variable that each is a ratio to; −1 for a base."""
    low: Floats
    """(group, variable); the lower bound on the ratio, 0 where there is none."""
    high: Floats
    """(group, variable); infinite where there is none."""
    step: Floats
    """(variable,); the reporting precision, 0 where none is set."""
    stock: Mask
    """(variable,); it is not summed over periods."""
    asked: tuple[range, ...]
    """The periods in which each variable is asked."""
    counted: bool
    """The base is a count."""
    signed: Mask
    reliability: Floats
    rulebook: Rulebook
    is_chain: bool
    edit: Edit
    model: Model

    @classmethod
    def of(cls, survey: Survey, groups: Sequence[str | None]) -> "Spec":
        """`groups` is `[None]` for a survey without any."""
        names, variables = tuple(survey.variables), survey.variables.values()
        limits = np.array([[survey.limits(name, group) for name in names] for group in groups], float)
        limits = limits.reshape(len(groups), len(names), 2)
        step = np.array([0.0 if v.decimals is None else 10.0**-v.decimals for v in variables])
        return cls(
            variables=names,
            auxiliaries=tuple(survey.auxiliaries),
            groups=tuple(groups),
            strata=Strata(survey, groups),
            calendar=survey.calendar,
            parent=tuple(-1 if v.per is None else names.index(v.per) for v in variables),
            low=limits[..., 0],
            high=limits[..., 1],
            step=step,
            stock=np.array([v.stock for v in variables]),
            asked=tuple(v.periods(survey.calendar) for v in variables),
            counted=survey.base_is_count,
            signed=np.array([v.negative for v in variables]),
            reliability=np.array([v.reliability for v in variables]),
            rulebook=Rulebook(survey, groups, step),
            is_chain=survey.is_chain,
            edit=survey.edit,
            model=survey.model,
        )

    @property
    def width(self) -> int:
        return len(self.variables)

    def is_asked(self, periods: range) -> Mask:
        """(period, variable)."""
        each = np.array(periods)
        return np.column_stack([(each >= asked.start) & (each < asked.stop) for asked in self.asked])

    def hold(self, values: Floats, group: Ints, periods: range) -> Mask:
        """(period, series); whether each return (period, series, variable) keeps the hard edits."""
        if self.is_chain:
            return self.bounds(group).hold(values)
        each = zip(values, self.is_asked(periods), strict=True)
        return np.array([self.rulebook.hold(returns, group, asked) for returns, asked in each])

    def bounds(self, group: Ints) -> Bounds:
        low, high = self.low.take(group, axis=0), self.high.take(group, axis=0)
        return Bounds(self.parent, low, high, self.step, self.counted)
