"""Estimates moved, as little as their errors allow, to where the written rules hold."""

from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import ByRow, Floats, Mask, some, zero_filled
from ..rules.linear.completion import restricted, round_together, within_limits
from ..rules.linear.system import RuleSystem

_OWN_SHARE = 0.1  # of each variance, which is taken to be independent of all the others
_FREE_TAIL = 0.7  # the share of its squared move that is added to an estimate's variance
_REWEIGHTINGS = 2
_VAST = 1e3  # times the return's largest value: the spread of one that has no forecast
_PARTIAL_REACH = 1.2  # errors are less even among the parts of a sum than their spreads say


@dataclass(frozen=True)
class Unbound(ByRow):
    """Estimates (return, variable) before the rules are applied, each as it would be if it were not zero."""

    value: Floats
    """NaN where there is no basis."""
    lower: Floats
    upper: Floats
    zero: Mask
    covariance: Floats


def keep_rules(
    system: RuleSystem, known: Floats, unbound: Unbound, prorated: Mask
) -> tuple[Floats, Floats, Floats, Mask]:
    """The values, their intervals, and the returns that still break a rule. What is estimated to be zero
    stays so, unless the rules then fail."""
    value, narrowing = _moved(system, np.where(unbound.zero, 0, known), unbound, prorated)
    again = np.flatnonzero(system.fails(value) & some(unbound.zero))
    if len(again):
        value[again], narrowing[again] = _moved(system, known[again], unbound[again], prorated[again])
    is_stuck = system.fails(value)
    baseless = np.isnan(known) & np.isnan(unbound.value) & ~unbound.zero
    value = np.where(baseless, np.nan, value)

    # An estimate that the rules have moved far is that much less sure.
    stays_zero = unbound.zero & (value == 0)
    moved = np.abs(zero_filled(value - unbound.value)) / 2
    down, up = (
        np.hypot(zero_filled(end - unbound.value), moved) * narrowing
        for end in (unbound.lower, unbound.upper)
    )
    lower = np.where(stays_zero, unbound.lower, value - down - system.step / 2)
    upper = np.where(stays_zero, unbound.upper, value + up + system.step / 2)
    return value, lower, upper, is_stuck


def _moved(system: RuleSystem, known: Floats, unbound: Unbound, prorated: Mask) -> tuple[Floats, Floats]:
    """And each value's spread under the rules, over that without them."""
    gaps, identity = np.isnan(known), np.eye(known.shape[1])
    start = np.where(gaps, zero_filled(unbound.value) * ~unbound.zero, known)
    largest = np.abs(start).max(axis=1, keepdims=True)
    variance = np.diagonal(unbound.covariance, axis1=1, axis2=2)
    own = np.where(
        np.isnan(unbound.value), (_VAST * largest) ** 2, _OWN_SHARE * variance + (system.step / 4) ** 2
    )
    covariance = (unbound.covariance * (1 - _OWN_SHARE) + own[:, None, :] * identity) * (
        gaps[:, :, None] & gaps[:, None, :]
    )
    mean, left = restricted(system, start, covariance)
    for _ in range(_REWEIGHTINGS):  # under heavy tails, one large move is likelier than several middling ones
        mean, _ = restricted(
            system, start, covariance + _FREE_TAIL * np.square(mean - start)[:, None, :] * identity
        )
    if len(rows := np.flatnonzero(prorated)):
        shares = (
            np.where(np.isnan(unbound.value), _VAST * largest, np.abs(unbound.value))[rows] * largest[rows]
        )
        mean[rows], _ = restricted(system, start[rows], (shares * gaps[rows])[:, None, :] * identity)

    value = within_limits(system, round_together(system, known, mean, left), gaps)
    before = np.diagonal(covariance, axis1=1, axis2=2)
    narrowing = np.sqrt(np.divide(left, before, out=np.ones(left.shape), where=before > 0))
    return value, np.minimum(_PARTIAL_REACH * narrowing, 1)
