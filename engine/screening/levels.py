"""Jumps of no known kind, value by value.

A jump is doubted: it stays published, and no model learns from it. If the next return repeats it, it is a new
level, and is followed. That level may still be a lasting error, so the doubt takes some returns to fade.
Offsets are in the log ratios of a `Baseline`, and arrays are (series, variable).
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..numerics.arrays import Floats, Ints, Mask, greatest, places_of, some, zero_filled
from ..numerics.surprise import JUMP, Surprise, jump_density, real_and_wrong, t_density
from ..panel.reasons import Finding
from ..panel.spec import Spec
from ..panel.state import Memory
from . import priors as p
from .evidence import Explained
from .policy import Policy
from .sent import Sent

DOUBTED_ODDS = p.DOUBTED / (1 - p.DOUBTED)
_OLDEST = 100  # returns; a jump's age is kept in one byte


class LevelShift(NamedTuple):
    """A move of a series' level that its model is to follow."""

    size: Floats
    """In the log ratios of its forecast; 0 for none."""
    began: Ints
    """How many returns ago."""
    seasonal: Mask
    """It is the jump of a year ago again."""

    @classmethod
    def none(cls, shape: tuple[int, ...]) -> "LevelShift":
        return cls(np.zeros(shape), np.zeros(shape, np.int8), np.zeros(shape, bool))


@dataclass(frozen=True)
class Jumps:
    shift: LevelShift
    """Its size is an offset."""
    doubt: Floats
    """The offset that is not to be learnt."""
    doubted: Mask
    """The values that it has moved."""
    finding: Ints
    """ACCEPTED, which is 0, where there is nothing to say."""
    risk: Floats


class _Weighed(NamedTuple):
    """What is made of each value that is worth weighing. Arrays are (cell,)."""

    cells: tuple[Ints, ...]
    residual: Floats
    jump: Floats
    """Of one that lasts, mostly as it now shows."""
    is_main: Mask
    """It is no small part of its sums."""
    is_lasting: Mask
    stays: Floats
    """The chance that the next return is on the same level."""
    odds: Floats
    """That the jump is an error; 0 if it is not flagged."""
    doubted: Mask
    repeated: Mask
    accepted: Mask
    """It was repeated, or an analyst has confirmed it."""
    back: Mask
    """It is at the level before a jump that was followed."""
    seasonal: Mask

    def placed(self, values: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
        """As an array (series, variable), with zeros elsewhere."""
        whole = np.zeros(shape, values.dtype)
        whole[self.cells] = values
        return whole


class Levels:
    def __init__(self, spec: Spec, memory: Memory, policy: Policy) -> None:
        self._spec, self._replaces = spec, policy.replace
        """Suspects are replaced, and so not learnt. Any far one must then be able to become a level."""
        self._least_jump = p.MATERIAL if policy.replace else policy.least_jump

        def take(name: str, dtype: type) -> NDArray[Any]:
            return memory.take(f"levels.{name}", spec.width, dtype=dtype)

        self._jump = take("jump", np.float32)
        """The last return's."""
        self._jump_chance = take("jump_chance", np.float32)
        self._jump_odds = take("jump_odds", np.float32)
        self._jump_age = take("jump_age", np.int8)
        self._old_level = take("old_level", np.float32)
        """From the level that the model follows to the one that it left."""
        self._level_odds = take("level_odds", np.float32)
        """That the old one is true."""
        self._level_age = take("level_age", np.int8)
        self._settled = take("settled", np.int8)
        """The returns on the present level, up to `ESTABLISHED`."""
        self._in_gross_doubt = take("in_gross_doubt", bool)

    @property
    def established(self) -> Mask:
        return (self._settled >= p.ESTABLISHED) & ~self._in_gross_doubt

    @property
    def level_in_doubt(self) -> Floats:
        """The offset to the old level, where the present one is in doubt."""
        return self._old_level.astype(float) * (self._level_odds > DOUBTED_ODDS)

    def open_levels(self, last_year: Floats) -> list[tuple[Floats, Floats]]:
        """Offsets at which a return would be no surprise, each with a chance (series,)."""
        recurs = last_year * (np.abs(last_year) > p.MATERIAL)
        return [
            (self._jump * (self._jump_chance > 0), greatest(self._jump_chance).astype(float)),
            (self._old_level, p.BACK_TO_OLD_LEVEL * some(self._old_level != 0)),
            (recurs, p.SAME_AS_LAST_YEAR * some(recurs != 0)),
        ]

    def weigh(self, surprise: Surprise, sent: Sent, explained: Explained, fails_test: Mask) -> Jumps:
        """`surprise` is that of the values that stand. `fails_test` is (series,)."""
        answered = np.abs(surprise.values) > 0
        self._fade(answered, sent.confirmed)
        found = self._weigh(surprise, sent, explained, fails_test)
        placed = partial(found.placed, shape=answered.shape)
        offsets = [found.jump, self._old_level[found.cells], surprise.baseline.last_year[found.cells]]
        shift = LevelShift(
            size=placed(np.select([found.accepted, found.back, found.seasonal], offsets)),
            began=placed(self._jump_age[found.cells] * found.accepted),
            seasonal=placed(found.seasonal),
        )
        doubt = placed(found.residual * found.doubted)
        doubted = surprise.moved_values(placed(found.doubted))
        doubted |= explained.possible & ~surprise.trees.any_above(shift.size != 0)

        is_flagged = found.odds > 0
        is_news = (found.repeated & is_flagged | found.seasonal) & found.is_main
        findings = {
            Finding.NEW_LEVEL_AFTER_CORRECTION: explained.overturned,
            Finding.NEW_LEVEL: surprise.moved_values(placed(is_news)),
            Finding.SUSPECT: surprise.moved_values(placed(found.doubted & is_flagged)),
        }
        finding = np.select(list(findings.values()), list(findings))
        finding = np.where(
            explained.possible & doubted & explained.is_flagged[:, None], explained.finding_if_kept, finding
        )
        chance = greatest(placed(found.odds / (1 + found.odds) * found.doubted))[:, None]
        risk = np.where(doubted, chance * np.abs(zero_filled(surprise.values - without(surprise, doubt))), 0)

        self._follow(found, sent, explained)
        self._mark_open_doubts(surprise, sent, shift.size, finding, risk)
        self._carry_forward(found, answered)
        self._settle(found, surprise, explained, doubted)
        return Jumps(shift, doubt, doubted, finding, risk)

    def _weigh(self, surprise: Surprise, sent: Sent, explained: Explained, fails_test: Mask) -> _Weighed:
        trees, size = surprise.trees, np.abs(surprise.residual)
        far = (size > p.MATERIAL) & (size**2 > p.WORTH_WEIGHING**2 * surprise.variance)
        has_rival = (self._jump_chance > 0) | (self._old_level != 0)
        has_rival |= np.abs(surprise.baseline.last_year) > p.MATERIAL
        by_error = explained.possible | explained.overturned
        by_error = (by_error | by_error.take(trees.partner, axis=-1)) & (size > p.MATERIAL)
        main_values = self._spec.rulebook.is_main(
            np.fmax(np.abs(surprise.values), np.abs(surprise.baseline.size))
        )
        cells = places_of(surprise.known & (far | has_rival | by_error))
        row, residual, by_error = cells[0], surprise.residual[cells], by_error[cells]
        back, season, fresh, lasting = self._chances(surprise, cells)

        is_wild = (np.abs(residual) > p.NEVER_COMMONPLACE) & (
            residual**2 > p.WILD**2 * surprise.variance[cells]
        )
        is_wild |= far[cells] & self._replaces
        fresh = np.where(is_wild, 1 - back - season - lasting, fresh)

        is_lasting = lasting > fresh
        latest = p.LATEST_WEIGHT * residual + (1 - p.LATEST_WEIGHT) * self._jump[cells]
        jump = np.where(is_lasting, latest, residual)
        # A jump that the test lets pass is commonplace in this survey, and is learnt like any other move.
        is_main = main_values[cells]
        is_plain = fresh > p.CLEARLY_BEST
        is_flagged = np.where(is_lasting, self._jump_odds[cells] > 0, fails_test[row] | self._replaces)
        is_flagged |= by_error & (explained.is_flagged | some(explained.overturned))[row]
        is_flagged |= is_plain & (np.abs(jump) > p.GROSS) & is_main
        counts = is_flagged | is_lasting | by_error | (is_plain & (np.abs(jump) > p.NEVER_COMMONPLACE))
        counts &= (np.abs(jump) > self._least_jump) | by_error
        jumped = counts & (fresh + lasting > p.DOUBTED) | by_error

        # Only a ratio of two reported values has a level of its own.
        can_move = ~np.isnan(surprise.values.take(trees.partner, axis=-1))[cells]
        can_move &= ~(by_error & explained.is_a_sum[row])
        is_set = (sent.by_analyst & ~sent.confirmed)[cells]
        overturned = by_error & some(explained.overturned)[row]
        repeated = can_move & (counts & (lasting >= p.ACCEPTED) & ~is_set | overturned)
        confirmed = jumped & sent.confirmed[cells]
        accepted = repeated | (confirmed & can_move)
        is_back, seasonal = (can_move & ~accepted & (chance > 0.5) for chance in (back, season))
        goes_on = jumped & ~(accepted | is_back | seasonal | confirmed)

        real, wrong = real_and_wrong(jump)
        error_chance = explained.chance[row] * by_error
        odds = np.maximum(wrong / np.maximum(real, 1e-300), error_chance / np.maximum(1 - error_chance, 1e-9))
        odds = np.maximum(np.minimum(odds, p.GREATEST_DOUBT), self._jump_odds[cells] * is_lasting)
        stays = np.maximum(
            p.JUMP_STAYS * np.maximum(fresh, by_error & is_flagged),
            p.JUMP_STAYS * fresh + p.LEVEL_STAYS * lasting,
        )
        return _Weighed(
            cells=cells,
            residual=residual,
            jump=jump,
            is_main=is_main,
            is_lasting=is_lasting,
            stays=stays * (goes_on & ~is_set),
            odds=odds * is_flagged,
            doubted=goes_on & ~(is_set & (np.abs(jump) <= p.FAR_OVERRIDE)),
            repeated=repeated,
            accepted=accepted,
            back=is_back,
            seasonal=seasonal,
        )

    def _chances(self, surprise: Surprise, cells: tuple[Ints, ...]) -> list[Floats]:
        """That each value is back at its old level, has last year's jump, a fresh one, or the last again."""
        residual, variance = surprise.residual[cells], surprise.variance[cells]
        open_chance = self._jump_chance[cells].astype(float)

        def at(offset: Floats) -> Floats:
            """The offset was itself measured on one return."""
            density = t_density(residual - offset, 1.5 * variance + (p.JUMP_PLAY * offset) ** 2)
            return density * (np.abs(offset) > p.MATERIAL)

        weights = [
            p.BACK_TO_OLD_LEVEL * at(self._old_level[cells].astype(float)),
            p.SAME_AS_LAST_YEAR * (1 - open_chance) * at(surprise.baseline.last_year[cells]),
            JUMP * jump_density(residual),
            open_chance * at(self._jump[cells].astype(float)),
        ]
        total = sum(weights, (1 - open_chance) * t_density(residual, variance))
        return [weight / total for weight in weights]

    def _fade(self, answered: Mask, confirmed: Mask) -> None:
        self._level_odds *= np.where(answered, np.float32(p.DOUBT_FADES), np.float32(1)) * ~confirmed
        self._level_age[:] = np.minimum(self._level_age + answered, p.OLD_LEVEL_KEPT + 1)
        over = (self._level_odds <= DOUBTED_ODDS) & (self._level_age > p.OLD_LEVEL_KEPT)
        self._old_level[over] = 0
        self._level_odds[over] = 0

    def _follow(self, found: _Weighed, sent: Sent, explained: Explained) -> None:
        """A level that was still in doubt is not the one to remember, and a short past casts no doubt."""
        new = tuple(axis[found.accepted] for axis in found.cells)
        casts_doubt = ((self._settled[new] >= p.ESTABLISHED) | explained.overturned[new]) & ~sent.confirmed[
            new
        ]
        casts_doubt &= found.is_main[found.accepted]
        in_doubt = self._level_odds[new] > DOUBTED_ODDS
        self._old_level[new] = self._old_level[new] * in_doubt - found.jump[found.accepted]
        self._level_odds[new] = np.maximum(
            found.odds[found.accepted] * casts_doubt, self._level_odds[new] * in_doubt
        )
        self._level_age[new] = 0
        returned = tuple(axis[found.back] for axis in found.cells)
        self._old_level[returned] = 0
        self._level_odds[returned] = 0

    def _mark_open_doubts(
        self, surprise: Surprise, sent: Sent, shift: Floats, finding: Ints, risk: Floats
    ) -> None:
        """What rests on a level that may still be wrong: estimates too."""
        rows = np.flatnonzero(some(self._level_odds > DOUBTED_ODDS))
        baseline, old_level = surprise.baseline[rows], self.level_in_doubt[rows]
        cells = np.abs(surprise.trees.along_paths(old_level)) > p.MATERIAL
        cells &= ~sent.by_analyst[rows] & (sent.values[rows] != 0)
        finding[rows] = np.where(cells & (finding[rows] == 0), Finding.LEVEL_IN_DOUBT, finding[rows])
        odds = greatest(self._level_odds[rows])[:, None]
        change = baseline.moved(shift[rows] + old_level) - baseline.moved(shift[rows])
        risk[rows] = np.maximum(risk[rows], odds / (1 + odds) * np.abs(change) * cells)

    def _carry_forward(self, found: _Weighed, answered: Mask) -> None:
        age = np.minimum(self._jump_age[found.cells], _OLDEST) * found.is_lasting + 1
        for state, latest in (
            (self._jump, found.jump),
            (self._jump_chance, found.stays),
            (self._jump_odds, found.odds),
            (self._jump_age, age),
        ):
            np.copyto(state, found.placed(latest, answered.shape), where=answered, casting="unsafe")

    def _settle(self, found: _Weighed, surprise: Surprise, explained: Explained, doubted: Mask) -> None:
        """Count the returns on the present level."""

        def with_gross(chosen: Mask) -> Mask:
            return found.placed(chosen & (np.abs(found.jump) > p.GROSS), doubted.shape)

        answered = np.abs(surprise.values) > 0
        np.copyto(
            self._in_gross_doubt, with_gross(found.doubted) & ~explained.is_a_sum[:, None], where=answered
        )
        self._settled *= ~with_gross(found.accepted) & (surprise.values != 0)
        self._settled += answered & ~doubted & ~explained.put_right & (self._settled < p.ESTABLISHED)


def without(surprise: Surprise, offset: Floats) -> Floats:
    """The values with an offset taken out."""
    values, rows = surprise.values.copy(), np.flatnonzero(some(offset != 0))
    baseline, moved = surprise.baseline[rows], surprise.trees.along_paths(offset[rows])
    logs = baseline.logs_of(values[rows]) - moved
    values[rows] = np.where((moved != 0) & ~np.isnan(logs), baseline.values_of(logs), values[rows])
    return values
