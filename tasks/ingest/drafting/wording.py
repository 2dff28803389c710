"""The text of a drafted survey file, with the comments that tell its reader what to check."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from ....config.survey import Pair
from ..reading.text import listed
from .roles import Roles

BoundsTable = dict[str, Pair | dict[str, Pair]]

_OPENING = (
    "# Drafted by `surveymend init`. All of it is proposed from the data: read it before relying on it."
)
_KEYS = "# The columns that say who answered, and for which period. A series is one unit in one group."
_CHAIN = """\
# The first variable is the base. Each other is modelled as a ratio to an earlier one (`per`): here,
# the one to which its ratio varies least. `decimals` is the precision that the returns have."""
_BOUNDS = """\
# A return whose ratio breaks its bounds is corrected. These are the range of ordinary ratios in the
# data, widened to what any unit reports steadily: replace them with what is physically possible.
# [0, inf] means no bounds."""
_VARIABLES = (
    "# `decimals` is the precision that the returns have. A value below zero is an error, unless `negative`."
)
_RULES = "# Sums that nearly all returns keep. A return that breaks one is corrected.\n[rules]"
_SOFT = """\
# Limits that nearly all returns keep, and some come close to. A return that breaks one is only flagged.
# Move those that must hold to [rules], and remove those that hold by chance.
[soft_rules]"""
_BY_GROUP = "# A group that is not listed here is refused, so add a line for a new one."
_NO_BOUNDS = "# Too few returns to propose bounds. Give them under [bounds], as in name = [lower, upper]."
_EDIT = """\
[edit]
# out_of_bounds = "impute"  # or "clip"
# incompatible = "flag"     # or "replace\""""
_INPUT = """\
# How the files are written. What is not set is worked out from each file, or asked for.
[input]"""
CHOOSE_A_RULE = """\
# Some rows have the same key. Correct the key or the data, or choose a rule:
# repeated = "sum"
# repeated = "last\""""


@dataclass(frozen=True)
class DraftVariable:
    name: str
    column: str
    per: str | None = None
    decimals: int | None = None
    negative: bool = False


@dataclass(frozen=True)
class Draft:
    name: str
    roles: Roles
    variables: Sequence[DraftVariable]
    settings: Sequence[str]
    """Lines of `[input]`."""
    bounds: BoundsTable = field(default_factory=dict)
    unused: Sequence[str] = ()
    frequency: str = "monthly"
    rules: dict[str, str] = field(default_factory=dict)
    soft_rules: dict[str, str] = field(default_factory=dict)
    tolerance: float = 0

    def text(self) -> str:
        keys = {"unit": self.roles.unit, "group": self.roles.group, "period": self.roles.period}
        keys["frequency"] = None if self.frequency == "monthly" else self.frequency
        unused = [f"# Columns not used: {listed(self.unused, 30)}"] if self.unused else []
        chain = [_variable(variable) for variable in self.variables]
        paragraphs = [
            [_OPENING, assignment("name", self.name)],
            [_KEYS, *(assignment(key, value) for key, value in keys.items() if value), *unused],
            [_CHAIN if self._all_are_ratios else _VARIABLES, *chain[0]],
            *chain[1:],
            *self._bounds(),
            *([[_RULES, *(assignment(*rule) for rule in self.rules.items())]] if self.rules else []),
            *([[_SOFT, *(assignment(*rule) for rule in self.soft_rules.items())]] if self.soft_rules else []),
            [_EDIT, *([assignment("tolerance", self.tolerance)] if self.tolerance else [])],
            [_INPUT, *self.settings],
        ]
        return "\n\n".join("\n".join(lines) for lines in paragraphs) + "\n"

    @property
    def _all_are_ratios(self) -> bool:
        return all(variable.per for variable in self.variables[1:])

    def _bounds(self) -> list[list[str]]:
        if not self.bounds:
            return [[_NO_BOUNDS]] if any(variable.per for variable in self.variables) else []
        ratio = {variable.name: f"  # {variable.name} / {variable.per}" for variable in self.variables}
        tables = [
            [f"[bounds.{_key(name)}]{ratio[name]}", *(assignment(*item) for item in pairs.items())]
            for name, pairs in self.bounds.items()
            if isinstance(pairs, dict)
        ]
        if tables:
            return [[_BOUNDS, _BY_GROUP, *tables[0]], *tables[1:]]
        return [[_BOUNDS, "[bounds]", *(assignment(*item) + ratio[item[0]] for item in self.bounds.items())]]


def _variable(variable: DraftVariable) -> list[str]:
    column = variable.column if variable.column != variable.name else None
    keys = {
        "column": column,
        "per": variable.per,
        "decimals": variable.decimals,
        "negative": variable.negative or None,
    }
    lines = [assignment(key, value) for key, value in keys.items() if value is not None]
    return [f"[variables.{_key(variable.name)}]", *lines]


def assignment(key: str, value: object) -> str:
    return f"{_key(key)} = {_toml(value)}"


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _toml(name)


def _toml(value: object) -> str:
    if isinstance(value, tuple):
        return _toml(value[0]) if len(value) == 1 else f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, dict):
        return f"{{ {', '.join(assignment(*item) for item in value.items())} }}"
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return "true" if value is True else f"{value:g}"
