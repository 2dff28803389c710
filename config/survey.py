"""The survey definition: its columns, its chain of variables and their bounds."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from pydantic import Field, PrivateAttr, field_validator, model_validator

from .calendar import MONTHLY, Calendar
from .errors import InputError, did_you_mean
from .input import Input
from .method import Dated, Edit, Model, check_method
from .production import Production
from .section import Section

Pair = tuple[float, float]
UNBOUNDED: Pair = (0.0, math.inf)
PERIODS_COVERED = "(periods covered)"
MOST_VARIABLES = 12  # error localization tries every subset of them


class Variable(Dated):
    """Its periods are those in which the question is asked."""

    per: str | None = None
    """The earlier variable that this one is a ratio to; unset for the base."""
    decimals: int | None = Field(default=None, ge=-9, le=9)
    column: str | None = None
    """Its name in the data, where that differs from the variable's."""
    count: bool | None = None
    """Whether the base is a count. Unset: it is if it has no decimals."""
    stock: bool = False
    """A level at one time, which a running total or a return for several periods does not add up."""


class Survey(Section):
    """A validated survey file. Get one from `load_survey`."""

    name: str = "Survey"
    unit: str | tuple[str, ...]
    group: str | None = None
    period: str | tuple[str, str]
    variables: dict[str, Variable]
    bounds: dict[str, Pair | dict[str, Pair]] = Field(default_factory=dict)
    edit: Edit = Edit()
    model: Model = Model()
    input: Input = Input()
    production: Production = Production()
    _folder: Path = PrivateAttr(default=Path())

    def found_in(self, folder: Path) -> Self:
        self._folder = folder
        return self

    def beside(self, path: str) -> Path:
        """A path that the survey file gives, which is relative to that file."""
        return self._folder / Path(path).expanduser()

    @property
    def calendar(self) -> Calendar:
        return MONTHLY

    @property
    def measures(self) -> dict[str, Variable]:
        """All the numbers that a return has: the variables, and then what only describes them."""
        column = self.input.periods_covered
        return self.variables | ({PERIODS_COVERED: Variable(decimals=0, column=column)} if column else {})

    @property
    def base_is_count(self) -> bool:
        base = next(iter(self.variables.values()))
        return base.decimals == 0 if base.count is None else base.count

    @property
    def bounded_groups(self) -> tuple[str, ...] | None:
        """The only groups allowed in the data, or None when no bound is given by group."""
        tables = [table for table in self.bounds.values() if isinstance(table, dict)]
        return tuple(sorted(tables[0])) if tables else None

    def limits(self, variable: str, group: str | None) -> Pair:
        """The bounds on `variable`'s ratio in `group`."""
        given = self.bounds.get(variable, UNBOUNDED)
        return given[group or ""] if isinstance(given, dict) else given

    def asking_from(self, first_periods: Mapping[str, int]) -> "Survey":
        """This survey with a first period for those of the named variables that have none."""
        dated = {
            name: variable.model_copy(update={"first": self.calendar.label(first_periods[name])})
            for name, variable in self.variables.items()
            if name in first_periods and variable.first is None
        }
        return self.model_copy(update={"variables": self.variables | dated})

    def with_method(self, method: str | None) -> "Survey":
        """This survey under another imputation method; None keeps its own."""
        if method is None:
            return self
        model = self.model.model_copy(update={"method": check_method(method)})
        return self.model_copy(update={"model": model})

    @field_validator("unit", "period", mode="before")
    @classmethod
    def _check_columns(cls, given: Any) -> Any:
        names = [given] if isinstance(given, str) else given
        if not (isinstance(names, list | tuple) and names and all(isinstance(n, str) and n for n in names)):
            raise ValueError("give the column's name in quotes, or a list of names.")
        return names[0] if len(names) == 1 else tuple(names)

    @field_validator("variables")
    @classmethod
    def _check_chain(cls, variables: dict[str, Variable]) -> dict[str, Variable]:
        names = list(variables)
        if not 1 <= len(names) <= MOST_VARIABLES:
            raise ValueError(f"{len(names)} variables are given. Give 1 to {MOST_VARIABLES}.")
        if variables[names[0]].per is not None:
            raise ValueError(f'"{names[0]}" comes first, so it is the base. Remove its "per".')
        for place, name in enumerate(names[1:], start=1):
            per = variables[name].per
            if per is None:
                raise ValueError(f'"{name}" must be a ratio to an earlier variable. Add per = "{names[0]}".')
            if per not in names[:place]:
                hint = did_you_mean(per, names[:place])
                raise ValueError(f'"{name}" has per = "{per}", which is not an earlier variable.{hint}')
        return variables

    @field_validator("bounds", mode="before")
    @classmethod
    def _check_pairs(cls, bounds: Any) -> Any:
        for name, given in bounds.items() if isinstance(bounds, dict) else ():
            if isinstance(given, dict) and given:
                for group, pair in given.items():
                    _check_pair(f"{name}.{group}", pair)
            else:
                _check_pair(name, given)
        return bounds

    @model_validator(mode="after")
    def _check_declarations(self) -> Self:
        calendar, (base, *ratios) = self.calendar, self.variables
        if self.edit.year_starts > calendar.per_year:
            raise ValueError(f"edit.year_starts: give a {calendar.noun} from 1 to {calendar.per_year}.")
        if counts := [name for name in ratios if self.variables[name].count is not None]:
            raise ValueError(f'variables.{counts[0]}: "count" is a setting of the base. Remove it.')
        if self.variables[base].count and self.variables[base].decimals != 0:
            raise ValueError(f"variables.{base}: a count is a whole number. Add decimals = 0.")
        return self

    @model_validator(mode="after")
    def _check_periods(self) -> Self:
        base = next(iter(self.variables))
        if self.variables[base].first or self.variables[base].last:
            raise ValueError(f'variables.{base}: the base is asked in every period. Remove "from" and "to".')
        dated: dict[str, Dated] = {f"variables.{name}": variable for name, variable in self.variables.items()}
        dated |= {f"model.interventions.{place}": each for place, each in enumerate(self.model.interventions)}
        for key, each in dated.items():
            try:
                each.periods(self.calendar)
            except InputError as error:
                raise ValueError(f"{key}: {error}") from None
        return self

    @model_validator(mode="after")
    def _check_bounds(self) -> Self:
        base, *ratios = self.variables
        by_group = {name: table for name, table in self.bounds.items() if isinstance(table, dict)}
        for name in self.bounds:
            if name == base:
                raise ValueError(f'bounds.{name}: bounds are on ratios, and "{name}" is the base. Remove it.')
            if name not in ratios:
                raise ValueError(f'bounds.{name}: there is no variable "{name}".{did_you_mean(name, ratios)}')
        groups = {group for table in by_group.values() for group in table}
        for name, table in by_group.items():
            if self.group is None:
                raise ValueError(f'bounds.{name}: is given by group. Add group = "<column>" at the top.')
            if absent := sorted(groups - set(table)):
                raise ValueError(
                    f'bounds.{name}: group "{absent[0]}" has bounds on another variable but none here. '
                    "Add a pair for it; [0, inf] means no bounds."
                )
        return self


def _check_pair(place: str, pair: Any) -> None:
    numbers = isinstance(pair, list | tuple) and all(
        isinstance(end, int | float) and not isinstance(end, bool) for end in pair
    )
    if not numbers or len(pair) != 2:
        raise ValueError(
            f"{place} is {pair!r}. Give two numbers, as in [250, 550], or a pair for each group."
        )
    if not 0 <= pair[0] < pair[1]:
        raise ValueError(f"{place} is {list(pair)}. Give [lower, upper] with 0 ≤ lower < upper.")
