"""The signs, sums and limits of a draft, where its variables are no chain."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....engine.numerics.arrays import Floats, Ints, Mask
from ....engine.rules.linear.proposals import (
    blanks_are_zeros,
    propose_limits,
    propose_sums,
    propose_tolerance,
)
from .wording import Draft

_LONGEST_DRAFTED_CHAIN = 8
_NEGATIVE_SHARE, _FEWEST_NEGATIVE = 0.002, 3
"""Of the values that are not zero; fewer negative ones are taken for errors."""
_FEWEST_IN_A_HABIT = 6
_MOST_LIMITS = 30


def as_questionnaire(
    draft: Draft, values: Floats, series: Ints, decimals: Sequence[int | None], step: Floats
) -> Draft | None:
    negative, filled = (values < 0).sum(axis=0), (np.abs(values) > 0).sum(axis=0)
    signed = negative >= np.maximum(_NEGATIVE_SHARE * filled, np.minimum(_FEWEST_NEGATIVE, 0.05 * filled + 1))
    sums = propose_sums(values, step)
    habitual = np.array([_is_a_habit(column < 0, series) for column in values.T])
    often_negative, signed = ((negative > 0.05 * filled) & signed) | habitual, signed | habitual
    if not (len(sums) or often_negative.any() or len(step) > _LONGEST_DRAFTED_CHAIN):
        return None
    variables = [
        replace(variable, per=None, decimals=places, negative=bool(is_signed))
        for variable, places, is_signed in zip(draft.variables, decimals, signed, strict=True)
    ]
    names = [v.name if re.fullmatch(r"[^\W\d]\w*", v.name) else f"`{v.name}`" for v in variables]
    size, rules = np.nansum(np.abs(values), axis=0), dict[str, str]()
    for rule in sums:
        left, text = _written(rule, names, size)
        name = f"{variables[left].name}_sum"
        rules[name if name not in rules else f"{name}_{len(rules) + 1}"] = text
    limits = {
        f"{variables[a].name}_within_{variables[b].name}": f"{names[a]} <= {names[b]}"
        for a, b in propose_limits(values, sums, signed)[:_MOST_LIMITS]
    }
    blank = ['blank = "zero"  # the sums hold without their blank terms'] * blanks_are_zeros(
        sums, values, step
    )
    return replace(
        draft,
        variables=variables,
        rules=rules,
        soft_rules=limits,
        tolerance=propose_tolerance(sums, values, step),
        settings=[
            *draft.settings,
            *(() if any(line.startswith("blank") for line in draft.settings) else blank),
        ],
    )


def _is_a_habit(negative: Mask, series: Ints) -> bool:
    """Of any one series."""
    count = np.bincount(series, negative)
    return bool((count >= np.maximum(_FEWEST_IN_A_HABIT, 0.1 * np.bincount(series))).any())


def _written(rule: Floats, names: Sequence[str], size: Floats) -> tuple[int, str]:
    """The total on the left: a term that is alone with its sign, or else the last."""
    terms: list[int] = np.flatnonzero(rule).tolist()
    alone = [k for k in terms if (rule == rule[k]).sum() == 1]
    left = int(max(alone, key=lambda k: size[k]) if alone else terms[-1])
    right = sorted((k for k in terms if k != left), key=lambda k: rule[k] == rule[left])
    text = " ".join(f"{'-' if rule[k] == rule[left] else '+'} {names[k]}" for k in right)
    return left, f"{names[left]} = {text.removeprefix('+ ')}"
