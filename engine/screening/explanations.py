"""The rival explanations of a return, each weighed by its chance and by how likely it makes the return.

The chances depend on the evidence from the series' earlier returns, which evidence.py carries forward.
Arrays of candidates are (candidate, return, variable).
"""

from dataclasses import dataclass, fields
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, Mask, every, greatest, rows_of, some, summed, zero_filled
from ..rules.bounds import Bounds, rounded
from ..scales import path_of, positive_log
from . import priors as p
from .surprise import Baseline, Surprise, jump_density


class Explanation(IntEnum):
    SOUND = 0
    OLD_LEVEL = 1
    """Sound, and back at the level before a jump that was accepted."""
    SEASON = 2
    """The same jump as a year ago."""
    JUMP = 3
    """Real or wrong, and perhaps the start of a new level."""
    NEW_LEVEL = 4
    """The same jump as the last return made."""
    OTHER_UNIT = 5
    RUNNING_TOTAL = 6
    SEVERAL_PERIODS = 7


ERRORS = (Explanation.OTHER_UNIT, Explanation.RUNNING_TOTAL, Explanation.SEVERAL_PERIODS)
"""The explanations that say what the true values are."""


@dataclass(frozen=True)
class Past:
    """What each series' earlier returns have left open: (series, variable), or a chance (series,)."""

    jump_chance: Floats
    """That its last return was on another level, and that the next will stay there."""
    jump: Floats
    jump_age: Floats
    """How many returns it has lasted."""
    slip_odds: Floats
    """That this jump is a slip into another unit, where its first return left that unclear."""
    unit_chance: Floats
    unit_factor: Floats
    """The log of what is reported over what is true."""
    running_chance: Floats
    running_variables: Floats
    """1 for those that are running totals."""
    running_level: Floats
    """From the forecast to the truth if they are: the model may have learnt some before they showed."""
    several_habit: Floats
    """That its last return after a silence covered the silent periods."""
    old_level: Floats
    """From the level that the model follows to the one that it left; 0 once that is forgotten."""
    last: Floats
    """The last return, as it was sent; 0 for a blank."""
    owed: Floats
    """The sum of the forecasts for the periods since then."""
    year_so_far: Floats
    peak: Floats
    """The most that it has reported without doubt, or 0."""

    def __getitem__(self, rows: Ints) -> "Past":
        return Past(**{name: rows_of(array, rows) for name, array in vars(self).items()})

    def __setitem__(self, rows: Ints, part: "Past") -> None:
        for field in fields(self):
            getattr(self, field.name)[rows] = getattr(part, field.name)


class Rival(NamedTuple):
    log_weight: Floats
    """(return,)."""
    offset: Floats
    """(return, variable); the part of the distance from the forecast, in logs, that it explains."""


@dataclass(frozen=True)
class Weighing:
    chance: Floats
    """(explanation, return)."""
    offset: Floats
    """(explanation, return, variable)."""


class Rivals:
    """For some returns (return, variable). No explanation may change a `fixed` value."""

    def __init__(
        self, baseline: Baseline, bounds: Bounds, past: Past, values: Floats, fixed: Mask, passes: Mask
    ) -> None:
        self._baseline, self._bounds, self._past = baseline, bounds, past
        self._values, self._fixed, self._passes = values, fixed, passes
        self._surprise = Surprise(baseline, bounds, values)
        subtrees = path_of(bounds.parent).T
        sets = np.concatenate([subtrees, np.eye(len(subtrees))[summed(subtrees) > 1]])
        self._sets = sets[:, None].repeat(len(values), axis=1)
        """The variables that may go wrong together: the subtrees, and then each other variable alone."""
        self._subtrees = self._sets[: len(subtrees)]
        """Each variable with all that are measured per it; the first is the whole return."""
        self._directions = self._surprise.in_ratios(self._sets)
        self._distinct_sets = _distinct((self._sets > 0) & (values > 0))
        open_chance = past.jump_chance + past.unit_chance + past.running_chance
        self._fresh = np.maximum(1 - open_chance, 0.01)
        """The chance that the series is in no spell, so that it is sound unless one starts now."""

    def weigh(self, season: int) -> Weighing:
        past, nothing = self._past, np.zeros_like(self._values)
        last_year = self._baseline.last_year
        rivals = {
            Explanation.SOUND: self._as_sent(self._fresh, nothing, inexact=False),
            Explanation.OLD_LEVEL: self._as_sent(
                p.BACK_TO_OLD_LEVEL * _matters(past.old_level), past.old_level
            ),
            Explanation.SEASON: self._as_sent(
                p.SAME_AS_LAST_YEAR * self._fresh * _matters(last_year), last_year
            ),
            Explanation.JUMP: self._jump(),
            Explanation.NEW_LEVEL: self._new_level(),
            Explanation.OTHER_UNIT: self._other_unit(),
            Explanation.RUNNING_TOTAL: self._running_total(season),
            Explanation.SEVERAL_PERIODS: self._several_periods(),
        }
        log_weight = np.array([rival.log_weight for rival in rivals.values()])
        weight = np.exp(log_weight - log_weight.max(axis=0))
        offset = np.array([rival.offset for rival in rivals.values()])
        return Weighing(weight / sum(weight), offset)

    def _as_sent(self, chance: Floats, offset: Floats, inexact: bool = True) -> Rival:
        if not chance.any():
            return self._impossible()
        return Rival(_log(chance * self._passes) + self._surprise.log_density(offset, inexact), offset)

    def _jump(self) -> Rival:
        surprise = self._surprise
        size, density = surprise.along(self._directions)
        along_sets = _log(p.JUMP * jump_density(size)) + density
        each_alone = summed(np.log(jump_density(surprise.residual)) * surprise.known)
        offsets = np.concatenate([size[..., None] * self._sets, (surprise.gap * surprise.known)[None]])
        return _pooled(np.concatenate([along_sets, np.log(p.SCATTERED_JUMP) + each_alone[None]]), offsets)

    def _new_level(self) -> Rival:
        """It may break the bounds: an error of no known kind can last too."""
        past = self._past
        if not past.jump_chance.any():
            return self._impossible()
        return Rival(_log(past.jump_chance) + self._surprise.log_density(past.jump, inexact=True), past.jump)

    def _other_unit(self) -> Rival:
        past, positive = self._past, self._values > 0
        sizes, chances, _ = (np.array(column)[:, None, None] for column in zip(*p.FACTORS, strict=True))
        whole = every((self._sets > 0) | ~positive)
        as_large_before = every(~(self._values > 2 * past.peak))
        in_pounds, with_base = np.abs(np.log(sizes)) < 1, self._sets[:, :1, 0] > 0
        chance = chances * np.where(in_pounds & with_base, p.POUNDS_IN_BASE * (not self._bounds.counted), 1)
        chance = chance * np.where(whole & (sizes < 1), p.COLLAPSE, 1)
        chance = chance * np.where(whole & (sizes > 1) & as_large_before, p.RECOVERY, 1)
        # With so short a past, it is as likely that the first returns were too large.
        young = self._passes & (self._baseline.seen < p.SETTLED)
        chance = chance * self._fresh * ~(young & (sizes < 100))
        chance = chance * self._distinct_sets
        if self._bounds.counted:
            # A very small count can really grow that much, so only its round multiples look like slips.
            count = self._values[:, 0] / sizes
            chance = chance * ~(with_base & (sizes > 1) & (count < p.SMALL_COUNT) & (count % 1 != 0))

        surprise, slips, going_on = self._surprise, np.log(sizes)[..., None], past.unit_factor
        if_new = surprise.beside_other_jumps(slips * self._directions, slips)
        if_going_on = surprise.beside_other_jumps(
            surprise.in_ratios(going_on), greatest(np.abs(going_on))[:, None]
        )
        return self._error(
            np.concatenate([*chance, past.unit_chance[None]]),
            np.concatenate([*(slips * self._sets), going_on[None]]),
            np.concatenate([*if_new, if_going_on[None]]),
        )

    def _running_total(self, season: int) -> Rival:
        past, values = self._past, self._values
        going_on = past.running_variables > 0
        if season == 0:  # the total starts again, so it is the period's own value
            earlier = np.zeros_like(values)[None]
            summed_up = going_on[None]
            chance = past.running_chance[None]
        else:
            starts = p.RUNNING_FROM_NEW_YEAR if season == 1 else p.RUNNING_LATER
            from_last = self._summed_chance(starts * self._fresh)
            from_new_year = self._summed_chance(p.RUNNING_LATER * self._fresh * (season > 1))
            chance = np.concatenate([past.running_chance[None], from_last, from_new_year])
            subtrees = self._subtrees > 0
            summed_up = np.concatenate([going_on[None], subtrees, subtrees])
            since_new_year = np.maximum(past.year_so_far - past.owed, 0)
            earlier = np.repeat([past.last, since_new_year], [1 + len(subtrees), len(subtrees)], axis=0)
        increase = positive_log(values - earlier * summed_up)
        magnified = zero_filled(positive_log(values) - increase)
        # That is the log Jacobian. It counts once: a ratio that never moves is as steady either way.
        chance = chance * ~some((values > 0) & np.isnan(increase))
        chance = chance * (some(magnified > 0) | (season == 0))
        offsets = magnified + self._silence() * summed_up * (season > 0)
        distances = offsets.copy()
        distances[0] += past.running_level
        return self._error(chance, offsets, self._surprise.log_density(distances) + greatest(magnified))

    def _several_periods(self) -> Rival:
        past = self._past
        after_silence = some(past.owed > 0) & (self._baseline.seen >= p.SETTLED)
        if not after_silence.any():
            return self._impossible()
        chance = np.maximum(p.SEVERAL_PERIODS_AGAIN * past.several_habit, p.SEVERAL_PERIODS)
        chance = self._summed_chance(chance * self._fresh * after_silence)
        offsets = self._silence() * self._subtrees
        return self._error(chance, offsets, self._surprise.log_density(offsets))

    def _silence(self) -> Floats:
        """The log of the forecasts' sum since the last return, over this period's own."""
        return np.log1p(self._past.owed * np.exp(-self._baseline.logs))

    def _summed_chance(self, chance: Floats) -> Floats:
        """(subtree, return)."""
        share = np.where(np.arange(len(self._subtrees)) == 0, 1, p.STOCKS)[:, None]
        return share * chance * self._distinct_sets[: len(self._subtrees)]

    def _error(self, chance: Floats, offsets: Floats, log_density: Floats) -> Rival:
        """An explanation under which the true values are the reported ones less the offset."""
        positive = self._values > 0
        if self._fixed.any():
            chance = chance * ~some((offsets != 0) & self._fixed & positive)
        rival = _pooled(_log(chance) + log_density, offsets)
        true = corrected(self._values, rival.offset, self._bounds)
        possible = self._bounds.hold(true) & ~some(positive & (true == 0))
        return Rival(np.where(possible, rival.log_weight, -np.inf), rival.offset)

    def _impossible(self) -> Rival:
        return Rival(np.full(len(self._values), -np.inf), np.zeros_like(self._values))


def corrected(values: Floats, offset: Floats, bounds: Bounds) -> Floats:
    """To 13 digits, so that a power of ten or a difference comes out exactly."""
    true = values * np.exp(-offset)
    places = 10.0 ** np.clip(12 - np.floor(np.log10(np.where(true > 0, true, 1))), -22, 22)
    true = np.where(places >= 1, np.round(true * places) / places, true)
    return np.where((offset != 0) & (values > 0), rounded(true, bounds.step), values)


def _matters(offset: Floats) -> Mask:
    return some(np.abs(offset) > p.MATERIAL)


def _distinct(sets: Mask) -> Mask:
    """(set, return); where gaps have left a set empty, or the same as an earlier one, it is no rival."""
    code = sets @ 2 ** np.arange(sets.shape[-1])  # a bit for each variable
    same = (code[:, None] == code) & np.tri(len(sets), k=-1, dtype=bool)[..., None]
    return (code > 0) & ~same.any(axis=1)


def _pooled(log_weights: Floats, offsets: Floats) -> Rival:
    """The candidates' weights together, with the best one's offset."""
    count = log_weights.shape[1]
    best = log_weights.argmax(axis=0) * count + np.arange(count)
    most = log_weights.take(best)
    share = np.exp(log_weights - np.where(np.isfinite(most), most, 0))
    return Rival(most + _log(sum(share)), rows_of(offsets.reshape(-1, offsets.shape[-1]), best))


def _log(chance: Floats | int) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(chance)
