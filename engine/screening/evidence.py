"""The evidence on each series, carried from one return to the next."""

from dataclasses import fields

import numpy as np

from ..arrays import Floats, Ints, Mask, some, zero_filled
from ..panel.reasons import Finding
from ..panel.spec import Spec
from ..panel.state import Memory
from ..rules.bounds import Bounds
from ..scales import path_of
from . import priors as p
from .assessment import Assessment, Sent
from .conclusion import Conclusion
from .explanations import Past, Rivals
from .repeats import Copies, SuddenZeros
from .surprise import Baseline, Surprise

_BY_SERIES = ("jump_chance", "jump_age", "slip_odds", "unit_chance", "running_chance", "several_habit")
_DOUBTED_ODDS = p.DOUBTED / (1 - p.DOUBTED)
_AT_ONCE = 200_000  # returns times the square of their variables, which bounds the memory


class Evidence:
    def __init__(self, spec: Spec, bounds: Bounds, memory: Memory, least_jump: float = p.MATERIAL) -> None:
        self._least_jump = least_jump
        self._spec, self._bounds, self._path = spec, bounds, path_of(bounds.parent)
        shapes = {field.name: () if field.name in _BY_SERIES else (spec.width,) for field in fields(Past)}
        self._past = Past(**{name: memory.take(f"evidence.{name}", *shape) for name, shape in shapes.items()})
        self._was_corrected = memory.take("evidence.was_corrected", dtype=bool)
        self._level_doubt = memory.take("evidence.level_doubt")
        """The odds that the level which the model now follows is an error."""
        self._level_age = memory.take("evidence.level_age", dtype=np.int32)
        self._copies, self._zeros = Copies(memory), SuddenZeros(spec, memory)

    @property
    def peak(self) -> Floats:
        return self._past.peak

    def reached(self, values: Floats) -> None:
        """Note the values that were learnt from."""
        np.fmax(self._past.peak, values, out=self._past.peak)

    def assess(self, period: int, baseline: Baseline, sent: Sent) -> Assessment:
        """Weigh a period's returns, and carry the evidence forward."""
        values, past = sent.values, self._past
        expected = baseline.expected(self._bounds)
        out = Assessment.sound(values)
        self._fade_level_doubt(sent)

        rows = np.flatnonzero(self._worth_weighing(baseline, sent))
        size = max(_AT_ONCE // self._spec.width**2, 1)
        for start in range(0, len(rows), size):
            part = rows[start : start + size]
            out[part] = self._weigh(period, part, baseline[part], sent[part])
        self._was_corrected[:] = np.where(some(values > 0), some(out.error != 0), self._was_corrected)

        self._mark_open_doubts(out, sent, expected)
        trusted = some(sent.by_analyst | sent.declared)
        copied = self._copies.weigh(baseline, self._bounds, values, past.last, trusted)
        doubted = (copied > p.DOUBTED)[:, None] & (values > 0) & (out.error == 0)
        if doubted.any():
            risk = copied[:, None] * values * np.sqrt(baseline.variance @ self._path.T)
            _doubt(out, doubted, Finding.COPIED, risk)
            out.may_recur[some(doubted)] = False
        blank = self._zeros.weigh(period, expected, values, sent.by_analyst)
        _doubt(out, blank > p.DOUBTED, Finding.SUDDEN_ZERO, blank * expected)

        self._remember(period, sent, out, expected * np.exp(out.shift))
        return out

    def _worth_weighing(self, baseline: Baseline, sent: Sent) -> Mask:
        past, surprise = self._past, Surprise(baseline, self._bounds, sent.values)
        size = np.abs(surprise.residual)
        far = some((size > p.MATERIAL) & (size**2 > p.WORTH_WEIGHING**2 * surprise.variance))
        in_a_spell = past.jump_chance + past.unit_chance + past.running_chance > 0
        could_be_more = some(surprise.known & (surprise.gap > np.where(past.owed > 0, *p.COULD_BE_MORE))) | (
            past.several_habit > 0
        )
        has_rival_level = some((past.old_level != 0) | (np.abs(baseline.last_year) > p.MATERIAL))
        return some(surprise.known) & (far | in_a_spell | could_be_more | has_rival_level | ~sent.passes)

    def _weigh(self, period: int, rows: Ints, baseline: Baseline, sent: Sent) -> Assessment:
        past, bounds = self._past[rows], self._bounds[rows]
        rivals = Rivals(baseline, bounds, past, sent.values, sent.by_analyst, sent.passes)
        conclusion = Conclusion(
            rivals.weigh(self._spec.calendar.season(period)), past, baseline, bounds, sent, self._least_jump
        )
        self._past[rows] = conclusion.carried_forward()
        accepted, returned = conclusion.new_level, rows[conclusion.back_at_old_level]
        self._follow(rows[accepted], conclusion.shift[accepted], conclusion.odds_against_new_level[accepted])
        self._past.old_level[returned], self._level_doubt[returned] = 0, 0
        return conclusion.assessment(self._was_corrected[rows])

    def _follow(self, rows: Ints, shift: Floats, odds: Floats) -> None:
        """A level that was still in doubt is not the one to remember."""
        in_doubt = self._level_doubt[rows] > _DOUBTED_ODDS
        self._past.old_level[rows] = self._past.old_level[rows] * in_doubt[:, None] - shift
        self._level_doubt[rows], self._level_age[rows] = np.minimum(odds, p.GREATEST_DOUBT), 0

    def _fade_level_doubt(self, sent: Sent) -> None:
        answered = some(sent.values > 0)
        self._level_doubt *= np.where(answered, p.DOUBT_FADES, 1) * ~some(sent.confirmed)
        self._level_age += answered
        over = (self._level_doubt <= _DOUBTED_ODDS) & (self._level_age > p.OLD_LEVEL_KEPT)
        self._past.old_level[over], self._level_doubt[over] = 0, 0

    def _mark_open_doubts(self, out: Assessment, sent: Sent, expected: Floats) -> None:
        """What rests on an accepted level, or on zeros, that may still be wrong: estimates too."""
        rows = np.flatnonzero(self._level_doubt > _DOUBTED_ODDS)
        old_level, odds = self._past.old_level[rows], self._level_doubt[rows, None]
        cells = (np.abs(old_level) > p.MATERIAL) & ~sent.by_analyst[rows] & (sent.values[rows] != 0)
        out.finding[rows] = np.where(
            cells & (out.finding[rows] == 0), Finding.LEVEL_IN_DOUBT, out.finding[rows]
        )
        out.old_level[rows] = old_level * cells
        value = np.where(np.isnan(sent.values[rows]), expected[rows], sent.values[rows])
        risk = odds / (1 + odds) * value * np.abs(np.expm1(old_level)) * cells
        out.risk_if_kept[rows] = np.maximum(out.risk_if_kept[rows], risk)

        after_zeros = np.isnan(sent.values) & (self._zeros.odds > _DOUBTED_ODDS)
        out.finding[after_zeros] = Finding.AFTER_SUDDEN_ZEROS

    def _remember(self, period: int, sent: Sent, out: Assessment, expected: Floats) -> None:
        past, answered = self._past, some(sent.values > 0)[:, None]
        # Nothing is owed for a rest, unless its zeros may be blanks.
        at_rest = some(sent.values == 0) & ~some(out.finding == Finding.SUDDEN_ZERO)
        past.owed[:] = (past.owed + expected) * ~(answered | at_rest[:, None])
        as_sent = np.where(sent.by_analyst, sent.reported, sent.values)
        np.copyto(past.last, zero_filled(as_sent), where=answered)
        true = np.where(np.isnan(out.true) | ~sent.passes[:, None] & (out.error == 0), np.nan, out.true)
        past.year_so_far[:] *= self._spec.calendar.season(period) > 0
        past.year_so_far[:] += np.where(np.isnan(true), expected, true)


def _doubt(out: Assessment, cells: Mask, finding: Finding, risk: Floats) -> None:
    out.finding[cells], out.true[cells] = finding, np.nan
    out.risk_if_kept[cells] = np.maximum(out.risk_if_kept[cells], risk[cells])
