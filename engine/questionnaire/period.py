"""One period of some series that have the same rules: screen the returns, mend them, and fill their gaps."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Ints, Mask, zero_filled
from ..imputation.results import PeriodResults, interval_risk
from ..panel.reasons import Basis, Finding
from ..panel.spec import Spec
from ..rules.bounds import rounded
from ..rules.linear.search import least_change, nearest_rounded
from ..rules.linear.system import RuleSystem
from . import screening
from .constants import LARGEST
from .estimation import Estimates, estimate, intervals
from .forecast import LevelForecast
from .localization import change_weights, single_culprits

_SURE = 0.975
_SLIPS = np.array([-1, 1e-3, 1e-2, 0.1, 10, 100, 1e3])
_SLIP_FITS = 3.0  # in scales


@dataclass(frozen=True)
class Sent:
    """Each (return, variable)."""

    values: Floats
    fixed: Mask
    """By an analyst."""
    confirmed: Mask
    last: Floats
    """The return before; NaN if there was none."""

    def __getitem__(self, rows: Ints) -> "Sent":
        return Sent(**{name: array[rows] for name, array in vars(self).items()})


class PeriodEditor:
    def __init__(
        self, spec: Spec, system: RuleSystem, forecast: LevelForecast, sent: Sent, undo_slips: bool
    ) -> None:
        self._undoes_slips = undo_slips
        self._spec, self._system, self._forecast, self._sent = spec, system, forecast, sent
        # A wrong value that has no forecast is moved no further than it must be.
        believable = np.where(np.abs(sent.values) > LARGEST, np.nan, sent.values)
        alone, size = np.isnan(forecast.mean), np.maximum(np.abs(zero_filled(believable)), forecast.scale)
        self._anchored = replace(
            forecast,
            mean=np.where(alone, believable, forecast.mean),
            **{name: np.where(alone, size, getattr(forecast, name)) for name in ("scale", "size")},
        )
        self._numbers = np.append(spec.rulebook.numbers(system.rules), -1)
        self._out = out = PeriodResults.blank(*sent.values.shape)
        self._kept, self._chance = sent.values.copy(), np.ones(sent.values.shape)
        """The values that stand so far; and the chance that each of the others was the one to change."""
        out.expected[:] = np.where(forecast.has_past, forecast.mean, np.nan)
        tested = np.where(
            sent.values == 0,
            Finding.ZERO,
            np.where(np.isnan(forecast.mean), Finding.UNTESTED, Finding.ACCEPTED),
        )
        out.finding[:] = np.where(np.isnan(sent.values), Finding.MISSING, tested)
        out.finding[(sent.values == 0).all(axis=1)] = Finding.AT_REST

    def results(self, tail: Floats) -> PeriodResults:
        out, sent = self._out, self._sent
        failing = self._system.fails(sent.values)
        self._undo_slips()
        implausible = (np.abs(self._kept) > LARGEST) & ~sent.fixed
        self._kept[implausible], out.finding[implausible] = np.nan, Finding.IMPLAUSIBLE
        unsolved = self._set_aside_single_culprits()
        self._test(tail, failing)
        out.value[:] = self._kept
        out.risk[:] = (
            screening.risk_if_kept(self._forecast, self._kept, self._system.in_a_sum) * ~sent.confirmed
        )
        unsolved |= self._fill(np.flatnonzero(~unsolved & np.isnan(self._kept).any(axis=1)))
        if len(rows := np.flatnonzero(unsolved)):
            self._search(rows)
        self._mark_changes()
        return out

    def _undo_slips(self) -> None:
        """Those that the rules cannot show: of most of a return, or of a value that is in no sum."""
        out, sent, system = self._out, self._sent, self._system
        undone, together = screening.powers_of_ten(self._forecast, sent.values, sent.fixed)
        slipped = together | ((undone != sent.values) & ~np.isnan(undone) & ~system.in_a_sum)
        trial = np.where(slipped, undone, sent.values)
        worse = (system.failures(trial) & ~system.failures(sent.values)).any(axis=1, keepdims=True)
        corrected = slipped & ~worse & self._undoes_slips
        out.finding[slipped] = Finding.POSSIBLE_UNIT_SLIP
        self._kept[corrected] = trial[corrected]
        out.finding[corrected] = Finding.UNIT_SLIP
        out.basis[corrected] = Basis.RESCALED

    def _set_aside_single_culprits(self) -> Mask:
        """Gives the returns that this does not mend."""
        broken = self._system.failures(self._kept)
        unsolved = self._system.fails(self._kept)
        if not len(rows := np.flatnonzero(unsolved)):
            return unsolved
        forecast, values = self._forecast[rows], self._kept[rows]
        found = single_culprits(self._system, forecast, values, self._weights(rows), broken[rows])
        unsolved[rows], (which, variable) = ~found.solved, np.nonzero(found.wrong & found.solved[:, None])
        cells = rows[which], variable
        self._blame(cells, found.rule[which, variable], Finding.BREAKS_RULE)
        self._chance[cells] = found.chance[which, variable]

        self._mend_in_place(rows, values, found.wrong & found.solved[:, None])
        return unsolved

    def _mend_in_place(self, rows: Ints, values: Floats, wrong: Mask) -> None:
        """A value that no sum settles may be off only by its sign or a power of ten, or be
        wanted at its limit."""
        system, forecast, loose = self._system, self._forecast[rows], wrong & ~self._system.in_a_sum
        factors = _SLIPS if self._undoes_slips else _SLIPS[:1]
        errors = np.nan_to_num(np.abs([forecast.errors(values * factor) for factor in factors]), nan=np.inf)
        factor = factors[errors.argmin(axis=0)]
        is_sharp = forecast.has_past & (np.abs(forecast.mean) > 2 * _SLIP_FITS * forecast.scale)
        slipped = loose & (errors.min(axis=0) < _SLIP_FITS) & (is_sharp | (factor < 0))
        trial = np.where(slipped, rounded(values * factor, forecast.step), values)
        if self._spec.edit.out_of_bounds == "clip":
            limits = system.room(values, ~system.row_outcomes(values)[1] & system.always, 0.0)
            trial = np.where(loose & ~slipped, rounded(np.clip(values, *limits), forecast.step), trial)
        moved = loose & (trial != values)
        moved &= ~system.fails(np.where(wrong & ~moved, np.nan, trial))[:, None]
        which, variable = np.nonzero(moved)
        bases = np.where(slipped, np.where(factor < 0, Basis.SIGN_CHANGED, Basis.RESCALED), Basis.CLIPPED)
        self._kept[rows[which], variable], self._out.basis[rows[which], variable] = trial[moved], bases[moved]

    def _test(self, tail: Floats, failing: Mask) -> None:
        out, sent, forecast, edit = self._out, self._sent, self._forecast, self._spec.edit
        p_value, outlying = screening.p_values(forecast, self._kept, tail)
        out.p_value[:] = np.where(failing, 0, p_value)
        plain = np.isin(out.finding, (Finding.ACCEPTED, Finding.ZERO, Finding.AT_REST))
        suspect = plain & outlying & (p_value < edit.alpha)[:, None]
        out.finding[suspect] = Finding.SUSPECT
        out.finding[plain & screening.copies(forecast, sent.values, sent.last)[:, None]] = Finding.COPIED
        out.finding[plain & screening.sudden_zeros(forecast, sent.values)[:, None]] = Finding.SUDDEN_ZERO
        if edit.incompatible == "replace":
            replaced = suspect & ~sent.fixed
            self._kept[replaced], out.finding[replaced] = np.nan, Finding.INCOMPATIBLE

    def _fill(self, rows: Ints) -> Mask:
        """Gives the returns that still break a rule."""
        still_broken = np.zeros(len(self._kept), bool)
        if len(rows):
            estimates = estimate(self._system, self._anchored[rows], self._kept[rows])
            self._publish(rows, estimates)
            still_broken[rows] = self._system.failures(estimates.value).any(axis=1)
        return still_broken

    def _search(self, rows: Ints) -> None:
        """Start again from the values as they were before the rules were applied."""
        out, system, sent = self._out, self._system, self._sent
        again = np.isin(out.finding[rows], (Finding.BREAKS_RULE, Finding.NEGATIVE, Finding.OUT_OF_BOUNDS))
        self._kept[rows] = np.where(again, sent.values[rows], self._kept[rows])
        out.finding[rows], out.rule[rows] = np.where(again, Finding.ACCEPTED, out.finding[rows]), -1
        out.basis[rows] *= out.finding[rows] == Finding.UNIT_SLIP
        repairs = [
            least_change(system, *pair) for pair in zip(self._kept[rows], self._weights(rows), strict=True)
        ]
        for row, repair in zip(rows, repairs, strict=True):
            wrong = np.flatnonzero(repair.wrong)
            finding = Finding.BREAKS_RULE if repair.is_least else Finding.BREAKS_MANY_RULES
            self._blame((np.full(len(wrong), row), wrong), repair.blamed[wrong], finding)
            self._chance[row] = 0.5
        estimates = estimate(system, self._anchored[rows], self._kept[rows])
        waived = np.array([repair.waived for repair in repairs])
        for at in np.flatnonzero((system.failures(estimates.value) & ~waived).any(axis=1)):
            free, wanted = np.isnan(self._kept[rows[at]]), estimates.value[at]
            found = nearest_rounded(
                system, repairs[at], free, zero_filled(wanted), self._anchored.scale[rows[at]]
            )
            estimates.deviation[at] += np.abs(zero_filled(found - wanted)) * ~estimates.deduced[at]
            estimates.value[at] = found
        self._publish(rows, estimates)
        for at, rule in np.argwhere(system.failures(estimates.value)):
            cells = system.in_rule[rule] & (sent.fixed[rows[at]] | ~waived[at, rule])
            out.finding[rows[at], cells] = Finding.RULE_NOT_KEPT
            out.rule[rows[at], cells] = self._numbers[rule]
        out.p_value[rows[[repair.wrong.any() for repair in repairs]]] = 0

    def _weights(self, rows: Ints) -> Floats:
        return change_weights(
            self._forecast[rows], self._kept[rows], self._spec.reliability, self._sent.fixed[rows]
        )

    def _blame(self, cells: tuple[Ints, Ints], rules: Ints, finding: Finding) -> None:
        by_kind = {"sign": Finding.NEGATIVE, "bound": Finding.OUT_OF_BOUNDS}
        self._out.finding[cells] = [
            by_kind.get(self._system.rules[rule].kind, finding) for rule in rules.tolist()
        ]
        self._out.rule[cells], self._kept[cells] = self._numbers[rules], np.nan

    def _publish(self, rows: Ints, estimates: Estimates) -> None:
        out, system, known, gaps = self._out, self._system, self._kept[rows], np.isnan(self._kept[rows])
        value = np.where(
            gaps & np.isnan(self._anchored.mean[rows]) & ~estimates.deduced, np.nan, estimates.value
        )
        lower, upper = intervals(system, known, estimates._replace(value=value), self._spec.signed)
        out.value[rows] = value
        out.lower[rows] = np.where(gaps, lower, np.nan)
        out.upper[rows] = np.where(gaps, upper, np.nan)
        bases = {
            Basis.NO_BASIS: np.isnan(value),
            Basis.DEDUCED: estimates.deduced,
            Basis.CLIPPED: np.isnan(self._forecast.mean[rows]),
            Basis.RESTING: estimates.resting,
        }
        out.basis[rows] = np.where(
            gaps, np.select(list(bases.values()), list(bases), self._forecast.basis[rows]), out.basis[rows]
        )
        out.risk[rows] = np.where(gaps, interval_risk(lower, upper), out.risk[rows])
        # The rule that a missing value was deduced from: of its equalities, one with the fewest other gaps.
        which, variable = np.nonzero(estimates.deduced & (out.rule[rows] < 0))
        if len(which):
            gaps_in = system.count(gaps)[which] + len(system.step) * np.isinf(system.low)
            row = np.where(system.has.T[variable], gaps_in, np.inf).argmin(axis=1)
            out.rule[rows[which], variable] = self._numbers[system.rule[row]]

    def _mark_changes(self) -> None:
        """A correction is a guess: it is never known exactly, and the reported value may have been right."""
        out, sent, forecast = self._out, self._sent, self._forecast
        changed = (out.value != sent.values) & ~np.isnan(sent.values + out.value)
        play = np.maximum(forecast.step, 0.01 * np.abs(out.value) * (out.basis == Basis.RESCALED))
        doubted = np.where((self._chance < _SURE) & (out.finding != Finding.NEGATIVE), sent.values, out.value)
        lower = np.fmin(np.fmin(out.lower, out.value - play), doubted)
        out.lower[changed] = rounded(np.where(self._spec.signed, lower, lower.clip(0)), forecast.step)[
            changed
        ]
        out.upper[changed] = rounded(np.fmax(np.fmax(out.upper, out.value + play), doubted), forecast.step)[
            changed
        ]
        out.risk[changed] += (
            (1 - self._chance) * np.minimum(np.abs(out.value - sent.values), forecast.size)
        )[changed]
        copied = np.isin(out.finding, (Finding.COPIED, Finding.SUDDEN_ZERO))
        out.risk[copied] = np.fmax(forecast.scale, np.abs(out.value - forecast.mean) / 2)[copied]

        far_off = np.isin(out.finding, (Finding.SUSPECT, Finding.POSSIBLE_UNIT_SLIP))
        decided = np.select(
            [out.finding == Finding.RULE_NOT_KEPT, sent.confirmed, far_off],
            [Finding.OVERRIDE_BREAKS_BOUND, Finding.CONFIRMED, Finding.OVERRIDE_FAR_OFF],
            Finding.OVERRIDE,
        )
        out.finding[sent.fixed], out.risk[sent.fixed & ~far_off] = decided[sent.fixed], 0
