"""All of a survey's rules, for any group and period."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...config.rules import Rule
from ...config.survey import Survey
from ..numerics.arrays import Floats, Ints, Mask
from .linear.system import RuleSystem

_MAIN_VALUE = 0.1  # the least share of the largest value in its block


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
        self._systems: dict[tuple[int | str, bytes], RuleSystem] = {}

    @cached_property
    def block(self) -> Ints:
        """(variable,); the same for those that sums link, and that so have one unit of measure.

        A limit links nothing: one that never binds must change no result."""
        block = np.arange(len(self._variables))
        for rule in self._written:
            if rule.kind == "rule" and rule.then.relation == "=" and not rule.conditions:
                linked = block[[self._variables.index(name) for name in rule.variables]]
                block[np.isin(block, linked)] = linked.min()
        return np.unique(block, return_inverse=True)[1]

    def over_blocks(self, operation: np.ufunc, numbers: NDArray[Any]) -> NDArray[Any]:
        """(return, variable); for each variable, `operation` reduced over all in its block."""
        order = np.argsort(self.block, kind="stable")
        starts = np.flatnonzero(np.diff(self.block[order], prepend=-1))
        if len(starts) == len(order):
            return numbers
        return operation.reduceat(numbers.take(order, axis=-1), starts, axis=-1).take(self.block, axis=-1)

    def is_main(self, size: Floats) -> Mask:
        """(return, variable); it is no small part of the sums that it is in."""
        return size >= _MAIN_VALUE * self.over_blocks(np.maximum, size)

    def systems(self, group: Ints, asked: Mask) -> Iterator[tuple[Ints, RuleSystem]]:
        """The places in `group` that have the same hard rules, each with those rules."""
        kinds = self._of_group[group]
        for kind in np.unique(kinds).tolist():
            rules = (rule for rule in (*self._written, *self._implied[kind]) if rule.kind != "soft")
            yield np.flatnonzero(kinds == kind), self._system(kind, rules, asked)

    def written(self, asked: Mask) -> RuleSystem | None:
        """The rules of `[rules]` with the signs, which all groups have in common; None without any."""
        if not any(rule.kind == "rule" for rule in self._written):
            return None
        rules = (rule for rule in (*self._written, *self._implied[0]) if rule.kind in ("rule", "sign"))
        system = self._system("written", rules, asked)
        return system if system.rules else None

    def soft(self, asked: Mask) -> RuleSystem | None:
        if not any(rule.kind == "soft" for rule in self._written):
            return None
        system = self._system("soft", (rule for rule in self._written if rule.kind == "soft"), asked)
        return system if system.rules else None

    def _system(self, which: int | str, rules: Iterable[Rule], asked: Mask) -> RuleSystem:
        if (key := (which, asked.tobytes())) not in self._systems:
            names = {name for name, is_asked in zip(self._variables, asked, strict=True) if is_asked}
            rules = [rule for rule in rules if rule.variables <= names]
            self._systems[key] = RuleSystem(rules, self._variables, self._step, self._tolerance)
        return self._systems[key]

    def numbers(self, rules: Sequence[Rule]) -> Ints:
        """Their places in `names`."""
        place = {name: number for number, name in enumerate(self.names)}
        return np.array([place[rule.name] for rule in rules], int)

    def counts(self, values: Floats, group: Ints, asked: Mask) -> Ints:
        """(name, 3); the returns that pass it, fail it, or lack a value to test it with."""
        counts = np.zeros((len(self.names), 3), int)
        soft = [(np.arange(len(values)), system) for system in filter(None, [self.soft(asked)])]
        for rows, system in (*self.systems(group, asked), *soft):
            numbers, (passes, fails) = self.numbers(system.rules), system.outcomes(values[rows])
            starts = np.flatnonzero(np.diff(numbers, prepend=-1))  # a ratio's two bounds have one name
            if len(starts):
                passed = np.logical_and.reduceat(passes, starts, axis=1).sum(axis=0)
                failed = np.logical_or.reduceat(fails, starts, axis=1).sum(axis=0)
                counts[numbers[starts]] += np.c_[passed, failed, len(rows) - passed - failed]
        return counts
