"""Imputation by links: forward from a return, else backward from one, else from a construction.

A chain runs over the periods in which a series is sampled, and carries its values unrounded.
"""

import numpy as np

from ..arrays import Floats, Mask, zero_filled
from ..construction import Levels, constructed, size_of
from ..imputation.results import PeriodResults, interval_risk
from ..panel.reasons import Basis, Finding
from ..panel.state import Memory
from ..panel.workspace import Shard
from ..questionnaire.constants import LARGEST
from ..questionnaire.errors import BEYOND
from ..questionnaire.forecast import LevelForecast, SeparateForecast
from ..questionnaire.model import ReturnModel
from ..rules.bounds import rounded
from .links import BACKWARD, CONSTRUCTION, FORWARD, GroupLinks, is_manual, responses, sampled

_CONSTRUCTED = (Basis.CONSTRUCTED_FROM_SIZE, Basis.FORWARD_FROM_CONSTRUCTION)
# The library gives no intervals or tests. Those here come from a series' own past relative errors.
_FIRST_ERROR, _ERROR_RATE, _ERROR_CLIP = 0.15, 0.1, 6.0


class LinkModel(ReturnModel):
    def __init__(self, shard: Shard, memory: Memory) -> None:
        super().__init__(shard)
        width, self._links, self._levels = self.spec.width, shard.common(GroupLinks), shard.common(Levels)
        self._sampled, self._manual = sampled(shard), is_manual(shard)
        self._size = size_of(self.block, by_default=True)
        self._backward = _backward(shard)
        self.undoes_slips, self.born = bool(self.spec.edit.undo_slips), memory.take("ons.born", dtype=bool)
        self._last, self._error, self._tested, self._gap = memory.take("ons.series", width, slots=4)
        self._next_basis = memory.take("ons.basis", width, dtype=np.int8)
        """Of a value that is imputed forward from the last; 0 where there is none."""

    def open(self, at: int, answered: Mask) -> Mask:
        self.born |= answered
        return self._sampled[at]

    def tail(self, at: int) -> Floats:
        return np.array([1 - (1 - BEYOND) ** self.spec.width] * 2)

    def forecast(self, at: int, values: Floats) -> LevelForecast:
        links, by_default = (each[:, at, self.block.group] for each in vars(self._links).values())
        goes_on = self._next_basis > 0
        mean = np.where(goes_on, self._last * links[FORWARD], self._size[at, :, None] * links[CONSTRUCTION])
        self._forward = mean = mean.clip(-LARGEST * self.spec.signed, LARGEST)
        self._forward_basis = basis = np.where(goes_on, self._next_basis, Basis.CONSTRUCTED_FROM_SIZE)
        self._by_default = np.where(goes_on, by_default[FORWARD], by_default[CONSTRUCTION])
        steps = self._gap
        if at < len(self._backward):
            backward, distance, back_by_default = self._backward[at]
            chosen = ~np.isnan(backward) & (basis != Basis.FORWARD_FROM_RETURN)
            mean = np.where(chosen, backward, mean)
            basis = np.where(chosen, Basis.BACKWARD_FROM_RETURN, basis)
            steps = np.where(chosen, distance, steps)
            self._by_default = np.where(chosen, back_by_default > 0, self._by_default)
        prior = 1 / (1 + self._tested)
        relative = (self._tested * self._error + prior * _FIRST_ERROR) / (self._tested + prior)
        has_past = ~np.isin(basis, _CONSTRUCTED)
        self._relative = np.where(has_past, relative * np.sqrt(1 + steps / 2), 0.5)
        self._forecast = SeparateForecast.of(
            mean, self._relative * np.abs(mean), has_past, basis, self.spec.step
        )
        return self._forecast

    def learn(self, at: int, now: PeriodResults, asked: Mask) -> None:
        forecast, observed = self._forecast, now.observed
        estimated = ~observed & ~np.isnan(now.value)
        moved = estimated & ~np.isclose(now.value, rounded(forecast.mean, self.spec.step), rtol=1e-9, atol=0)
        by_link = estimated & ((now.basis == forecast.basis) | (now.basis == Basis.RESTING))
        now.basis[by_link] = np.where(moved, Basis.MOVED_TO_KEEP_RULES, forecast.basis)[by_link]
        now.finding[by_link & self._by_default & (now.finding == Finding.MISSING)] = Finding.DEFAULT_LINK
        self._widen_constructed(at, now, by_link & ~forecast.has_past)

        tested = observed & forecast.has_past & (forecast.mean != 0)
        error = np.where(tested, np.abs(forecast.errors(now.value)), 0).clip(max=_ERROR_CLIP) * self._relative
        self._tested[:] = np.minimum(self._tested + tested, 1 / _ERROR_RATE)
        self._error += (
            tested * (error / np.sqrt(1 + self._gap / 2) - self._error) / np.maximum(self._tested, 1)
        )

        # What is imputed backward stays out of the chain, so that no later period depends on it.
        known = observed | (moved & (forecast.basis != Basis.BACKWARD_FROM_RETURN))
        last = np.where(known, now.value, self._forward)
        starts = self._forward_basis == Basis.CONSTRUCTED_FROM_SIZE
        self._next_basis[:] = np.select(
            [~self._sampled[at, :, None] | np.isnan(last) | ~asked, self._manual[at], observed, starts],
            [0, Basis.FORWARD_FROM_ANALYST, Basis.FORWARD_FROM_RETURN, Basis.FORWARD_FROM_CONSTRUCTION],
            self._forward_basis,
        )
        self._last[:] = zero_filled(last)
        self._gap[:] = (self._gap + 1) * (~observed & (self._next_basis > 0))

    def _widen_constructed(self, at: int, now: PeriodResults, cells: Mask) -> None:
        """To the variety of the group's respondents."""
        found = constructed(self._levels, at, self.block.group, self._size[at])
        for end, own, outward in ((now.lower, found.lower, np.fmin), (now.upper, found.upper, np.fmax)):
            np.copyto(end, outward(rounded(own, self.spec.step), now.value), where=cells & ~np.isnan(own))
        now.risk[cells] = interval_risk(now.lower, now.upper)[cells]


def _backward(shard: Shard) -> Floats:
    """(period, 3, series, variable), for the start-up history: the value imputed backward or NaN, the silent
    periods that follow it, and whether its link is the default. The first period after the history counts."""
    history, group = min(shard.block.history, len(shard.periods)), shard.block.group
    if not history:
        return np.empty(0)
    parts = [shard, *filter(None, [shard.following() if history == len(shard.periods) else None])]
    response = np.concatenate([responses(part) for part in parts])
    links, by_default = (
        np.concatenate([getattr(part.common(GroupLinks), name)[BACKWARD] for part in parts])
        for name in ("links", "by_default")
    )
    is_open = sampled(shard)[..., None] & np.isnan(shard.edited.values)
    found = np.full((history + 1, 3, *response.shape[1:]), np.nan)
    for at in reversed(range(min(history, len(response) - 1))):
        answers = ~np.isnan(response[at + 1])
        later = np.where(answers, response[at + 1], found[at + 1, 0]).clip(-LARGEST, LARGEST)
        value = np.where(is_open[at], later * links[at + 1, group], np.nan).clip(-LARGEST, LARGEST)
        found[at] = value, np.where(answers, 0, found[at + 1, 1] + 1), by_default[at + 1, group]
    return found[:history]
