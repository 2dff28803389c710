"""Which value of a failing return is wrong, where one for each linked part of it is enough."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, Mask, zero_filled
from ..rules.linear.system import RuleSystem
from .forecast import LevelForecast

_RELUCTANCE = 6.0  # the log odds against an error in a value of reliability 1
_POWERS = 10.0 ** np.array([-6, -3, -2, -1, 1, 2, 3, 6])
# The shares of all errors; the rest are of any size.
_POWER_OF_TEN, _SIGN, _ZERO, _DIGITS, _FROM_NOTHING = 0.2, 0.05, 0.1, 0.1, 0.05
_GROSS_ERROR, _GROSS_RATIO, _GROSS_WEIGHT = 20.0, 5.0, 0.3


class Culprits(NamedTuple):
    wrong: Mask
    """(return, variable), like the next three."""
    value: Floats
    """What each would be, if it alone were wrong."""
    chance: Floats
    rule: Ints
    solved: Mask
    """(return,); the others need the search."""


def single_culprits(
    system: RuleSystem, forecast: LevelForecast, values: Floats, weights: Floats, broken: Mask
) -> Culprits:
    """Of the values that alone could mend their part, the one that makes the return likeliest, given the
    chance of the slip that it would have been. `broken` is (return, rule)."""
    holds, unknown = system.row_outcomes(values)
    sole = system.by_rule(holds).astype(int)[:, system.rule] - holds == 0
    first = np.isin(np.arange(len(system.rule)), system.first_rows)
    binding = ~unknown & (system.always | (first & sole))
    least, most = system.room(values, binding, system.slack)
    in_parts = np.equal.outer(system.part[system.in_rule.argmax(axis=1)], system.part).astype(np.float32)
    failing = broken.astype(np.float32)
    in_own_part = failing @ in_parts
    able = (
        (least <= most) & (in_own_part > 0) & (failing @ system.in_rule == in_own_part) & np.isfinite(weights)
    )

    exact = system.room(values, binding, 0.0)
    with np.errstate(invalid="ignore"):
        wanted = np.where(
            exact[0] <= exact[1], np.clip(zero_filled(forecast.mean), *exact), (least + most) / 2
        )
    wanted, reported = np.where(able, wanted, 0), zero_filled(values)
    # Each part's density is spread over the room that the rules leave it.
    width = np.clip(most - least, np.maximum(system.step, 1e-9), 2 * forecast.scale + system.step)
    gain = forecast.log_density(wanted, values) - forecast.log_density(reported, values) + np.log(width)
    score = gain + np.log(
        _slip_density(reported, wanted, np.minimum(most - least, 4 * system.slack.max()), system.step)
    )
    score = np.where(able, score - _RELUCTANCE * np.where(able, weights, 0), -np.inf)

    order = np.argsort(system.part, kind="stable")
    starts = np.flatnonzero(np.diff(system.part[order], prepend=-1))

    def over_part(reduce: np.ufunc, cells: np.ndarray) -> np.ndarray:
        return reduce.reduceat(cells[:, order], starts, axis=1)[:, system.part]

    best = over_part(np.maximum, score)
    place = np.where(able & (score == best), np.arange(len(order)), -1)
    wrong = (place >= 0) & (place == over_part(np.maximum, place))
    odds = np.exp(np.where(able, score - np.where(able, best, 0), -np.inf))
    # Two other values may weigh less than this one.
    lightest = over_part(np.minimum, np.where(wrong, np.inf, weights))
    mended = over_part(np.logical_or, wrong & (weights <= 2 * lightest))
    conditional = (broken & ~system.always[system.first_rows]).any(axis=1)
    rule = np.full(values.shape, -1)
    rows, variables = np.nonzero(wrong)
    rule[rows, variables] = (broken[rows] & system.in_rule.T[variables]).argmax(axis=1)
    solved = (mended | (in_own_part == 0)).all(axis=1) & ~conditional
    return Culprits(wrong, wanted, odds / np.maximum(over_part(np.add, odds), 1), rule, solved)


def change_weights(forecast: LevelForecast, values: Floats, reliability: Floats, fixed: Mask) -> Floats:
    """For Fellegi and Holt's least change. A value that is grossly unlike its own past weighs much less than
    others; else the forecast only breaks ties."""
    errors, mean = np.abs(zero_filled(forecast.errors(values))), np.abs(forecast.mean)
    gross = forecast.has_past & (errors > _GROSS_ERROR) & (forecast.size > 0)
    gross &= (np.abs(values) > _GROSS_RATIO * mean) | (_GROSS_RATIO * np.abs(values) < mean)
    tie_break = errors / (errors + 3) / (2 * values.shape[1])
    return np.where(fixed, np.inf, reliability * np.where(gross, _GROSS_WEIGHT, 1) * (1 - tie_break))


def _slip_density(reported: Floats, true: Floats, play: Floats, step: Floats) -> Floats:
    """Of what was reported, given the true value to within `play`."""
    grain = np.maximum(step, 1e-9 * (np.abs(true) + 1))
    play, size = np.maximum(play / 2, grain / 2), np.maximum(np.abs(reported), grain)
    logs = np.log(size / np.maximum(np.abs(true), grain))
    density = 0.5 / (np.pi * (1 + np.square(logs)) * size) * np.where(reported * true < 0, 0.1, 1)
    density = np.where(np.abs(true) <= play, _FROM_NOTHING / (10 * size), density)

    def spike(factor: float, share: float) -> Floats:
        width = play * abs(factor) + grain / 2
        return (np.abs(reported - factor * true) <= width) * (true != 0) * share / (2 * width)

    density = (
        density + spike(-1, _SIGN) + sum(spike(power, _POWER_OF_TEN / len(_POWERS)) for power in _POWERS)
    )
    digits = np.log10(size / grain) + 1
    mistyped = _one_slip_apart(np.abs(reported) / grain, np.abs(true) / grain) & (reported * true > 0)
    return density + mistyped * _DIGITS / (10 * digits * grain) + (reported == 0) * _ZERO / grain


def _one_slip_apart(one: Floats, other: Floats) -> Mask:
    """Two neighbouring digits are swapped, or a digit is dropped or added."""
    found, cells = np.zeros(one.shape, bool), np.nonzero((other >= 10) & (np.maximum(one, other) < 1e15))
    small, large = (
        end(one[cells], other[cells]).round().astype(np.int64)[:, None] for end in (np.minimum, np.maximum)
    )
    place = 10 ** np.arange(15)
    swapped = large + 9 * place * (large // place % 10 - large // (10 * place) % 10)
    dropped = large // (10 * place) * place + large % place
    found[cells] = ((swapped == small) | (dropped == small)).any(axis=1) & (small != large)[:, 0]
    return found
