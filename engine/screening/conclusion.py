"""What follows from weighing a return's explanations, for this return and for the next.

An error that is clearly the best explanation is put right. A new level that the next return repeats is
followed. Anything between is doubted: the return is flagged, and no model learns from it.
"""

from dataclasses import replace

import numpy as np

from ..arrays import Floats, Mask, every, greatest, some, zero_filled
from ..panel.reasons import Finding
from ..rules.bounds import Bounds
from ..scales import positive_log
from . import priors as p
from .assessment import Assessment, Sent
from .explanations import ERRORS, Past, Weighing, corrected
from .explanations import Explanation as Kind
from .surprise import Baseline, odds_of_error

_NEGLIGIBLE = 1e-3  # a spell that is less likely is forgotten
# In the order of ERRORS.
_IF_CLEAR = np.array([Finding.UNIT_SLIP, Finding.RUNNING_TOTAL, Finding.SEVERAL_PERIODS])
_IF_UNCLEAR = np.array(
    [Finding.POSSIBLE_UNIT_SLIP, Finding.POSSIBLE_RUNNING_TOTAL, Finding.POSSIBLE_SEVERAL_PERIODS]
)


class Conclusion:
    """Arrays are (return,), or (return, variable) for cells and offsets."""

    def __init__(
        self,
        weighing: Weighing,
        past: Past,
        baseline: Baseline,
        bounds: Bounds,
        sent: Sent,
        least_jump: float,
    ) -> None:
        self._chance, self._offset, self._past, self._sent = weighing.chance, weighing.offset, past, sent
        self._moves = (np.abs(weighing.offset) > p.MATERIAL) & (sent.values > 0)
        """(explanation, return, variable); the cells that each explanation is about."""
        self._settled = baseline.seen >= p.SETTLED
        self._find_error(bounds)
        self._find_jump(least_jump)
        self._find_level(baseline, bounds)

    def _find_error(self, bounds: Bounds) -> None:
        """The likeliest error of a known kind, and whether it is clear."""
        sent, each = self._sent, np.arange(len(self._sent.values))
        chances = (self._chance * some(self._moves))[list(ERRORS)]
        self._error, self._error_chance = chances.argmax(axis=0), sum(chances)
        kind = np.array(ERRORS)[self._error]
        self._error_cells, offset = self._moves[kind, each], self._offset[kind, each]
        self._true = corrected(sent.values, offset * self._error_cells, bounds)
        self._tenfold = (kind == Kind.OTHER_UNIT) & _is_tenfold(offset)
        self._in_pounds = (kind == Kind.OTHER_UNIT) & _is_pounds(offset)
        # A doubling may be real, so a running total must show itself twice.
        unproven = (kind == Kind.RUNNING_TOTAL) & (self._past.running_chance == 0)
        unproven |= sent.passes & ~self._settled
        self._clear = (chances[self._error, each] >= p.CLEARLY_BEST) & ~unproven

    def _find_jump(self, least: float) -> None:
        """The jump that the return has made, if it is no such error; of a lasting one, mostly
        as it now shows."""
        chance, fresh, earlier = self._chance, self._offset[Kind.JUMP], self._past.jump
        self._lasting = chance[Kind.NEW_LEVEL] > chance[Kind.JUMP]
        updated = np.where(fresh != 0, p.LATEST_WEIGHT * fresh + (1 - p.LATEST_WEIGHT) * earlier, earlier)
        self._jump = np.where(self._lasting[:, None], updated, fresh)
        self._jump_cells = (np.abs(self._jump) > p.MATERIAL) & (self._sent.values > 0)
        self._jump_cells &= some(np.abs(self._jump) > least)[:, None]
        self._jump_chance = (chance[Kind.JUMP] + chance[Kind.NEW_LEVEL]) * some(self._jump_cells)
        self._slip_odds = self._past.slip_odds * self._lasting

    def _find_level(self, baseline: Baseline, bounds: Bounds) -> None:
        """Whether the model is to move to another level."""
        chance, past, sent = self._chance, self._past, self._sent
        beyond_belief = some(positive_log(sent.values) - positive_log(past.peak) > p.NEVER_ACCEPTED)
        if bounds.counted:
            beyond_belief &= past.peak[:, 0] >= p.SMALL_COUNT
        self._repeated = (chance[Kind.NEW_LEVEL] >= p.ACCEPTED) & some(self._jump_cells) & sent.passes
        self._repeated &= ~beyond_belief & (self._slip_odds < 1) & ~some(self._jump_cells & sent.by_analyst)
        confirmed = (self._jump_chance > 0.5) & every(sent.confirmed | ~self._jump_cells)
        self.new_level: Mask = self._repeated | confirmed
        self.back_at_old_level: Mask = chance[Kind.OLD_LEVEL] > 0.5
        self._seasonal = chance[Kind.SEASON] > 0.5
        followed = [self.new_level, self.back_at_old_level, self._seasonal]
        unlearnt = chance[Kind.RUNNING_TOTAL] >= p.CLEARLY_BEST
        shifts = [self._jump, past.old_level, baseline.last_year, past.running_level]
        self.shift: Floats = np.select([rows[:, None] for rows in (*followed, unlearnt)], shifts)
        self._followed = np.any(followed, axis=0)
        self._doubted = (self._error_chance + self._jump_chance > p.DOUBTED) & ~self._followed
        self._jump_odds = odds_of_error(self._jump) + self._slip_odds
        self.odds_against_new_level: Floats = self._jump_odds * self._settled * ~confirmed

    def assessment(self, was_corrected: Mask) -> Assessment:
        """`was_corrected` is of each series' last return."""
        sent, clear = self._sent, self._clear[:, None]
        by_error = self._error_chance > np.minimum(self._jump_chance, p.DOUBTED)
        doubted = np.where(by_error[:, None], self._error_cells, self._jump_cells)
        doubted &= self._doubted[:, None]
        doubted &= (by_error | sent.passes)[:, None] | sent.by_analyst  # or it is for error localization
        doubted &= ~sent.confirmed & (~sent.by_analyst | (np.abs(self._jump) > p.FAR_OVERRIDE))
        of_jump = np.where(self._slip_odds > 0, Finding.POSSIBLE_UNIT_SLIP, Finding.SUSPECT)
        of_new_level = np.where(was_corrected, Finding.NEW_LEVEL_AFTER_CORRECTION, Finding.NEW_LEVEL)
        findings = [
            (doubted, np.where(by_error, _IF_UNCLEAR[self._error], of_jump)[:, None]),
            (self._repeated[:, None] & self._jump_cells, of_new_level[:, None]),
            (self._seasonal[:, None] & self._moves[Kind.SEASON], Finding.NEW_LEVEL),
        ]
        error = np.where(self._in_pounds, Finding.POUNDS, _IF_CLEAR[self._error])
        return Assessment(
            finding=np.select(*zip(*findings, strict=True)),
            error=error[:, None] * (self._error_cells & clear),
            true=np.where(clear, self._true, np.where(doubted, np.nan, sent.values)),
            may_recur=~self._clear | self._tenfold,
            shift=self.shift,
            began=(self._past.jump_age * self._repeated).astype(int),
            seasonal=self._seasonal,
            old_level=np.zeros_like(self.shift),
            risk_if_kept=self._risk(sent.values),
            risk_if_corrected=self._risk(self._true),
        )

    def _risk(self, published: Floats) -> Floats:
        """The distance from `published` to the truth under each explanation, weighted by its chance."""
        values, wrong_jump = zero_filled(self._sent.values), self._jump_odds / (1 + self._jump_odds)
        chances = [*self._chance[list(ERRORS)], self._jump_chance * wrong_jump]
        truths = [
            values * np.exp(-np.clip(offset, -50, 50)) for offset in (*self._offset[list(ERRORS)], self._jump)
        ]
        risk = np.maximum(1 - sum(chances), 0)[:, None] * np.abs(values - zero_filled(published))
        for chance, truth in zip(chances, truths, strict=True):
            risk += chance[:, None] * np.abs(truth - zero_filled(published))
        return risk

    def carried_forward(self) -> Past:
        """From this return's chances, those with which the next will be weighed."""
        past, sent, chance = self._past, self._sent, self._chance * ~self._followed
        factor, summed_up = self._offset[Kind.OTHER_UNIT], self._offset[Kind.RUNNING_TOTAL] > 0
        unit = chance[Kind.OTHER_UNIT] * _chance_of_staying(factor)
        jump = p.JUMP_STAYS * chance[Kind.JUMP] + p.LEVEL_STAYS * chance[Kind.NEW_LEVEL]
        running = p.RUNNING_STAYS * self._chance[Kind.RUNNING_TOTAL]
        running_level = past.running_level * (past.running_chance > 0)[:, None] - self.shift
        learnt = p.LATEST_WEIGHT * ~(self._clear | self._doubted)[:, None]
        running_level = (1 - learnt) * running_level - learnt * self._offset[Kind.RUNNING_TOTAL]

        # A tenfold change that lasts may be real. So may one that looks like pounds, and more returns on the
        # same level cannot tell: both go on as jumps.
        unclear_pounds = _is_pounds(factor) & ~self._clear & sent.passes
        may_be_real = (_is_tenfold(factor) & sent.passes) | unclear_pounds
        odds_of_pounds = chance[Kind.OTHER_UNIT] / np.maximum(
            1 - chance[Kind.OTHER_UNIT], 1 / p.GREATEST_DOUBT
        )
        slip_odds = (
            np.where(self._lasting, self._slip_odds, odds_of_pounds * unclear_pounds) * p.SLIP_DOUBT_FADES
        )
        jump, unit = jump + unit * may_be_real, unit * ~may_be_real

        # An analyst's own value says nothing of how the unit reports.
        replaced = some(sent.by_analyst & ~sent.confirmed)
        jump = jump * some(self._jump_cells) * ~replaced
        unit = np.where(replaced, past.unit_chance, unit)
        running = np.where(replaced, past.running_chance, running)
        worth_keeping = (jump + unit + running > _NEGLIGIBLE) | self._clear
        shows_variables = (some(summed_up) & ~replaced)[:, None] & (sent.values > 0)
        habit = np.where(some(past.owed > 0), chance[Kind.SEVERAL_PERIODS], past.several_habit / 2)
        return replace(
            past,
            jump_chance=jump * worth_keeping,
            jump=self._jump,
            jump_age=past.jump_age * self._lasting + 1,
            slip_odds=slip_odds * (slip_odds > 0.1),
            unit_chance=unit * worth_keeping,
            unit_factor=np.where(replaced[:, None], past.unit_factor, factor),
            running_chance=running * (running > _NEGLIGIBLE),
            running_level=running_level * (running > _NEGLIGIBLE)[:, None],
            running_variables=np.where(shows_variables, summed_up, past.running_variables),
            several_habit=habit * (habit > p.SEVERAL_PERIODS),
        )


def _chance_of_staying(offset: Floats) -> Floats:
    sizes, _, stays = np.array(p.FACTORS).T
    return stays[np.abs(np.abs(np.log(sizes))[:, None] - greatest(np.abs(offset))).argmin(axis=0)]


def _is_tenfold(offset: Floats) -> Mask:
    return np.abs(greatest(np.abs(offset)) - np.log(10)) < 1e-9


def _is_pounds(offset: Floats) -> Mask:
    return np.abs(greatest(np.abs(offset)) - np.log(p.POUNDS)) < 1e-9
