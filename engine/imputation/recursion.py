"""A shard's periods in turn: forecast, screen, impute, and let each series' model learn."""

import numpy as np

from ..arrays import by_period
from ..methods import Method, Published, UnitModel
from ..methods.usual import UsualRatios
from ..panel.block import Cells
from ..panel.state import Memory
from ..panel.workspace import Shard
from ..screening.screen import PeriodReturns
from . import startup
from .activity import Activity
from .period import impute_period
from .results import PeriodResults


def run_recursion(shard: Shard, method: Method, model: UnitModel, memory: Memory) -> Cells:
    block, edited, bounds, policy = shard.block, shard.edited, shard.bounds, method.policy
    activity, usual = Activity(shard.spec, block, memory), shard.common(UsualRatios)
    reported, present = by_period(block.reported), block.received.copy()
    results = PeriodResults.blank(*reported.shape)
    for at in range(len(block.periods)):
        is_open, now = activity.open(at, edited.values[at]), results[at]
        returns = PeriodReturns(
            reported=reported[at],
            values=edited.values[at],
            by_analyst=edited.by_analyst[at],
            passes=edited.passes[at],
            peak=activity.peak,
            ceiling=np.exp(usual.ceiling[at, block.group]),
            idle=activity.idle,
        )
        for forecast in model.forecast(at, edited.passed[at]):
            if (wanted := is_open[forecast.rows]).any():
                forecast = forecast if wanted.all() else forecast[wanted]
                rows = forecast.rows
                now[rows] = impute_period(policy, forecast, bounds[rows], returns[rows])
        observed = now.observed
        model.learn(at, Published(edited.passed[at], now.value, observed, edited.by_analyst[at]))
        activity.learn(at, np.where(observed, now.value, np.nan), bounds)
        present[:, at] |= is_open

    if block.history:
        if policy.undo_slips:
            startup.undo_first_slips(results[: block.history], bounds)
        startup.interpolate(results[: block.history], bounds)
    results.restore_unchanged(edited.values)
    return results.cells(present)
