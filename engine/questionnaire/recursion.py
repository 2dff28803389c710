"""Period after period: forecast each return, edit and impute it, and learn from what was published."""

import numpy as np

from ..arrays import Floats, Ints, Mask, by_period, zero_filled
from ..imputation.activity import Activity
from ..imputation.results import PeriodResults
from ..methods import Described
from ..panel.block import Cells
from ..panel.reasons import UNFLAGGED, Basis, Finding
from ..panel.state import Memory
from ..panel.workspace import Shard
from ..rules.bounds import rounded
from . import constants as c
from .coefficients import Coefficients, forecast_of
from .errors import Errors, squashed
from .forecast import Forecast
from .period import PeriodEditor, Sent
from .track import Outlook, Track

_AS_GOOD_AS_REPORTED = (Basis.DEDUCED, Basis.SIGN_CHANGED)
_NOT_BELIEVED = (Finding.SUDDEN_ZERO, Finding.POSSIBLE_UNIT_SLIP)
_DOUBTED_FOR = 3  # periods


def run_questionnaire(shard: Shard, memory: Memory) -> tuple[Cells, Described]:
    spec, block, edited = shard.spec, shard.block, shard.edited
    activity, model = Activity(spec, block, memory), _Model(shard, memory)
    reported, present, asked = by_period(block.reported), block.received.copy(), spec.is_asked(block.periods)
    results = PeriodResults.blank(*reported.shape)
    for at in range(len(block.periods)):
        now, (values, shared) = results[at], _with_shares(shard, at)
        answered = (~np.isnan(values) | ~np.isnan(reported[at])).any(axis=1)
        inherited = np.full(values.shape, np.nan)
        if block.inherited is not None and block.succeeds is not None:
            succeeds = block.succeeds[:, at]
            model.track.absorb(np.where((succeeds & activity.born)[:, None], block.inherited[:, at], np.nan))
            inherited = np.where(
                (~activity.born & ~answered & ~succeeds)[:, None], block.inherited[:, at], np.nan
            )
            activity.born |= succeeds & model.track.seen.any(axis=1)
        is_open = activity.open(at, answered, np.zeros(len(answered), bool))
        outlook, forecast = model.forecast(at, values)

        wanted = np.flatnonzero(is_open)
        for places, system in spec.rulebook.systems(block.group[wanted], asked[at]):
            rows = wanted[places]
            sent = Sent(
                values[rows], edited.by_analyst[at, rows], edited.confirmed[at, rows], model.last_sent[rows]
            )
            now[rows] = PeriodEditor(spec, system, forecast[rows], sent).results(model.errors.tail[at])
        _flag_soft_rules(shard, now, wanted, asked[at])
        _mark_shares(now, shared & (now.basis == Basis.NONE), reported[at], forecast)
        model.learn(at, now, inherited, outlook, forecast, asked[at])
        model.sent(values)
        present[:, at] |= is_open
        if block.due is not None:
            never_answered = block.due[:, at] & ~activity.born
            now.finding[never_answered] = Finding.NEVER_ANSWERED
            present[:, at] |= never_answered

    if block.set_aside is not None:
        results.finding[by_period(block.set_aside) & (results.finding == Finding.MISSING)] = Finding.SET_ASIDE
    results.leave_out(~asked)
    return results.cells(present, reported, edited), Described(shard)


class _Model:
    def __init__(self, shard: Shard, memory: Memory) -> None:
        self._spec, self._periods, self.track = shard.spec, shard.periods, Track(shard, memory, "track")
        self._coefficients, self.errors = shard.common(Coefficients).values, shard.common(Errors)
        self._group = shard.block.group
        self._own = memory.take("own_errors", c.OWN_ERRORS, shard.spec.width, dtype=np.float32)
        self._sent, self._was_sent = (
            memory.take("sent", shard.spec.width),
            memory.take("was_sent", shard.spec.width, dtype=bool),
        )

    @property
    def last_sent(self) -> Floats:
        return np.where(self._was_sent, self._sent, np.nan)

    def sent(self, values: Floats) -> None:
        self._sent[:], self._was_sent[:] = zero_filled(values), ~np.isnan(values)

    def forecast(self, at: int, values: Floats) -> tuple[Outlook, Forecast]:
        outlook, reach = self.track.look(at, values), self.errors.reach[at]
        shock = self.errors.shock[at, self._group] * outlook.scale * (outlook.has_past & (outlook.last != 0))
        moved = outlook._replace(last=outlook.last + shock)
        return outlook, Forecast(
            mean=forecast_of(moved, self._coefficients[at], self._spec.signed),
            **{
                name: getattr(outlook, name) for name in ("scale", "size", "usual", "has_past", "zero_chance")
            },
            reach=np.where(outlook.has_past, reach[1], reach[0]),
            own=self._own.astype(float),
            correlation=self.errors.correlation[at],
            step=self._spec.step,
        )

    def learn(
        self,
        at: int,
        now: PeriodResults,
        inherited: Floats,
        outlook: Outlook,
        forecast: Forecast,
        asked: Mask,
    ) -> None:
        """A doubted return is believed once it has lasted."""
        doubted = np.isin(now.finding, _NOT_BELIEVED) & (self.track.gap < _DOUBTED_FOR) & outlook.has_past
        observed = (now.observed | np.isin(now.basis, _AS_GOOD_AS_REPORTED)) & ~doubted
        value = np.where(np.isnan(inherited), np.where(doubted, forecast.mean, now.value), inherited)
        observed = (observed | ~np.isnan(inherited)) & asked
        errors = np.where(observed & outlook.has_past, forecast.errors(value), 0)
        self._own[:, self._periods[at] % c.OWN_ERRORS] = squashed(errors)
        self.track.learn(at, value, observed, outlook, forecast.mean)


def _with_shares(shard: Shard, at: int) -> tuple[Floats, Mask]:
    """A return that is declared to be for several periods is shared evenly among them."""
    block, values = shard.block, shard.edited.values[at]
    if block.amount is None or block.earlier is None or block.later is None:
        return values, np.zeros(values.shape, bool)
    amount, earlier, later = (
        block.amount[:, at],
        block.earlier[:, at].astype(int),
        block.later[:, at].astype(int),
    )
    count, step = earlier + later + 1, shard.spec.step
    share = rounded(
        rounded(amount * (earlier + 1) / count, step) - rounded(amount * earlier / count, step), step
    )
    shared = np.isnan(values) & ~np.isnan(share)
    return np.where(shared, share, values), shared


def _mark_shares(now: PeriodResults, shared: Mask, reported: Floats, forecast: Forecast) -> None:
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
