"""Sums and limits proposed from the returns themselves. A rule is a row of coefficients."""

from collections.abc import Iterator

import numpy as np

from ...numerics.arrays import Floats, Mask, zero_filled
from ..proposals import FEWEST_RATIOS

_MOST_RETURNS, _ROUNDS, _SAMPLES = 6_000, 25, 30
_KEPT_BY, _TERM_KEPT_BY, _LIMIT_KEPT_BY = 0.9, 0.7, 0.995
_TOLERANCES = (0, 1, 2, 5, 10)  # in steps
_TIGHT = 0.95
"""A limit is worth having if some returns come this close to it."""


def propose_sums(values: Floats, step: Floats) -> Floats:
    """Each variable is regressed on the earlier independent ones by least absolute deviations, which a
    minority of wrong returns does not move. Coefficients of ±1 that nearly all returns keep are an
    identity."""
    every = zero_filled(values[: 10 * _MOST_RETURNS])
    values = values[:_MOST_RETURNS]
    step = np.maximum(step, 1e-9)
    filled = zero_filled(values)
    scaled = filled / np.maximum(np.abs(filled).max(axis=1, keepdims=True), 1e-300)
    independent, found = list[int](), list[Floats]()
    for k in np.flatnonzero(filled.any(axis=0)).tolist():
        for coefficients in _regressions(scaled[:, independent], scaled[:, k]):
            rule = np.zeros(values.shape[1])
            rule[k], rule[independent] = 1, -coefficients.round()
            if np.abs(rule).max() == 1 and _is_kept(rule, values, step):
                rule = _with_rare_terms(rule, every, step)
                found += [rule] * bool(np.linalg.matrix_rank(np.array([*found, rule])) > len(found))
                break
        else:
            independent.append(k)
    return np.reshape(_shortened(found, values, step), (-1, values.shape[1]))


def propose_tolerance(sums: Floats, values: Floats, step: Floats) -> float:
    """The least that spares nearly all the returns that are only a little off."""
    grain = step[sums.any(axis=0)]
    grain = grain.min() if len(grain) else 0.0
    passed = [sum(_holds(rule, values, step, steps * grain).sum() for rule in sums) for steps in _TOLERANCES]
    enough = passed[-1] - len(sums) * len(values) // 500
    return float(
        grain * next(steps for steps, count in zip(_TOLERANCES, passed, strict=True) if count >= enough)
    )


def blanks_are_zeros(sums: Floats, values: Floats, step: Floats) -> bool:
    """Whether the sums nearly always hold without their blank terms."""
    answered = ~np.isnan(values).all(axis=1)
    held = [
        _holds(rule, values, step)[np.isnan(values[:, rule != 0]).any(axis=1) & answered] for rule in sums
    ]
    held = np.concatenate([np.zeros(0, bool), *held])
    return len(held) >= FEWEST_RATIOS and bool(held.mean() >= _KEPT_BY)


def propose_limits(values: Floats, sums: Floats, signed: Mask) -> list[tuple[int, int]]:
    """Pairs (a, b) with a ≤ b, which nearly all returns keep, some come close to, and no sum
    or other pair implies."""
    values, width = values[:_MOST_RETURNS], values.shape[1]
    below, tight, implied = np.zeros((3, width, width), bool)
    for b in np.flatnonzero(~signed):
        top = values[:, b, None]
        tested = np.maximum(((values > 0) & (top >= 0)).sum(axis=0), 1)
        below[:, b] = ((values > top).sum(axis=0) <= (1 - _LIMIT_KEPT_BY) * tested) & (
            tested >= 4 * FEWEST_RATIOS
        )
        tight[:, b] = ((values > _TIGHT * top) & (values > 0)).sum(axis=0) >= 0.01 * tested
    below &= ~below.T & ~signed[:, None]
    for rule in sums:
        for side in (rule, -rule):
            if (side > 0).sum() == 1:
                implied[np.ix_(side < 0, side > 0)] = True
    known = (below & tight) | implied
    through_others = (known.astype(float) @ (below | implied)) > 0
    return [(int(a), int(b)) for a, b in np.argwhere(below & tight & ~implied & ~through_others)]


def _regressions(terms: Floats, target: Floats) -> Iterator[Floats]:
    """A close relation can hide an exact one from the first. Some small samples have no wrong return."""
    yield _least_deviations(terms, target)
    rng, count = np.random.default_rng(0), terms.shape[1]
    for _ in range(_SAMPLES if 0 < count <= _SAMPLES else 0):
        rows = rng.integers(len(target), size=count + 5)
        yield np.linalg.lstsq(terms[rows], target[rows])[0]


def _least_deviations(terms: Floats, target: Floats) -> Floats:
    weight, coefficients = np.ones(len(target)), np.zeros(terms.shape[1])
    size = np.sqrt(np.square(terms).sum(axis=0)) + 1e-300
    terms = terms / size
    for round_ in range(_ROUNDS if terms.size else 0):
        weighted = terms.T * weight
        gram = weighted @ terms
        coefficients = np.linalg.solve(gram + 1e-14 * np.diag(gram.diagonal()), weighted @ target)
        misses = np.abs(target - terms @ coefficients)
        typical = np.median(misses[target != 0])
        if round_ == 12 and typical > 0.02 * np.median(np.abs(target[target != 0])):
            break  # it is no sum of these
        # Later rounds all but leave out the returns that are far off, as some have great leverage.
        weight = np.maximum(misses, max(np.median(misses), 1e-7)) ** (-1.0 if round_ < 6 else -2.0)
    return coefficients / size


def _with_rare_terms(rule: Floats, values: Floats, step: Floats) -> Floats:
    """The regression does not see a term that is nearly always zero, but the few returns that have it do."""
    grain, signs = step[rule != 0].max(), (1, -1)
    while True:
        gap = (values @ rule)[:, None]
        before, *after = (
            np.minimum(np.abs(gap + sign * values) / grain, 5).sum(axis=0) for sign in (0, *signs)
        )
        gain = (before - np.array(after)) * (rule == 0)
        sign, k = np.unravel_index(gain.argmax(), gain.shape)
        if gain[sign, k] < max(2, np.count_nonzero(values[:, k]) / 4):
            return rule
        rule = rule + signs[sign] * (np.arange(len(rule)) == k)


def _holds(rule: Floats, values: Floats, step: Floats, tolerance: float | None = None) -> Mask:
    slack = np.abs(rule) @ step / 2 + (2 * step[rule != 0].max() if tolerance is None else tolerance)
    return np.abs(zero_filled(values) @ rule) <= slack * (1 + 1e-6)


def _is_kept(rule: Floats, values: Floats, step: Floats) -> bool:
    """By nearly all returns in which it says something, and by most in which any one term matters."""
    terms, holds = values[:, rule != 0], _holds(rule, values, step)
    matters = np.abs(terms) > np.abs(rule) @ step / 2 + 2 * step[rule != 0].max()
    telling = matters.any(axis=1) & (holds | ~np.isnan(terms).any(axis=1))
    if telling.sum() < max(FEWEST_RATIOS, matters.any(axis=1).sum() / 3) or terms.shape[1] < 2:
        return False
    with_term = (matters & telling[:, None]).sum(axis=0)
    held = (matters & holds[:, None]).sum(axis=0)
    return bool(holds[telling].mean() >= _KEPT_BY and (held >= _TERM_KEPT_BY * with_term).all())


def _shortened(rules: list[Floats], values: Floats, step: Floats) -> list[Floats]:
    """Put a subtotal in the place of its parts wherever that gives fewer terms."""
    improved = True
    while improved:
        improved = False
        for i, j in ((i, j) for i in range(len(rules)) for j in range(len(rules)) if i != j):
            for other in (rules[i] + rules[j], rules[i] - rules[j]):
                shorter = np.abs(other).max() == 1 and np.abs(other).sum() < np.abs(rules[i]).sum()
                if shorter and _is_kept(other, values, step):
                    rules[i], improved = other, True
    return rules
