"""Period after period: forecast each return, edit and impute it, and learn from what was published."""

import numpy as np

from ..arrays import Floats, Ints, Mask, by_period, zero_filled
from ..imputation.results import PeriodResults
from ..panel.block import Cells
from ..panel.reasons import UNFLAGGED, Basis, Finding
from ..panel.state import Memory
from ..panel.workspace import Shard
from ..rules.bounds import rounded
from .forecast import LevelForecast
from .model import ReturnModel
from .period import PeriodEditor, Sent


def run_questionnaire(shard: Shard, model: ReturnModel, memory: Memory) -> Cells:
    spec, block, edited = shard.spec, shard.block, shard.edited
    last, was_sent = memory.take("sent", spec.width), memory.take("was_sent", spec.width, dtype=bool)
    reported, present, asked = by_period(block.reported), block.received.copy(), spec.is_asked(block.periods)
    results = PeriodResults.blank(*reported.shape)
    for at in range(len(block.periods)):
        now, (values, shared) = results[at], _with_shares(shard, at)
        is_open = model.open(at, (~np.isnan(values) | ~np.isnan(reported[at])).any(axis=1))
        forecast, wanted = model.forecast(at, values), np.flatnonzero(is_open)
        sent = Sent(values, edited.by_analyst[at], edited.confirmed[at], np.where(was_sent, last, np.nan))
        for places, system in spec.rulebook.systems(block.group[wanted], asked[at]):
            rows = wanted[places]
            editor = PeriodEditor(spec, system, forecast[rows], sent[rows], model.undoes_slips)
            now[rows] = editor.results(model.tail(at))
        _flag_soft_rules(shard, now, wanted, asked[at])
        _mark_shares(now, shared & (now.basis == Basis.NONE), reported[at], forecast)
        model.learn(at, now, asked[at])
        last[:], was_sent[:] = zero_filled(values), ~np.isnan(values)
        present[:, at] |= is_open | now.mark_never_answered(block, at, model.born)
    results.mark_set_aside(block)
    results.leave_out(~asked)
    return results.cells(present, reported, edited)


def _with_shares(shard: Shard, at: int) -> tuple[Floats, Mask]:
    """A return that is declared to be for several periods is shared evenly among them."""
    block, values = shard.block, shard.edited.values[at]
    if block.amount is None or block.earlier is None or block.later is None:
        return values, np.zeros(values.shape, bool)
    amount = block.amount[:, at]
    earlier = block.earlier[:, at].astype(int)
    later = block.later[:, at].astype(int)
    count, step = earlier + later + 1, shard.spec.step
    share = rounded(
        rounded(amount * (earlier + 1) / count, step) - rounded(amount * earlier / count, step), step
    )
    shared = np.isnan(values) & ~np.isnan(share)
    return np.where(shared, share, values), shared


def _mark_shares(now: PeriodResults, shared: Mask, reported: Floats, forecast: LevelForecast) -> None:
    if shared.any():
        reach = forecast.reach * forecast.scale
        now.basis[shared] = Basis.SHARE
        now.finding[shared] = np.where(np.isnan(reported), Finding.MISSING, Finding.DECLARED_PERIODS)[shared]
        now.lower[shared] = np.where(now.value < 0, now.value - reach, (now.value - reach).clip(0))[shared]
        now.upper[shared] = (now.value + reach)[shared]


def _flag_soft_rules(shard: Shard, now: PeriodResults, rows: Ints, asked: Mask) -> None:
    """On the published values, unless an analyst has decided one of the rule's."""
    rulebook = shard.spec.rulebook
    for places, system in rulebook.systems(shard.block.group[rows], asked, soft=True):
        broken, numbers = system.failures(now.value[rows[places]]), rulebook.numbers(system.rules)
        for rule in np.flatnonzero(broken.any(axis=0)):
            cells = np.ix_(rows[places[broken[:, rule]]], np.flatnonzero(system.in_rule[rule]))
            finding = now.finding[cells]
            decided = np.isin(finding, (Finding.CONFIRMED, Finding.OVERRIDE)).any(axis=1, keepdims=True)
            marked = (
                np.isin(finding, (*UNFLAGGED, Finding.SUSPECT)) & (now.basis[cells] == Basis.NONE) & ~decided
            )
            now.finding[cells] = np.where(marked, Finding.SOFT_RULE, finding)
            now.rule[cells] = np.where(marked, numbers[rule], now.rule[cells])
