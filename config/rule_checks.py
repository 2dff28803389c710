"""Rules that contradict each other, and rules that add nothing, found by linear programming."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from .rules import Comparison, Rule

_MARGIN = 1e-3  # by which a strict comparison must hold; well above the solver's tolerance
_MOST_PROGRAMMES = 200  # for one question; past that, conditional rules are taken to be consistent


@lru_cache(maxsize=64)  # every task loads the survey
def contradiction(rules: tuple[Rule, ...]) -> tuple[str, ...]:
    """The names of some rules that no return can keep together, with none to spare; empty if
    there are none."""
    if _can_hold(rules):
        return ()
    needed = list(rules)
    for rule in rules:
        if not _can_hold(rest := [other for other in needed if other is not rule]):
            needed = rest
    return tuple(dict.fromkeys(rule.name for rule in needed))


@lru_cache(maxsize=64)
def remarks(rules: tuple[Rule, ...]) -> tuple[str, ...]:
    """On hard rules that are redundant, that can never apply, or that leave a variable no value but zero."""
    notes, kept, redundant = [], list(rules), []
    for rule in reversed(rules):
        if rule.kind == "rule":
            rest = [other for other in kept if other is not rule]
            if not any(_can_hold(rest, [*rule.conditions, side]) for side in rule.then.opposites()):
                kept, redundant = rest, [rule.name, *redundant]
            elif rule.conditions and not _can_hold(kept, rule.conditions):
                notes.append(f'The rule "{rule.name}" contradicts the others whenever its condition is true.')
    if redundant:
        notes.append(f"Redundant rules, which follow from the others and do no harm: {', '.join(redundant)}.")
    names = sorted({name for rule in rules if rule.kind == "rule" for name in rule.variables})
    zeros = [Comparison(((name, 1.0),), "=", 0) for name in names]
    all_positive = [zero.reversed(strict=True) for zero in zeros]
    if not _can_hold(kept, all_positive):
        stuck = [z.terms[0][0] for z in zeros if not any(_can_hold(kept, [side]) for side in z.opposites())]
        notes += [f"The rules allow no value but 0 for {', '.join(stuck)}. Check them."] * bool(stuck)
    return tuple(notes)


def _can_hold(rules: Sequence[Rule], also: Sequence[Comparison] = ()) -> bool:
    """Depth first, taking up a conditional rule only when a solution breaks it."""
    open_cases = [[*also, *(rule.then for rule in rules if not rule.conditions)]]
    for _ in range(_MOST_PROGRAMMES):
        if not open_cases:
            return False
        if (point := _solution(case := open_cases.pop())) is not None:
            ways = (rule.ways for rule in rules if rule.conditions)
            broken = next((each for each in ways if not any(_holds(way, point) for way in each)), None)
            if broken is None:
                return True
            open_cases += [[*case, way] for way in reversed(broken)]
    return True


def _limits(comparison: Comparison) -> tuple[float, float]:
    constant, relation = comparison.constant, comparison.relation
    return constant if relation == "=" else -np.inf, constant - _MARGIN * (relation == "<")


def _holds(comparison: Comparison, point: dict[str, float]) -> bool:
    low, high = _limits(comparison)
    return low - 1e-6 <= sum(factor * point.get(name, 0) for name, factor in comparison.terms) <= high + 1e-6


def _solution(comparisons: Sequence[Comparison]) -> dict[str, float] | None:
    if all(_holds(comparison, {}) for comparison in comparisons):
        return {}
    from scipy.optimize import LinearConstraint, milp

    names = list(dict.fromkeys(name for comparison in comparisons for name, _ in comparison.terms))
    places, matrix = {name: at for at, name in enumerate(names)}, np.zeros((len(comparisons), len(names)))
    for row, comparison in zip(matrix, comparisons, strict=True):
        row[[places[name] for name, _ in comparison.terms]] = [factor for _, factor in comparison.terms]
    rows = LinearConstraint(matrix, *np.transpose([_limits(comparison) for comparison in comparisons]))
    found = milp(np.zeros(len(names)), constraints=rows, bounds=(-np.inf, np.inf))
    return None if found.x is None else dict(zip(names, found.x, strict=True))
