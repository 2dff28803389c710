"""The survey definition: its columns, its variables, and their bounds and rules."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, PrivateAttr, ValidationInfo, field_validator, model_validator
from pydantic.json_schema import SkipJsonSchema

from .calendar import CALENDARS, Calendar
from .errors import InputError, did_you_mean
from .input import Input
from .method import Dated, Edit, Model, check_method
from .production import Production
from .rule_checks import Fault, Precision, first_fault
from .rules import Rule, bound_rules, parse_rule, sign_rule
from .section import Section

Pair = tuple[float, float]
UNBOUNDED: Pair = (0.0, math.inf)
PERIODS_COVERED = "(periods covered)"
RECORDED = "recorded"  # the context in which a survey file that a run has kept is validated
MOST_VARIABLES, MOST_RULES, MOST_AUXILIARIES = 200, 300, 10
MOST_CLASSES_BY_BOUNDS = 20  # each class has regressions of its own, which cost time and memory
_WEIGHT = re.compile(
    r"\b(kgs?|kilos?|kilogram(me)?s?|g|gram(me)?s?|k?t|tons?|tonnes?|quintals?|cwt|lbs?|pounds weight)$",
    re.IGNORECASE,
)
_SHORT_FORM = 5  # variables
_KEYS_OF_AN_AUXILIARY = {"auxiliary", "column", "decimals", "label", "unit"}


class Variable(Dated):
    """Its periods are those in which the question is asked."""

    per: str | None = None
    """The earlier variable that this one is a ratio to; unset for a base."""
    decimals: int | None = Field(default=None, ge=-9, le=9)
    column: str | None = None
    """Its name in the data, where that differs from the variable's."""
    label: str | None = None
    unit: str | None = None
    """Of measure. Only a variable in a unit of weight can be found to be in pounds for kilograms."""
    count: bool | None = None
    """Whether a base is a count. Unset: it is if it has no decimals."""
    stock: bool = False
    """A level at one time, which a running total or a return for several periods does not add up."""
    negative: bool = False
    reliability: float = Field(default=1, gt=0, le=1e6)
    """The weight of changing it: one with 2 is changed about as reluctantly as two with 1."""
    auxiliary: bool = False
    """A predictor, which is never edited, imputed or published."""

    @property
    def is_count(self) -> bool:
        return self.decimals == 0 if self.count is None else self.count

    @property
    def is_weight(self) -> bool:
        return bool(_WEIGHT.search((self.unit or "").strip()))

    @model_validator(mode="after")
    def _check_auxiliary(self) -> Self:
        unused = self.model_dump(by_alias=True, exclude_defaults=True).keys() - _KEYS_OF_AN_AUXILIARY
        if self.auxiliary and unused:
            raise ValueError(
                f'an auxiliary variable is never edited, so it has no "{min(unused)}". Remove it.'
            )
        return self


class Survey(Section):
    """A validated survey file. Get one from `load_survey`."""

    name: str = "Survey"
    unit: str | tuple[str, ...]
    group: str | None = None
    period: str | tuple[str, str]
    frequency: Literal["weekly", "monthly", "quarterly", "annual"] = "monthly"
    variables: dict[str, Variable]
    """Those that are published."""
    auxiliaries: SkipJsonSchema[dict[str, Variable]] = Field(default_factory=dict)
    """A survey file lists them among its variables."""
    bounds: dict[str, Pair | dict[str, Pair]] = Field(default_factory=dict)
    rules: dict[str, str] = Field(default_factory=dict)
    soft_rules: dict[str, str] = Field(default_factory=dict)
    """A return that breaks one is flagged, and not changed."""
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
        return CALENDARS[self.frequency]

    @property
    def is_short(self) -> bool:
        """Pages and lists can show all of a return's values."""
        return len(self.variables) <= _SHORT_FORM

    def title(self, name: str) -> str:
        """A variable as pages show it: Carcass weight (kg). One that has been dropped keeps its name."""
        variable = self.variables.get(name, Variable())
        return (variable.label or name) + (f" ({variable.unit})" if variable.unit else "")

    def written_rules(self) -> tuple[Rule, ...]:
        """Those of `[rules]`, and then of `[soft_rules]`."""
        parsed = []
        for table, soft in (("rules", False), ("soft_rules", True)):
            for name, text in getattr(self, table).items():
                try:
                    parsed.append(parse_rule(name, text, self.variables, soft))
                except ValueError as error:
                    raise InputError(f'{table}.{name} = "{text}": {error}') from None
        return tuple(parsed)

    def implied_rules(self, group: str | None) -> tuple[Rule, ...]:
        """A group's bounds, and the signs."""
        ratios = [(name, variable.per) for name, variable in self.variables.items() if variable.per]
        bounds = [rule for name, per in ratios for rule in bound_rules(name, per, *self.limits(name, group))]
        return (*bounds, *(sign_rule(name) for name, each in self.variables.items() if not each.negative))

    def hard_rules(self, group: str | None) -> tuple[Rule, ...]:
        return (*(rule for rule in self.written_rules() if rule.kind == "rule"), *self.implied_rules(group))

    @property
    def measures(self) -> dict[str, Variable]:
        """All the numbers that a return has: the variables, and then what only describes them."""
        column = self.input.periods_covered
        covered = {PERIODS_COVERED: Variable(decimals=0, column=column)} if column else {}
        return self.variables | self.auxiliaries | covered

    @property
    def auxiliary_places(self) -> slice:
        """Among the `measures`."""
        return slice(len(self.variables), len(self.variables) + len(self.auxiliaries))

    @property
    def size_column(self) -> str | None:
        """The register's, if that is what values are constructed from."""
        return None if self.model.size in self.auxiliaries else self.model.size

    @property
    def bounded_groups(self) -> tuple[str, ...] | None:
        """The only groups allowed in the data, or None when no bound is given by group."""
        tables = [table for table in self.bounds.values() if isinstance(table, dict)]
        return tuple(sorted(tables[0])) if tables else None

    def limits(self, variable: str, group: str | None) -> Pair:
        """The bounds on `variable`'s ratio in `group`."""
        given = self.bounds.get(variable, UNBOUNDED)
        return given[group or ""] if isinstance(given, dict) else given

    def parent_classes(self, groups: Sequence[str | None]) -> list[str] | None:
        """That of each group, where "" is the class of those that have none; None if there are no classes.

        Unless the survey file says otherwise, groups with the same bounds are a class."""
        rule, names = self.model.parent_class, [group or "" for group in groups]
        if isinstance(rule, str):
            return [name.rpartition(rule)[0].strip() for name in names]
        if isinstance(rule, int):
            return [name[:rule] for name in names]
        if rule is not None:
            class_of = {group: name for name, members in rule.items() for group in members}
        else:
            class_of = {
                g: str([self.limits(v, g) for v in self.variables]) for g in self.bounded_groups or ()
            }
            if not 1 < len(set(class_of.values())) <= MOST_CLASSES_BY_BOUNDS:
                return None
        return [class_of.get(name, "") for name in names]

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

    @model_validator(mode="before")
    @classmethod
    def _set_auxiliaries_apart(cls, given: Any) -> Any:
        if not (isinstance(given, dict) and isinstance(listed := given.get("variables"), dict)):
            return given
        if "auxiliaries" in given:
            raise ValueError('unknown key "auxiliaries". List them under [variables], with auxiliary = true.')
        found = {name: v for name, v in listed.items() if isinstance(v, dict) and v.get("auxiliary") is True}
        if len(found) > MOST_AUXILIARIES:
            raise ValueError(
                f"variables: {len(found)} are auxiliary. Keep the {MOST_AUXILIARIES} that say most."
            )
        for name, variable in listed.items():
            if isinstance(variable, dict) and variable.get("per") in list(found):
                raise ValueError(f'variables.{name}: "per" names an auxiliary variable. Remove "per".')
        published = {name: variable for name, variable in listed.items() if name not in found}
        return given | {"variables": published, "auxiliaries": found} if found else given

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
            if per is not None and per not in names[:place]:
                hint = did_you_mean(per, names[:place])
                raise ValueError(f'"{name}" has per = "{per}", which is not an earlier variable.{hint}')
        return variables

    @model_validator(mode="after")
    def _check_rules(self) -> Self:
        if (count := len(self.rules) + len(self.soft_rules)) > MOST_RULES:
            raise ValueError(
                f"{count} rules are given. Give at most {MOST_RULES}, or split the questionnaire."
            )
        if twice := sorted(self.rules.keys() & self.soft_rules.keys()):
            raise ValueError(f'"{twice[0]}" names both a rule and a soft rule. Rename one.')
        if self.input.blank == "zero" and self.production.late_returns == "merge":
            raise ValueError('input.blank = "zero" leaves no blanks for late_returns = "merge". Remove one.')
        if self.input.across and len(self.variables) > 1 and not self.input.variable_column:
            raise ValueError(
                "input.across: with several variables, say which row or column names them. Add "
                'variable_column, and value_column = "value".'
            )
        self.written_rules()
        return self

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
        calendar = self.calendar
        if self.edit.year_starts > calendar.per_year:
            raise ValueError(f"edit.year_starts: give a {calendar.noun} from 1 to {calendar.per_year}.")
        for name, variable in self.variables.items():
            if variable.per and variable.count is not None:
                raise ValueError(f'variables.{name}: "count" is a setting of a base. Remove it.')
            if variable.count and variable.decimals != 0:
                raise ValueError(f"variables.{name}: a count is a whole number. Add decimals = 0.")
        if self.model.size in self.variables:
            raise ValueError(
                f'model.size: "{self.model.size}" is reported, so a silent unit has none. Name a column of '
                "the register, or an auxiliary variable."
            )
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
            if name in self.variables and self.variables[name].per is None:
                which = "the" if name == base else "a"
                raise ValueError(
                    f'bounds.{name}: bounds are on ratios, and "{name}" is {which} base. Remove it.'
                )
            if name not in ratios:
                raise ValueError(f'bounds.{name}: there is no variable "{name}".{did_you_mean(name, ratios)}')
            if self.variables[name].negative or self.variables[str(self.variables[name].per)].negative:
                raise ValueError(
                    f"bounds.{name}: a ratio of values that may be negative has none. Use [rules]."
                )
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

    @model_validator(mode="after")
    def _check_consistency(self, info: ValidationInfo) -> Self:
        if info.context != RECORDED and (fault := self.rule_fault()) and fault.is_certain:
            raise ValueError(f"rules: {fault.message}")
        return self

    def rule_fault(self) -> Fault | None:
        """That no return can keep the hard rules, or that the check could not tell."""
        if not self.rules:
            return None
        by_group = {group: self.hard_rules(group) for group in self.bounded_groups or [None]}
        return first_fault(by_group, self.precision)

    @property
    def precision(self) -> Precision:
        decimals = tuple((name, variable.decimals) for name, variable in self.variables.items())
        return Precision(decimals, self.edit.tolerance)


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
