"""All of a survey's rules, for any group and period."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...config.rules import Rule
from ...config.survey import Survey
from ..arrays import Floats, Ints, Mask
from .linear.system import RuleSystem


class Rulebook:
    """A rule applies in the periods that ask for all its variables."""

    def __init__(self, survey: Survey, groups: Sequence[str | None], step: Floats) -> None:
        self._variables, self._step, self._tolerance = tuple(survey.variables), step, survey.edit.tolerance
        self._written = survey.written_rules()
        by_group = [
            survey.implied_rules(group) for group in (groups if survey.bounded_groups else groups[:1])
        ]
        kinds: dict[tuple[Rule, ...], int] = {}
        self._of_group = np.resize([kinds.setdefault(rules, len(kinds)) for rules in by_group], len(groups))
        self._implied = list(kinds)
        every = {
            rule.name: rule.kind != "soft" for rules in (self._written, *self._implied) for rule in rules
        }
        self.names, self.hard = list(every), list(every.values())
        self._systems: dict[tuple[int, bytes, bool], RuleSystem] = {}

    def systems(self, group: Ints, asked: Mask, soft: bool = False) -> Iterator[tuple[Ints, RuleSystem]]:
        """The places in `group` that have the same hard rules, or soft ones, each with those rules."""
        kinds = self._of_group[group]
        for kind in np.unique(kinds).tolist():
            if (key := (kind, asked.tobytes(), soft)) not in self._systems:
                names = {name for name, is_asked in zip(self._variables, asked, strict=True) if is_asked}
                rules = [r for r in (*self._written, *self._implied[kind]) if r.variables <= names]
                rules = [rule for rule in rules if (rule.kind == "soft") == soft]
                self._systems[key] = RuleSystem(rules, self._variables, self._step, self._tolerance)
            yield np.flatnonzero(kinds == kind), self._systems[key]

    def numbers(self, rules: Sequence[Rule]) -> Ints:
        """Their places in `names`."""
        place = {name: number for number, name in enumerate(self.names)}
        return np.array([place[rule.name] for rule in rules], int)

    def hold(self, values: Floats, group: Ints, asked: Mask) -> Mask:
        """Whether each return keeps the hard rules that can be tested on it."""
        holds = np.ones(len(values), bool)
        for rows, system in self.systems(group, asked):
            holds[rows] = ~system.failures(values[rows]).any(axis=1)
        return holds

    def counts(self, values: Floats, group: Ints, asked: Mask) -> Ints:
        """(name, 3); the returns that pass it, fail it, or lack a value to test it with."""
        counts = np.zeros((len(self.names), 3), int)
        for rows, system in (*self.systems(group, asked), *self.systems(group, asked, soft=True)):
            numbers, (passes, fails) = self.numbers(system.rules), system.outcomes(values[rows])
            starts = np.flatnonzero(np.diff(numbers, prepend=-1))  # a ratio's two bounds have one name
            if len(starts):
                passed = np.logical_and.reduceat(passes, starts, axis=1).sum(axis=0)
                failed = np.logical_or.reduceat(fails, starts, axis=1).sum(axis=0)
                counts[numbers[starts]] += np.c_[passed, failed, len(rows) - passed - failed]
        return counts
