"""The `[edit]` and `[model]` tables: the settings that change the numbers."""

from collections import Counter
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from .calendar import Calendar
from .errors import InputError, did_you_mean
from .section import Section

METHODS = {
    "pooled": "surveymend.engine.forecasters.pooled:Pooled",
    "paper": "surveymend.engine.forecasters.paper:Paper",
    "carry-forward": "surveymend.engine.forecasters.office:CarryForward",
    "ratio-of-means": "surveymend.engine.forecasters.office:RatioOfMeans",
    "year-ago": "surveymend.engine.forecasters.office:YearAgo",
    "ons-ratio-of-means": "surveymend.engine.forecasters.ons:RatioOfMeans",
    "ons-mean-of-ratios": "surveymend.engine.forecasters.ons:MeanOfRatios",
}
"""The registry: each method's name, and its class. It is here so that a survey file can be checked, and an
unknown method refused, without loading the engine."""


class Edit(Section):
    out_of_bounds: Literal["impute", "clip"] | None = None
    """Unset: as the method has it."""
    incompatible: Literal["flag", "replace"] = "flag"
    tolerance: float = Field(default=0, ge=0, allow_inf_nan=False)
    """By how much a rule may be off, on top of half a rounding step for each term."""
    alpha: float = Field(default=0.01, gt=0, lt=1)
    undo_slips: bool | None = None
    """Unset: as the method has it."""
    close_after: int = Field(default=6, ge=1)
    """Silent periods that are imputed before a unit that no register lists counts as closed."""
    running_totals: bool | tuple[str, ...] = False
    """All units, or those listed, report the year so far."""
    year_starts: int = Field(default=1, ge=1)
    """The period of the year in which running totals start again."""


class Dated(Section):
    """It holds from `from` to `to`; an end that is unset is open."""

    first: str | None = Field(default=None, alias="from")
    last: str | None = Field(default=None, alias="to")

    def periods(self, calendar: Calendar) -> range:
        last = calendar.all_periods[-1] if self.last is None else calendar.parse(self.last, "to")
        first = calendar.all_periods[0] if self.first is None else calendar.parse(self.first, "from")
        periods = range(first, last + 1)
        if not periods:
            raise InputError(f'"to" ({self.last}) is before "from" ({self.first}). Swap them.')
        return periods


class Intervention(Dated):
    """A dummy variable that is 1 in its periods."""

    name: str

    @model_validator(mode="after")
    def _check_start(self) -> Self:
        if self.first is None:
            raise ValueError('"from" is missing. Add it.')
        return self


class Model(Section):
    """The settings after `method` are for the methods that say that they read them."""

    method: str = "pooled"
    parent_class: int | str | dict[str, tuple[str, ...]] | None = None
    """What a group borrows from: its name's first so many characters, its name up to the last such
    separator, or the class that lists it."""
    order: int = Field(default=3, ge=1, le=12)
    seasonal: bool = True
    interventions: tuple[Intervention, ...] = ()
    construction: bool = False
    """Estimate the units that the register expects, and that have never answered."""
    size: str | None = None
    """What values are constructed from: an auxiliary variable, or else a column of the register."""
    # The ONS methods' own, under the names that their library gives them.
    include_zeros: bool = False
    lower_trim: float = Field(default=0, ge=0, le=50)
    upper_trim: float = Field(default=0, ge=0, le=50)
    trim_threshold: int = Field(default=0, ge=0)
    weight: float = Field(default=1, ge=0, le=1)
    weight_periodicity_multiplier: int | None = Field(default=None, ge=1, le=106)
    """Unset: a year."""

    @field_validator("method")
    @classmethod
    def _check_method(cls, name: str) -> str:
        return check_method(name)

    @field_validator("parent_class", mode="before")
    @classmethod
    def _check_parent_class(cls, given: object) -> object:
        if isinstance(given, dict) and all(isinstance(groups, list | tuple) for groups in given.values()):
            listed = {name: tuple(map(str, groups)) for name, groups in given.items()}
            counts = Counter(group for groups in listed.values() for group in groups)
            if twice := [group for group, count in counts.items() if count > 1]:
                raise ValueError(f'the group "{twice[0]}" is listed twice. Keep it in one class.')
            return listed
        if given is None or (isinstance(given, str) and given) or (type(given) is int and given > 0):
            return given
        raise ValueError(
            'give a number of leading characters, a separator such as "-", or each class with its groups, '
            'as in { food = ["10", "11"] }.'
        )


def check_method(name: str) -> str:
    if name not in METHODS:
        raise InputError(f'There is no method "{name}".{did_you_mean(name, METHODS)}')
    return name
