"""A survey's definition as arrays, for the groups that its data has."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...config.calendar import Calendar
from ...config.method import Edit, Model
from ...config.survey import Survey
from ..numerics.arrays import Floats, Ints, Mask
from ..numerics.scales import Scale
from ..numerics.tree import Trees, trees_of
from ..rules.bounds import Bounds
from ..rules.edits import Edits
from ..rules.rulebook import Rulebook
from .strata import Strata


@dataclass(frozen=True)
class Spec:
    variables: tuple[str, ...]
    auxiliaries: tuple[str, ...]
    groups: tuple[str | None, ...]
    strata: Strata
    calendar: Calendar
    trees: Trees
    """Of the ratios that are declared, but for those of values that may be negative, and those with no
    bounds whose parent is not always asked."""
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
    counted: Mask
    """(variable,), like the rest; a base of ratios that is a count."""
    signed: Mask
    bounded: Mask
    """Its ratio has bounds in some group."""
    weights: Mask
    """Its unit of measure is one of weight."""
    unitless: Mask
    """It has no declared unit of measure."""
    reliability: Floats
    rulebook: Rulebook
    edit: Edit
    model: Model

    @classmethod
    def of(cls, survey: Survey, groups: Sequence[str | None]) -> "Spec":
        """`groups` is `[None]` for a survey without any."""
        names, variables = tuple(survey.variables), survey.variables.values()
        limits = np.array([[survey.limits(name, group) for name in names] for group in groups], float)
        limits = limits.reshape(len(groups), len(names), 2)
        step = np.array([0.0 if v.decimals is None else 10.0**-v.decimals for v in variables])
        signed = np.array([v.negative for v in variables])
        per = [-1 if v.per is None else names.index(v.per) for v in variables]
        asked = tuple(v.periods(survey.calendar) for v in variables)

        def is_forecast_as_ratio(child: int, above: int) -> bool:
            always_there = asked[above].start <= asked[child].start and asked[above].stop >= asked[child].stop
            return not (signed[child] or signed[above]) and (always_there or names[child] in survey.bounds)

        trees = trees_of(
            tuple(above if is_forecast_as_ratio(k, above) else -1 for k, above in enumerate(per))
        )
        return cls(
            variables=names,
            auxiliaries=tuple(survey.auxiliaries),
            groups=tuple(groups),
            strata=Strata(survey, groups),
            calendar=survey.calendar,
            trees=trees,
            low=limits[..., 0],
            high=limits[..., 1],
            step=step,
            stock=np.array([v.stock for v in variables]),
            asked=asked,
            counted=np.array([v.is_count for v in variables]) & trees.is_root & ~trees.alone,
            signed=signed,
            bounded=np.array([name in survey.bounds for name in names]),
            weights=np.array([v.is_weight for v in variables]),
            unitless=np.array([v.unit is None for v in variables]),
            reliability=np.array([v.reliability for v in variables]),
            rulebook=Rulebook(survey, groups, step),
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
        bounds = self.bounds(group)
        each = zip(values, self.is_asked(periods), strict=True)
        return np.array([Edits(self.rulebook, bounds, group, asked).hold(returns) for returns, asked in each])

    def bounds(self, group: Ints) -> Bounds:
        low, high = self.low.take(group, axis=0), self.high.take(group, axis=0)
        return Bounds(self.trees, low, high, self.step, self.signed, self.counted)

    def edits(self, group: Ints, asked: Mask) -> Edits:
        return Edits(self.rulebook, self.bounds(group), group, asked)

    def scale(self, count: int) -> Scale:
        """Log ratios along the survey's own trees, for so many returns."""
        return Scale.plain(self.trees, self.signed, count)
