"""The decision on each value of a period's returns: keep it, flag it, correct it or drop it."""

from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import LARGEST, Floats, Ints, Mask, some, zero_filled
from ..numerics.return_forecast import ReturnForecast
from ..numerics.scales import positive_log
from ..numerics.surprise import Baseline, Surprise
from ..panel.reasons import Basis, Finding
from ..panel.results import PeriodResults
from ..panel.spec import Spec
from ..panel.state import Memory
from ..rules.edits import Edits
from . import priors as p
from .compatibility import chi_squared, compatibility, suspects
from .evidence import Evidence, Explained
from .explanations import Kind
from .levels import DOUBTED_ODDS, Jumps, Levels, LevelShift, without
from .policy import Policy
from .repair import Repairer
from .repeats import Copies, SuddenZeros
from .risk import reported_risk
from .sent import Sent, Usual


@dataclass(frozen=True)
class Screened:
    """One period, once its returns have been weighed. Arrays are (series, variable), unless marked."""

    period: int
    sent: Sent
    usual: Usual
    edits: Edits
    now: PeriodResults
    baseline: Baseline
    explained: Explained
    repairer: Repairer
    jumps: Jumps
    shift: LevelShift
    """In the forecast's log ratios, like the next."""
    old_level: Floats
    """To the level before a jump that was in doubt when the period began."""
    believed: Floats
    """The values that stand, with a clear error put right and without a jump that is in doubt."""
    doubted: Mask
    may_recur: Mask
    """(series,); if the return comes again in a year's time, it may be a season."""
    has_past: Mask
    """(series,)."""


class Screening:
    """For each period in turn: `screen`, `judge`, `mark_estimates` and `remember`."""

    def __init__(self, spec: Spec, policy: Policy, memory: Memory) -> None:
        self._spec, self._policy = spec, policy
        self._evidence = Evidence(spec, memory)
        self._levels = Levels(spec, memory, policy)
        self._copies, self._zeros = Copies(spec, memory), SuddenZeros(spec, memory)

    @property
    def peak(self) -> Floats:
        return self._evidence.past.peak

    def screen(
        self,
        period: int,
        forecast: ReturnForecast,
        with_sizes: ReturnForecast,
        edits: Edits,
        sent: Sent,
        usual: Usual,
        now: PeriodResults,
    ) -> Screened:
        """Put clear errors right, set aside what still breaks a rule, and weigh the jumps in the rest.

        `with_sizes` is the forecast with something for the newcomers that break a rule."""
        spec, levels, baseline = self._spec, self._levels, Baseline.of(forecast)
        for_errors = baseline if with_sizes is forecast else Baseline.of(with_sizes)
        now.value[:], now.spread[:], now.risk[:] = sent.values, forecast.spread, 0
        now.finding[:] = np.where(np.isnan(sent.values), Finding.MISSING, Finding.ACCEPTED)

        open_levels = levels.open_levels(baseline.last_year)
        explained = self._evidence.weigh(
            period, for_errors, edits, sent, usual, levels.established, open_levels
        )
        repairer = Repairer(spec, self._policy, for_errors, edits, sent.by_analyst, now)
        self._correct(explained, sent, repairer, now)
        repairer.drop_implausible(self._implausible(now.value, usual, sent.passes))
        may_break = np.flatnonzero(~sent.passes | some(now.basis != Basis.NONE))
        repairer.restore(may_break, forecast.correlations and forecast.correlations.usual)

        stands = ~np.isnan(now.value) & (now.basis != Basis.CLIPPED)
        values = np.where(stands, np.where(explained.put_right, explained.true, now.value), np.nan)
        surprise = Surprise(baseline, values, spec.step)
        now.p_value[:] = compatibility(forecast, surprise).p_value
        old_level = _in_forecast(forecast, baseline, levels.level_in_doubt)
        jumps = levels.weigh(surprise, sent, explained, now.p_value < self._policy.alpha)
        return Screened(
            period=period,
            sent=sent,
            usual=usual,
            edits=edits,
            now=now,
            baseline=baseline,
            explained=explained,
            repairer=repairer,
            jumps=jumps,
            shift=jumps.shift._replace(size=_in_forecast(forecast, baseline, jumps.shift.size)),
            old_level=old_level,
            believed=np.where(now.basis == Basis.CLIPPED, now.value, without(surprise, jumps.doubt)),
            doubted=jumps.doubted,
            may_recur=sent.passes & (~explained.clear | np.isin(explained.factor, (10, 0.1))),
            has_past=some(forecast.seen >= p.ESTABLISHED),
        )

    def _implausible(self, values: Floats, usual: Usual, passes: Mask) -> Mask:
        """Such as a row of nines that fills a box."""
        size, peak = np.abs(values), self.peak
        is_known = self._levels.established & (peak >= p.SMALL_NUMBER * self._spec.step)
        dwarfs_peers = ~(size * np.sqrt(p.IMPLAUSIBLE) < np.exp(usual.ceiling))
        cells = (size > LARGEST) | (is_known & (size > p.IMPLAUSIBLE * peak) & dwarfs_peers)
        if self._policy.clip and self._policy.trusts_earlier_variables:
            # Or the sound values of its tree would be clipped to fit it.
            stands_alone = self._spec.trees.any_in_tree(size < np.sqrt(p.UNTRUSTED) * peak)
            cells |= (peak > 0) & (size > p.UNTRUSTED * peak) & stands_alone & ~passes[:, None]
        return cells

    def _correct(self, explained: Explained, sent: Sent, repairer: Repairer, now: PeriodResults) -> None:
        """Signs and places are only ever changed where a rule forces some change."""
        by_rule = np.isin(explained.kind, (Kind.SIGNS, Kind.TRADED_PLACES))
        allowed = np.where(by_rule, not self._policy.trusts_earlier_variables, self._policy.undo_slips)
        if not len(rows := np.flatnonzero(some(explained.put_right) & allowed)):
            return
        part, values = explained[rows], sent.values[rows]
        cells, finding = part.cells, np.broadcast_to(part.finding, part.cells.shape)
        if by_rule[rows].any():
            forced = cells & by_rule[rows, None]
            finding = np.where(forced, repairer.name_rules(rows, values, forced), finding)
        now.value[rows] = np.where(cells, part.true, values)
        now.finding[rows] = np.where(cells, finding, now.finding[rows])
        now.basis[rows] = cells * part.basis
        doubt = np.maximum(1 - part.chance, p.LEAST_DOUBT * sent.passes[rows])
        now.risk[rows] = doubt[:, None] * np.abs(zero_filled(part.true - values))

    def judge(
        self,
        screened: Screened,
        forecast: ReturnForecast,
        for_estimates: ReturnForecast,
    ) -> None:
        """Test the values that stand as they were sent, and give them their findings and their risk.

        The forecasts have moved to any new level."""
        now, sent, jumps, explained = screened.now, screened.sent, screened.jumps, screened.explained
        as_sent = ~np.isnan(now.value) & (now.basis == Basis.NONE)
        surprise = Surprise(Baseline.of(forecast), np.where(as_sent, now.value, np.nan), self._spec.step)
        suspect = self._test(screened, forecast, for_estimates, surprise)
        plain = np.where(np.isnan(now.p_value), Finding.UNTESTED, Finding.ACCEPTED)[:, None]
        finding = np.where(suspect, Finding.SUSPECT, np.where(now.value == 0, Finding.ZERO, plain))

        # The evidence of several returns says more than the test of one, and auxiliary data more still.
        borne_out = (
            (jumps.finding == Finding.SUSPECT) & (forecast.basis == Basis.AUXILIARY) & ~some(suspect)[:, None]
        )
        finding = np.where((jumps.finding != 0) & ~borne_out, jumps.finding, finding)
        if not self._policy.undo_slips:
            finding[finding == Finding.NEW_LEVEL_AFTER_CORRECTION] = Finding.NEW_LEVEL
        finding = np.where(explained.put_right, explained.finding_if_kept, finding)
        risk = reported_risk(surprise, ~sent.passes, screened.edits.in_a_sum)
        risk = np.maximum(risk, jumps.risk * ~borne_out)
        risk = np.maximum(risk, explained.chance[:, None] * np.abs(zero_filled(explained.true - sent.values)))
        self._doubt_exact_values(screened, finding, risk)
        self._doubt_newcomers(screened, finding, risk)
        np.copyto(now.finding, finding, where=as_sent, casting="unsafe")
        np.copyto(now.risk, risk, where=as_sent)
        if self._policy.replace:
            replaced = suspect & ~sent.by_analyst & ~some(screened.shift.size != 0)[:, None]
            now.value[replaced], now.finding[replaced] = np.nan, Finding.INCOMPATIBLE

        # While a jump is in doubt, the return is to be compared with the level before it.
        expected = forecast.shifted(screened.old_level - screened.shift.size).expected
        now.expected[:] = np.where(np.isnan(expected), for_estimates.expected, expected)

    def _test(
        self, screened: Screened, forecast: ReturnForecast, for_estimates: ReturnForecast, surprise: Surprise
    ) -> Mask:
        """Gives the suspects. The p-value that is published is that of the return as it was reported."""
        now, sent, policy = screened.now, screened.sent, self._policy

        def p_values(rows: Ints, values: Floats) -> Floats:
            part = forecast[rows]
            found = compatibility(part, Surprise(surprise.baseline[rows], values, self._spec.step)).p_value
            if for_estimates.normal is not None and (normal := for_estimates.normal[rows]).any():
                found[normal] = chi_squared(for_estimates[rows[normal]], values[normal])
            return found

        is_changed = some(surprise.baseline.logs != screened.baseline.logs) | some(
            screened.explained.put_right
        )
        is_changed |= some(surprise.baseline.variance != screened.baseline.variance)
        rows = np.flatnonzero(
            is_changed if for_estimates.normal is None else is_changed | for_estimates.normal
        )
        breaks = ~screened.edits.bounds[rows].hold(surprise.values[rows])
        now.p_value[rows] = p_values(rows, np.where(breaks[:, None], np.nan, surprise.values[rows]))
        rows = np.flatnonzero(now.p_value < policy.alpha)
        suspect = np.zeros(now.value.shape, bool)
        if policy.tests_whole_return:
            suspect[rows] = np.abs(surprise.values[rows]) > 0
        elif len(rows):
            part = Surprise(surprise.baseline[rows], surprise.values[rows], self._spec.step)
            suspect[rows] = suspects(part, compatibility(forecast[rows], part), policy.alpha)

        as_reported = np.where(sent.by_analyst & ~sent.confirmed, sent.reported, sent.values)
        rows = np.flatnonzero(
            some(np.isnan(as_reported) != np.isnan(surprise.values)) | some(sent.by_analyst) | ~sent.passes
        )
        holds = screened.edits[rows].hold(as_reported[rows])
        now.p_value[rows] = np.where(
            holds, p_values(rows, np.where(holds[:, None], as_reported[rows], np.nan)), 0
        )
        return suspect

    def _doubt_exact_values(self, screened: Screened, finding: Ints, risk: Floats) -> None:
        sent, baseline = screened.sent, screened.baseline
        trusted = some(sent.by_analyst | sent.declared)
        copied = self._copies.weigh(
            baseline, sent.values, self._evidence.past.last, screened.has_past, trusted
        )
        cells = (copied > p.DOUBTED)[:, None] & (np.abs(sent.values) > 0) & ~screened.explained.put_right
        if cells.any():
            spread = np.sqrt(baseline.form.trees.along_paths(baseline.variance)).clip(max=1)
            finding[cells] = Finding.COPIED
            risk[cells] = np.maximum(risk, copied[:, None] * np.abs(sent.values) * spread)[cells]
            screened.believed[cells], screened.doubted[cells], screened.may_recur[some(cells)] = (
                np.nan,
                True,
                False,
            )
        finding[self._zeros.resumed(sent.values, self.peak) & (finding == Finding.ACCEPTED)] = Finding.SUSPECT
        blank = self._zeros.weigh(
            screened.period, baseline, sent.values, screened.usual.stops, sent.by_analyst
        )
        cells = (blank > p.DOUBTED) & ~screened.explained.cells
        finding[cells] = Finding.SUDDEN_ZERO
        risk[cells] = np.maximum(risk, blank * np.abs(baseline.size))[cells]

    def _doubt_newcomers(self, screened: Screened, finding: Ints, risk: Floats) -> None:
        """A first value that dwarfs the group's large units waits for a second."""
        sent, past = screened.sent, self._evidence.past
        cells = (
            (past.peak == 0)
            & (past.last == 0)
            & (positive_log(np.abs(sent.values)) > screened.usual.ceiling)
            & ~sent.by_analyst
        )
        finding[cells], risk[cells] = Finding.SUSPECT, np.abs(sent.values[cells])
        screened.believed[cells], screened.doubted[cells] = np.nan, True

    def mark_estimates(self, screened: Screened, forecast: ReturnForecast) -> None:
        """Flag those that rest on something in doubt."""
        now, jumps = screened.now, screened.jumps
        missing = now.finding == Finding.MISSING
        on_doubted = jumps.finding == Finding.LEVEL_IN_DOUBT
        if forecast.on_doubted is not None:
            on_doubted |= forecast.on_doubted & (now.basis != Basis.DEDUCED)
            doubt = np.abs(zero_filled(now.value - now.expected)) / 2
            now.risk[:] += np.where(missing & forecast.on_doubted, doubt, 0)
        now.risk[:] += jumps.risk * missing
        if forecast.auxiliary_far_off is not None:
            now.finding[missing & forecast.auxiliary_far_off] = Finding.AUXILIARY_FAR_OFF
        now.finding[missing & on_doubted] = Finding.LEVEL_IN_DOUBT
        now.finding[missing & (self._zeros.odds > DOUBTED_ODDS)] = Finding.AFTER_SUDDEN_ZEROS

    def remember(self, screened: Screened, believed: Floats, forecast: ReturnForecast) -> None:
        """`believed` are the values that were learnt from."""
        sent = screened.sent
        # Zeros that may be blanks leave something owed.
        at_rest = some(sent.values == 0) & ~some(screened.now.finding == Finding.SUDDEN_ZERO)
        may_be_blank = self._zeros.odds > DOUBTED_ODDS
        expected = zero_filled(np.where(may_be_blank, forecast.unless_zero, forecast.expected))
        self._evidence.remember(screened.period, sent, believed, expected, at_rest)


def _in_forecast(forecast: ReturnForecast, baseline: Baseline, offset: Floats) -> Floats:
    """An offset in the log ratios of the baseline, in those of its forecast. They differ only in levels."""
    in_levels = forecast.scale.form.in_levels
    if not (in_levels.any() and offset.any()):
        return offset
    change = (baseline.moved(offset) - baseline.moved(0 * offset)) / forecast.scale.size
    return np.where(in_levels, change, offset)
