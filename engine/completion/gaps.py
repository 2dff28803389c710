"""One period's gaps filled in, and an interval for every value that is not as it was reported."""

from dataclasses import replace

import numpy as np

from ..numerics.arrays import LARGEST, Floats, Ints, Mask, rounded, some, zero_filled
from ..numerics.return_forecast import ReturnForecast
from ..panel.reasons import UNFLAGGED, Basis, Finding
from ..panel.results import PeriodResults, interval_risk, set_intervals
from ..panel.spec import Spec
from ..rules.edits import Edits
from ..rules.linear.search import nearest_rounded
from ..screening.repair import Repairer
from ..screening.sent import Sent
from .estimation import Estimate, estimate

_BORROWED = (Basis.GROUP_RATIO, Basis.BOUNDS_MIDDLE)
_GUESSED = np.isin(list(Basis), (Basis.RESCALED, Basis.INCREASE, Basis.SIGN_CHANGED, Basis.EXCHANGED))
_GUESS_REACH = 0.01, 0.25  # in logs; the least and the most by which such a correction is taken to be off
_SHARE_REACH, _VAGUEST_SHARE = 1.5, 0.5  # spreads of the forecast: a share is better known, as the sum is
_SURE = 0.975  # unless a value is so surely the wrong one, its interval reaches to what was reported


class Completion:
    """Works on one period's results, whose `value` holds the values that stand."""

    def __init__(
        self, spec: Spec, forecast: ReturnForecast, edits: Edits, sent: Sent, peak: Floats, now: PeriodResults
    ) -> None:
        self._spec, self._forecast, self._edits, self._sent = spec, forecast, edits, sent
        self._peak, self._now = peak, now

    def complete(self, is_open: Mask, repairer: Repairer) -> None:
        now, asked = self._now, self._edits.asked
        self._anchor_blamed()
        rows = np.flatnonzero(is_open & some(np.isnan(now.value) & asked))
        found = self._estimate(rows, now.value[rows])
        value = now.value.copy()
        value[rows] = found.value
        edited = is_open & (some(np.isnan(now.value)) | ~self._sent.passes | some(now.basis != Basis.NONE))
        edited = np.flatnonzero(edited)
        failing = edited[~self._edits[edited].hold(np.where(repairer.set_aside, np.nan, value)[edited])]
        failing = np.union1d(failing, rows[found.is_stuck & ~some(repairer.set_aside[rows])])
        is_kept = ~np.isin(rows, failing)
        self._publish(rows[is_kept], found[is_kept])
        if len(failing):
            self._search(failing, repairer)
        self._mark_clipped()
        self._mark_worked_out()
        self._mark_blamed(repairer.chance)

    def _anchor_blamed(self) -> None:
        """A blamed value with no forecast stays as near to what was reported as its written rules allow."""
        forecast, sent = self._forecast, self._sent.values
        cells = np.isnan(self._now.value) & (np.abs(sent) <= LARGEST) & self._spec.trees.alone
        cells &= np.isnan(forecast.expected) & self._edits.in_a_rule
        if not cells.any():
            return
        scale = forecast.scale.sized(np.where(cells, np.abs(sent), forecast.scale.size))
        logs = scale.logs(sent)
        has_size = cells & ~np.isnan(logs)
        self._forecast = replace(
            forecast,
            scale=scale,
            mean=np.where(has_size, logs, forecast.mean),
            variance=np.where(has_size, 1, forecast.variance),
            zero_chance=np.where(cells, ~has_size, forecast.zero_chance),
            zero_if_active=None
            if forecast.zero_if_active is None
            else np.where(cells, ~has_size, forecast.zero_if_active),
            basis=np.where(cells, Basis.CLIPPED, forecast.basis),
            point=np.where(has_size, sent, np.nan if forecast.point is None else forecast.point),
        )

    def _estimate(self, rows: Ints, known: Floats) -> Estimate:
        return estimate(self._forecast[rows], self._edits[rows], known, self._peak[rows])

    def _search(self, rows: Ints, repairer: Repairer) -> None:
        """For the returns whose known values leave no way to keep the rules, or only a narrow one."""
        now, repairs = self._now, repairer.search(rows)
        self._anchor_blamed()
        found = self._estimate(rows, now.value[rows])
        for row, system, repair in repairs:
            at, aside = int(np.searchsorted(rows, row)), repairer.set_aside[row]
            wanted = np.where(aside, np.nan, found.value[at])
            if (system.failures(wanted[None])[0] & ~repair.waived).any():
                free = np.isnan(now.value[row]) | aside
                spread = np.fmax(found.upper[at] - found.lower[at], np.abs(zero_filled(wanted)) / 100)
                nearest = nearest_rounded(system, repair, free, zero_filled(wanted), spread)
                moved = free & ~np.isnan(wanted) & (nearest != wanted)
                found.value[at, moved] = nearest[moved]
                found.lower[at, moved] = np.where(
                    found.deduced[at], nearest, np.minimum(found.lower[at], nearest)
                )[moved]
                found.upper[at, moved] = np.maximum(found.upper[at], nearest)[moved]
        self._publish(rows, found)
        for row, system, _ in repairs:
            values = np.where(repairer.set_aside[row], np.nan, now.value[row])
            for rule in np.flatnonzero(system.failures(values[None])[0]):
                fixed = system.in_rule[rule] & self._sent.by_analyst[row]
                cells = fixed if fixed.any() else system.in_rule[rule]
                now.finding[row, cells] = Finding.RULE_NOT_KEPT
                now.rule[row, cells] = self._spec.rulebook.numbers(system.rules)[rule]

    def _publish(self, rows: Ints, found: Estimate) -> None:
        now, forecast, gaps = self._now, self._forecast[rows], np.isnan(self._now.value[rows])
        with_peers = np.zeros_like(gaps) if forecast.peers_at_rest is None else forecast.peers_at_rest
        with_peers = with_peers & (forecast.zero_chance > 0.5) & (forecast.seen > 0)
        bases = {
            Basis.NO_BASIS: np.isnan(found.value),
            Basis.DEDUCED: found.deduced,
            Basis.PEERS_AT_REST: found.zero & with_peers,
            Basis.RESTING: found.zero,
        }
        basis = np.select(list(bases.values()), list(bases), self._basis_of_forecasts(forecast))
        now.value[rows] = found.value
        for array, new in (
            (now.basis, basis),
            (now.lower, np.where(self._spec.signed, found.lower, np.maximum(found.lower, 0))),
            (now.upper, found.upper),
            (now.risk, interval_risk(found.lower, found.upper)),
        ):
            array[rows] = np.where(gaps, new, array[rows])
        self._name_sums(rows, gaps, found.deduced)

    def _basis_of_forecasts(self, forecast: ReturnForecast) -> Ints:
        """A missing root with no forecast comes from the ratios to it, so it rests on the weakest of them."""
        basis = forecast.basis.copy()
        for child, above in reversed(self._spec.trees.links):
            is_weaker = np.isin(basis[:, child], _BORROWED) | (basis[:, above] == Basis.NO_BASIS)
            takes = (forecast.basis[:, above] == Basis.NO_BASIS) & is_weaker
            basis[takes, above] = basis[takes, child]
        return basis

    def _name_sums(self, rows: Ints, gaps: Mask, deduced: Mask) -> None:
        """The rule that a value was deduced from: of its equalities, one with the fewest other gaps."""
        which, variable = np.nonzero(deduced & (self._now.rule[rows] < 0))
        if len(which) and (system := self._edits.written):
            gaps_in = system.count(gaps)[which] + len(system.step) * np.isinf(system.low)
            row = np.where(system.has.T[variable], gaps_in, np.inf).argmin(axis=1)
            self._now.rule[rows[which], variable] = self._spec.rulebook.numbers(system.rules)[
                system.rule[row]
            ]

    def _mark_clipped(self) -> None:
        """A clipped value has the interval that an estimate of it would have."""
        now, clipped = self._now, (self._now.basis == Basis.CLIPPED) & np.isnan(self._now.lower)
        if len(rows := np.flatnonzero(some(clipped))):
            stood = np.where(np.isnan(now.lower[rows]) & ~clipped[rows], now.value[rows], np.nan)
            free, which = self._estimate(rows, stood), np.nonzero(clipped[rows])
            cells = rows[which[0]], which[1]
            now.lower[cells] = np.fmin(free.lower[which], now.value[cells])
            now.upper[cells] = np.fmax(free.upper[which], now.value[cells])
            now.risk[cells] = interval_risk(now.lower[cells], now.upper[cells])

    def _mark_worked_out(self) -> None:
        """The corrections that rest on a guess, and the shares of returns for several periods."""
        now, sent = self._now, self._sent
        declared = sent.declared & (now.basis == Basis.NONE)
        now.basis[declared] = Basis.SHARE
        plain = declared & np.isin(now.finding, UNFLAGGED)
        now.finding[plain] = np.where(
            np.isnan(sent.reported[plain]), Finding.MISSING, Finding.DECLARED_PERIODS
        )
        cells = np.nonzero(_GUESSED[now.basis])
        set_intervals(now, cells, np.clip(now.spread[cells], *_GUESS_REACH), self._spec)
        if len((cells := np.nonzero(now.basis == Basis.SHARE))[0]):
            spread = np.sqrt(self._spec.trees.along_paths(now.spread**2)[cells])
            set_intervals(
                now, cells, _SHARE_REACH * np.clip(spread, _GUESS_REACH[0], _VAGUEST_SHARE), self._spec
            )

    def _mark_blamed(self, chance: Floats) -> None:
        """Which value was wrong is itself a guess: it is never known exactly, and may have been right."""
        now, sent, spec = self._now, self._sent.values, self._spec
        cells = np.nonzero((now.value != sent) & ~np.isnan(sent + now.value))
        value, step, signed = now.value[cells], spec.step[cells[1]], spec.signed[cells[1]]
        reported = np.where((chance[cells] < _SURE) & (signed | (sent[cells] >= 0)), sent[cells], value)
        is_pinned = ~(now.upper[cells] > now.lower[cells])
        lower = np.fmin(np.fmin(now.lower[cells], rounded(value - step * is_pinned, step)), reported)
        now.lower[cells] = np.where(signed, lower, lower.clip(0))
        now.upper[cells] = np.fmax(
            np.fmax(now.upper[cells], rounded(value + step * is_pinned, step)), reported
        )
        now.risk[cells] += np.where(chance[cells] < 1, (1 - chance[cells]) * np.abs(value - sent[cells]), 0)
