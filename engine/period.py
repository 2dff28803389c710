"""A shard's periods in turn. In each: forecast, screen, localize, complete, and learn."""

from dataclasses import replace

import numpy as np

from .completion import startup
from .completion.gaps import Completion
from .forecasters import Method, Published, UnitModel
from .forecasters.succession import succeed
from .forecasters.usual import UsualRatios
from .numerics.arrays import Floats, Mask, by_period, some, zero_filled
from .numerics.return_forecast import ReturnForecast
from .panel.activity import Activity
from .panel.block import Cells
from .panel.reasons import Basis
from .panel.results import PeriodResults
from .panel.state import Memory
from .panel.workspace import Shard
from .rules.edits import Edits
from .screening import findings
from .screening.continuity import continuity_of
from .screening.declarations import Apportioner
from .screening.first_look import PeersMoves
from .screening.screen import Screened, Screening
from .screening.sent import Sent, Usual


def run_periods(shard: Shard, method: Method, model: UnitModel, memory: Memory) -> Cells:
    spec, block, periods = shard.spec, shard.block, _Periods(shard, method, model, memory)
    results, present = PeriodResults.blank(*periods.reported.shape), block.received.copy()
    doubted = np.zeros(periods.reported.shape, bool)
    for at in range(len(block.periods)):
        has_rows, doubted[at] = periods.run(at, results[at])
        present[:, at] |= has_rows
    if block.history and not method.follows_a_library:
        history = slice(block.history)
        startup.flag_first_returns(results[history])
        startup.interpolate(spec, results[history], block.group, periods.asked[history], doubted[history])
    results.mark_set_aside(block)
    periods.continuity.mark(results, shard.edited.by_analyst)
    results.leave_out(~periods.asked)
    return results.cells(present, periods.reported, shard.edited)


class _Periods:
    def __init__(self, shard: Shard, method: Method, model: UnitModel, memory: Memory) -> None:
        spec, block = shard.spec, shard.block
        self._shard, self._model, self._usual = shard, model, shard.common(UsualRatios)
        self.reported, self.asked = by_period(block.reported), spec.is_asked(block.periods)
        self._usual_stops = shard.common(PeersMoves).usual_stops
        self.continuity = continuity_of(shard, memory)
        self._activity, self._apportioner = Activity(spec, block, memory), Apportioner(spec, block, memory)
        self._screening = Screening(spec, method.policy, memory)

    def run(self, at: int, now: PeriodResults) -> tuple[Mask, Mask]:
        """Fill in one period's results. Gives the series that have rows, and the values in doubt."""
        shard, model, usual = self._shard, self._model, self._usual
        spec, block, group, born = shard.spec, shard.block, shard.block.group, self._activity.born
        edits = Edits(spec.rulebook, shard.bounds, group, self.asked[at])

        forecast = model.forecast(at)
        sent = self._sent(at, forecast, edits)
        answered = some(~np.isnan(sent.values) | ~np.isnan(sent.reported))
        sent, heirs, growth = succeed(block, at, forecast, edits, sent, born, answered)
        forecast = forecast.shifted(growth)
        is_open = model.open(at, self._activity.open(at, answered, self.continuity.moved[at]))

        # In a newcomer's return that breaks a rule, what is usual in its group helps to find the wrong value.
        with_sizes = usual.with_sizes(at, group, forecast, sent.values, ~sent.passes[:, None])
        of_groups = usual.mean, usual.variance, usual.ceiling, self._usual_stops
        peers = Usual(*(figure[at].take(group, axis=0) for figure in of_groups))
        screened = self._screening.screen(block.periods[at], forecast, with_sizes, edits, sent, peers, now)
        forecast = model.informed(at, forecast.shifted(screened.shift.size))
        for_estimates = model.for_estimates(at, forecast)
        self._screening.judge(screened, forecast, for_estimates)

        unreported = ~spec.trees.any_in_tree(~np.isnan(now.value))
        for_estimates = usual.with_sizes(at, group, for_estimates, now.value, unreported)
        completion = Completion(spec, for_estimates, edits, sent, self._screening.peak, now)
        completion.complete(is_open | heirs, screened.repairer)
        self._screening.mark_estimates(screened, for_estimates)
        findings.mark_rests(now, edits.asked)
        findings.mark_overrides(now, sent, edits, screened.doubted)
        findings.mark_soft_rules(spec, now, edits.asked)
        closed = np.flatnonzero(~is_open & ~heirs)
        now[closed] = PeriodResults.blank(len(closed), spec.width)
        model.annotate(at, now)

        published = self._published(screened, growth)
        model.learn(at, published)
        self._screening.remember(screened, np.where(published.observed, published.believed, np.nan), forecast)
        now[np.flatnonzero(heirs)] = PeriodResults.blank(int(heirs.sum()), spec.width)
        return is_open | now.mark_never_answered(block, at, born), published.doubted

    def _sent(self, at: int, forecast: ReturnForecast, edits: Edits) -> Sent:
        sent = Sent.of(self._shard.edited, at, self.reported[at])
        shares = self._apportioner.shares(at, zero_filled(forecast.unless_zero), sent.values)
        declared = ~np.isnan(shares)
        return replace(sent.with_values(declared, shares, edits), declared=declared)

    def _published(self, screened: Screened, growth: Floats) -> Published:
        """An estimate is no better than the values that it was worked out from."""
        spec, now, sent = self._shard.spec, screened.now, screened.sent
        asked = screened.edits.asked
        stands = ~np.isnan(screened.believed) & now.observed & (now.basis != Basis.DEDUCED)
        value = np.where(asked, now.value, np.nan)
        is_off = screened.doubted | (stands & (screened.believed != value))
        worked_out = np.isnan(sent.values) | (now.basis == Basis.DEDUCED) | ~now.observed
        is_linked = spec.trees.any_in_tree(is_off) | spec.rulebook.over_blocks(np.logical_or, is_off)
        unfit = worked_out & some(is_off)[:, None]
        believed = np.where(stands | screened.doubted, screened.believed, np.where(unfit, np.nan, value))
        return Published(
            value=value,
            believed=believed,
            observed=now.observed & asked & ~screened.doubted & ~unfit,
            doubted=is_off | (worked_out & is_linked & ~np.isnan(value)),
            sent=np.where(screened.may_recur[:, None], sent.values, np.nan),
            shift=screened.shift._replace(size=screened.shift.size + growth),
        )
