"""A shard's periods in turn: forecast, screen, impute, and let each series' model learn."""

from dataclasses import replace

import numpy as np

from ..arrays import Floats, by_period, some
from ..methods import Method, Published, UnitModel
from ..methods.continuity import Continuity, continuity_of
from ..methods.usual import UsualRatios
from ..panel.block import Cells
from ..panel.reasons import UNFLAGGED
from ..panel.state import Memory
from ..panel.workspace import Shard
from ..rules.bounds import Bounds
from ..scales import Scale
from ..screening.assessment import Assessment, Sent
from ..screening.declarations import Apportioner
from ..screening.evidence import Evidence
from ..screening.screen import PeriodReturns
from ..screening.surprise import Baseline
from . import startup
from .activity import Activity
from .period import impute_period
from .results import PeriodResults
from .succession import Succession


def run_recursion(shard: Shard, method: Method, model: UnitModel, memory: Memory) -> Cells:
    spec, block, bounds, policy = shard.spec, shard.block, shard.bounds, method.policy
    activity, evidence = Activity(spec, block, memory), Evidence(spec, bounds, memory, policy.least_jump)
    apportioner, usual = Apportioner(spec, block, memory), shard.common(UsualRatios)
    continuity = continuity_of(shard, memory)
    succession = Succession(block, bounds)
    reported, present = by_period(block.reported), block.received.copy()
    results = PeriodResults.blank(*reported.shape)
    for at, period in enumerate(block.periods):
        forecasts, now = model.forecast(at), results[at]
        baseline = Baseline.of(forecasts, spec.parent)
        sent = Sent.of(shard.edited, at, reported[at])
        sent = _with_shares(sent, apportioner.shares(at, baseline.expected(bounds), sent.values), bounds)
        answered = some(~np.isnan(sent.values) | ~np.isnan(sent.reported))
        baseline, sent, heirs, growth = succession.apply(at, baseline, sent, activity.born, answered)
        is_open = activity.open(at, answered, continuity.moved[at])

        peak = evidence.peak.copy()
        assessment = evidence.assess(period, baseline, sent)
        assessment.shift[:] += growth
        returns = PeriodReturns(sent, assessment, peak, np.exp(usual.ceiling[at, block.group]), activity.idle)
        for forecast in forecasts:
            forecast = model.informed(at, forecast.shifted(assessment.shift[forecast.rows]))
            if (wanted := (is_open | heirs)[forecast.rows]).any():
                forecast = forecast if wanted.all() else forecast[wanted]
                rows = forecast.rows
                now[rows] = impute_period(policy, forecast, bounds[rows], returns[rows])

        published = _to_learn(now, sent, assessment, baseline.logs - growth, bounds)
        model.learn(at, published)
        evidence.reached(np.where(published.observed, published.value, np.nan))
        activity.learn(at, np.where(now.observed, now.value, np.nan), bounds)
        if heirs.any():
            now[np.flatnonzero(heirs)] = PeriodResults.blank(int(heirs.sum()), spec.width)
        present[:, at] |= is_open | now.mark_never_answered(block, at, activity.born)
    if block.history:
        if policy.undo_slips:
            startup.undo_first_slips(spec, results[: block.history], bounds, shard.edited.by_analyst)
        startup.interpolate(results[: block.history], bounds)
    _name_other_findings(results, shard, continuity)
    results.leave_out(~spec.is_asked(block.periods))
    return results.cells(present, reported, shard.edited)


def _name_other_findings(results: PeriodResults, shard: Shard, continuity: Continuity) -> None:
    """Those that do not come from screening a return."""
    results.mark_set_aside(shard.block)
    at, row = np.nonzero(continuity.finding)
    plain = np.isin(results.finding[at, row], UNFLAGGED) & ~np.isnan(results.value[at, row])
    plain &= ~shard.edited.by_analyst[at, row]
    results.finding[at, row] = np.where(plain, continuity.finding[at, row, None], results.finding[at, row])


def _with_shares(sent: Sent, shares: Floats, bounds: Bounds) -> Sent:
    declared = ~np.isnan(shares)
    if not declared.any():
        return sent
    values = np.where(declared, shares, sent.values)
    return replace(sent, values=values, declared=declared, passes=bounds.hold(values))


def _to_learn(
    now: PeriodResults, sent: Sent, assessment: Assessment, expected_logs: Floats, bounds: Bounds
) -> Published:
    """What was published, but with a clear error put right, and the forecast in place of a doubted value."""
    put_right = assessment.error != 0
    value, observed = np.where(put_right, assessment.true, now.value), now.observed | put_right
    doubted = np.isnan(assessment.true) & (sent.values > 0) & observed
    rows = np.flatnonzero(some(doubted))
    scale = Scale.logs(bounds[rows])
    ratios = scale.forward(np.where(doubted[rows], np.nan, value[rows]))
    forecast = scale.log_ratios(expected_logs[rows] + assessment.shift[rows])
    instead = scale.backward(np.where(np.isnan(ratios), forecast, ratios))
    value[rows] = np.where(value[rows] > 0, instead, value[rows])
    could_be_seasonal = sent.passes & assessment.may_recur
    return Published(
        sent=np.where(could_be_seasonal[:, None], sent.values, np.nan),
        value=value,
        observed=observed & ~doubted,
        confirmed=sent.by_analyst,
        shift=assessment.level_shift,
    )
