"""Rules that no return can keep, and rules that add nothing."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .feasibility.branching import Problem, Solution
from .feasibility.programme import Budget, Undecided
from .feasibility.rows import Floats, Rows, linked_parts
from .rules import Comparison, Rule

_PROGRAMMES_A_QUESTION = 200  # under a second; ordinary rules need a few
_PROGRAMMES_A_RULE = 4  # on average, for the questions that are asked of each rule in turn
_MOST_NAMES = 5


@dataclass(frozen=True)
class Precision:
    """How exactly a return is reported, and must keep the rules."""

    decimals: tuple[tuple[str, int | None], ...]
    """By variable."""
    tolerance: float

    def steps(self, names: Sequence[str]) -> Floats:
        decimals = dict(self.decimals)
        return np.array([0.0 if (places := decimals[name]) is None else 10.0**-places for name in names])


class Fault(NamedTuple):
    message: str
    is_certain: bool
    """Otherwise the check gave up."""


def first_fault(by_group: Mapping[str | None, Sequence[Rule]], precision: Precision) -> Fault | None:
    """Of the hard rules of each group: that they cannot hold, or else that the check could not tell."""
    doubts: dict[frozenset[Rule], Fault] = {}
    for group, rules in by_group.items():
        where = f' in group "{group}"' if group else ""
        for part in _linked(rules):
            written = frozenset(rule for rule in part if rule.kind == "rule")
            if not written or written in doubts:  # other bounds would hardly make it easier
                continue
            match _verdict(part, precision):
                case _Contradiction(names, ()):
                    listed = ", ".join(names)
                    return Fault(f"these contradict each other{where}: {listed}. Correct one.", True)
                case _Contradiction(names, rounded):
                    return Fault(
                        f"no values with the decimals given for {', '.join(rounded)} can keep these{where}: "
                        f"{', '.join(names)}. Correct one, or allow more decimals.",
                        True,
                    )
                case _GaveUp():
                    doubts[written] = Fault(
                        f"The check that the rules can all hold{where} gave up on {_some_names(part)}: they "
                        "leave too many cases to try. If they contradict each other, every return will break "
                        "one. Count the failures with `surveymend check`, or use fewer conditional rules.",
                        False,
                    )
    return next(iter(doubts.values()), None)


@lru_cache(maxsize=64)
def remarks(rules: tuple[Rule, ...], precision: Precision) -> tuple[str, ...]:
    """On hard rules that are redundant, that can never apply, that hold only to within rounding, or that
    leave a variable no value but zero."""
    redundant: list[str] = []
    never_applied: list[str] = []
    zeros: list[str] = []
    inexact = [rule.name for rule in rules if rule.kind == "rule" and _needs_slack(rule.then, precision)]
    unfinished: list[Rule] = []
    for part in _linked(rules):
        verdict = _verdict(part, precision)
        if isinstance(verdict, _Inexact):
            inexact += verdict.names
        if verdict is not None:  # `first_fault` tells of the others
            continue
        checker = _Checker(part, precision)
        try:
            zeros += checker.forced_to_zero()
            needed = checker.without_redundant()
            redundant += [rule.name for rule in part if rule not in needed]
            never_applied += [rule.name for rule in needed if not checker.can_apply(rule)]
        except Undecided:
            unfinished += part

    written = [rule for rule in rules if rule.kind == "rule"]
    notes = [
        f'The rule "{name}" contradicts the others whenever its condition is true.' for name in never_applied
    ]
    if redundant:
        listed = ", ".join(rule.name for rule in written if rule.name in redundant)
        notes.append(f"Redundant rules, which follow from the others and do no harm: {listed}.")
    if zeros:
        notes.append(f"The rules allow no value but 0 for {', '.join(sorted(zeros))}. Check them.")
    if inexact:
        notes.append(
            "With their variables' decimals, these rules can hold only to within rounding or the tolerance: "
            f"{', '.join(dict.fromkeys(inexact))}. Check them."
        )
    if unfinished:
        notes.append(
            "The search for redundant rules, and for values that the rules force to zero, gave up on "
            f"{_some_names(unfinished)}. The rules can hold, and are applied as usual."
        )
    return tuple(notes)


class _Contradiction(NamedTuple):
    names: tuple[str, ...]
    rounded: tuple[str, ...]
    """The variables whose decimals are to blame; none if no values at all keep the rules."""


@dataclass(frozen=True)
class _Inexact:
    """Rounded values keep the named rules only by using their slack."""

    names: tuple[str, ...]


class _GaveUp:
    pass


@lru_cache(maxsize=1024)  # groups share most of their rules
def _verdict(rules: tuple[Rule, ...], precision: Precision) -> _Contradiction | _Inexact | _GaveUp | None:
    """None if some return keeps them as they are written."""
    if not any(rule.kind == "rule" for rule in rules):
        return None
    checker = _Checker(rules, precision)
    try:
        if not (inexact := checker.conflicting(rules, _EXACT_THEN_ROUNDED)):  # usually the only question
            return None
        if found := checker.conflicting(rules, _UNROUNDED):
            return _Contradiction(_names(checker.fewest(found, _UNROUNDED)), ())
        if found := checker.conflicting(rules, _AS_EDITED):
            found = checker.fewest(found, _AS_EDITED)
            variables = _variables(found)
            rounded = [name for name, step in zip(variables, precision.steps(variables), strict=True) if step]
            return _Contradiction(_names(found), tuple(rounded))
    except Undecided:
        return _GaveUp()
    return _Inexact(_names(checker.fewest(inexact, _EXACT_THEN_ROUNDED)))


class _Reading(NamedTuple):
    """What it takes for rules to hold."""

    is_rounded: bool
    uses_slack: bool
    """Otherwise only the rounding may use it."""


_UNROUNDED = _Reading(is_rounded=False, uses_slack=False)
_EXACT_THEN_ROUNDED = _Reading(is_rounded=True, uses_slack=False)
_AS_EDITED = _Reading(is_rounded=True, uses_slack=True)


class _Checker:
    """Questions about rules that their variables link. Each may raise `Undecided`."""

    def __init__(self, rules: Sequence[Rule], precision: Precision) -> None:
        self._rules = rules
        self._precision = precision
        self._variables = _variables(rules)
        written = sum(rule.kind == "rule" for rule in rules)
        self._programmes_left = 3 * _PROGRAMMES_A_QUESTION + _PROGRAMMES_A_RULE * written

    def conflicting(self, rules: Sequence[Rule], reading: _Reading) -> list[Rule]:
        """Some that cannot hold together; none if all can."""
        step = self._precision.steps(self._variables) * reading.is_rounded
        rows = Rows.of(rules, self._variables, step, self._precision.tolerance)
        if reading.uses_slack:
            rows = rows.loosened()
        # With no constant and no rounding, any multiple of a solution is one too.
        typical = np.where(step > 0, step, rows.size.max(initial=0) or 1.0)
        budget = Budget(min(_PROGRAMMES_A_QUESTION, self._programmes_left))
        try:
            found = Problem(rows, step, np.zeros(len(step)), typical).solve(budget)
        finally:
            self._programmes_left -= budget.spent
        if isinstance(found, Solution):
            return []
        return [rules[number] for number in np.unique(rows.rule[found.rows])]

    def fewest(self, conflicting: list[Rule], reading: _Reading) -> list[Rule]:
        """With none to spare, as far as the work allowed can tell."""
        needed = conflicting
        with suppress(Undecided):
            for rule in conflicting:
                if rule in needed:
                    needed = self.conflicting([other for other in needed if other != rule], reading) or needed
        return needed

    def without_redundant(self) -> list[Rule]:
        needed = list(self._rules)
        for rule in reversed(self._rules):
            if rule.kind == "rule":
                rest = [other for other in needed if other is not rule]
                breaches = ([*rule.conditions, side] for side in rule.then.opposites())
                if not any(self._allow(rest, breach, _UNROUNDED) for breach in breaches):
                    needed = rest
        return needed

    def can_apply(self, rule: Rule) -> bool:
        return not rule.conditions or self._can_be(rule.conditions)

    def forced_to_zero(self) -> list[str]:
        names = _variables([rule for rule in self._rules if rule.kind == "rule"])
        zeros = {name: Comparison(((name, 1.0),), "=", 0) for name in names}
        with suppress(Undecided):  # it is only a short cut
            if self._can_be([zero.reversed(strict=True) for zero in zeros.values()]):
                return []
        return [
            name for name, zero in zeros.items() if not any(self._can_be([side]) for side in zero.opposites())
        ]

    def _can_be(self, comparisons: Sequence[Comparison]) -> bool:
        return self._allow(self._rules, comparisons, _EXACT_THEN_ROUNDED)

    def _allow(self, rules: Sequence[Rule], comparisons: Sequence[Comparison], reading: _Reading) -> bool:
        return not self.conflicting([*rules, *(Rule("", comparison) for comparison in comparisons)], reading)


def _needs_slack(comparison: Comparison, precision: Precision) -> bool:
    """As `2 * a = 1` does, where a is a whole number."""
    variables = [name for name, _ in comparison.terms]
    step = precision.steps(variables)
    rows = Rows.of([Rule("", comparison)], variables, step, 0)
    low, high = rows.rounded_limits(rows.grains(step))
    return bool(low[0] > high[0])


def _linked(rules: Sequence[Rule]) -> Iterator[tuple[Rule, ...]]:
    """The sets that share no variable with each other."""
    place = {name: at for at, name in enumerate(_variables(rules))}
    in_rule = np.zeros((len(rules), len(place)), bool)
    for number, rule in enumerate(rules):
        in_rule[number, [place[name] for name in rule.variables]] = True
    part_of_rule = linked_parts(in_rule)[in_rule.argmax(axis=1)] if rules else np.zeros(0, int)
    for part in dict.fromkeys(part_of_rule.tolist()):
        yield tuple(rules[number] for number in np.flatnonzero(part_of_rule == part).tolist())


def _variables(rules: Sequence[Rule]) -> list[str]:
    return sorted({name for rule in rules for name in rule.variables})


def _names(rules: Sequence[Rule]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(rule.name for rule in rules))


def _some_names(rules: Sequence[Rule]) -> str:
    names = _names([rule for rule in rules if rule.kind == "rule"])
    others = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
    return ", ".join(names[:_MOST_NAMES]) + others
