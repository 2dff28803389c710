"""What the recursion needs of a model of whole returns, and the model of the questionnaire's methods."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from ..arrays import Floats, Mask
from ..imputation.activity import Activity
from ..imputation.results import PeriodResults
from ..methods import Described, Fitted
from ..methods.auxiliary import Auxiliary
from ..panel.reasons import Basis, Finding
from ..panel.state import Memory
from ..panel.workspace import Shard
from ..scales import positive_log
from . import constants as c
from .coefficients import Coefficients, forecast_of
from .errors import Errors, in_logs, squashed
from .forecast import LevelForecast
from .track import Track

_AS_GOOD_AS_REPORTED = (Basis.DEDUCED, Basis.SIGN_CHANGED)
_NOT_BELIEVED = (Finding.SUDDEN_ZERO, Finding.POSSIBLE_UNIT_SLIP)
_DOUBTED_FOR = 3  # periods


class ReturnModel(Described, ABC):
    """For each period in turn: `open`, `forecast` and `learn`. Arrays are (series, variable) or (series,)."""

    undoes_slips: bool
    born: Mask
    """The series has answered, or continues one that did."""

    @abstractmethod
    def open(self, at: int, answered: Mask) -> Mask:
        """The series that are to have values."""

    @abstractmethod
    def forecast(self, at: int, values: Floats) -> LevelForecast: ...

    @abstractmethod
    def tail(self, at: int) -> Floats:
        """As in `Errors`."""

    @abstractmethod
    def learn(self, at: int, now: PeriodResults, asked: Mask) -> None:
        """It may add to the reasons in `now`."""


class ReturnMethod(Fitted, ABC):
    """A method whose returns are edited by the linear rules."""

    @abstractmethod
    def model(self, shard: Shard, memory: Memory) -> ReturnModel: ...


class TrackModel(ReturnModel):
    def __init__(self, shard: Shard, memory: Memory, basis: Basis, reads_auxiliaries: bool) -> None:
        super().__init__(shard)
        spec, self._basis, self._track = self.spec, basis, Track(shard, memory, "track")
        self._coefficients, self._errors = shard.common(Coefficients).values, shard.common(Errors)
        self._activity = Activity(spec, self.block, memory)
        self.born, self.undoes_slips = self._activity.born, spec.edit.undo_slips is not False
        self._own = memory.take("own_errors", c.OWN_ERRORS, spec.width, dtype=np.float32)
        informed = reads_auxiliaries and spec.auxiliaries
        self._auxiliary = Auxiliary(shard, memory, self._errors.auxiliary) if informed else None

    def open(self, at: int, answered: Mask) -> Mask:
        block, self._inherited = self.block, np.full(self._track.last.shape, np.nan)
        if block.inherited is not None and block.succeeds is not None:
            inherited, succeeds = block.inherited[:, at], block.succeeds[:, at]
            self._track.absorb(np.where((succeeds & self.born)[:, None], inherited, np.nan))
            self._inherited = np.where((~self.born & ~answered & ~succeeds)[:, None], inherited, np.nan)
            self.born |= succeeds & self._track.seen.any(axis=1)
        return self._activity.open(at, answered, np.zeros(len(answered), bool))

    def tail(self, at: int) -> Floats:
        return self._errors.tail[at]

    def forecast(self, at: int, values: Floats) -> LevelForecast:
        outlook, reach = self._track.look(at, values), self._errors.reach[at]
        moves = outlook.has_past & (outlook.last != 0)
        moved = outlook._replace(
            last=outlook.last + self._errors.shock[at, self.block.group] * outlook.scale * moves
        )
        forecast = LevelForecast(
            mean=forecast_of(moved, self._coefficients[at], self.spec.signed),
            **{
                name: getattr(outlook, name) for name in ("scale", "size", "usual", "has_past", "zero_chance")
            },
            reach=np.where(outlook.has_past, reach[1], reach[0]),
            basis=np.where(outlook.has_past, self._basis, Basis.GROUP_RATIO),
            own=self._own.astype(float),
            correlation=self._errors.correlation[at],
            step=self.spec.step,
        )
        self._outlook, self._uninformed = outlook, forecast.mean
        if self._auxiliary:
            self._logs, spread = in_logs(outlook, forecast.mean)
            found = self._auxiliary.inform(at, self._logs, spread)
            self._far_off, growth = found.far_off, np.exp(found.shift)
            forecast = replace(
                forecast,
                mean=forecast.mean * growth,
                scale=np.maximum(forecast.scale * found.narrowing * growth, self.spec.step / 2),
                basis=np.where(found.telling, Basis.AUXILIARY, forecast.basis),
            )
        self._forecast = forecast
        return forecast

    def learn(self, at: int, now: PeriodResults, asked: Mask) -> None:
        """A doubted return is believed once it has lasted."""
        outlook, forecast, inherited = self._outlook, self._forecast, self._inherited
        doubted = np.isin(now.finding, _NOT_BELIEVED) & (self._track.gap < _DOUBTED_FOR) & outlook.has_past
        observed = (now.observed | np.isin(now.basis, _AS_GOOD_AS_REPORTED)) & ~doubted
        value = np.where(np.isnan(inherited), np.where(doubted, forecast.mean, now.value), inherited)
        observed = (observed | ~np.isnan(inherited)) & asked
        errors = np.where(observed & outlook.has_past, forecast.errors(value), 0)
        self._own[:, self.block.periods[at] % c.OWN_ERRORS] = squashed(errors)
        self._track.learn(at, value, observed, outlook, self._uninformed)
        if self._auxiliary:
            logs = positive_log(value * observed)
            self._auxiliary.learn(at, logs, logs - self._logs)
            now.finding[self._far_off & (now.finding == Finding.MISSING)] = Finding.AUXILIARY_FAR_OFF
