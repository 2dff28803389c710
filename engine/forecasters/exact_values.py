"""The two values that a series can hit exactly, and that no density describes: zero, and its last."""

import numpy as np

from ..numerics.arrays import Floats, Mask, some
from ..panel.spec import Spec
from ..panel.state import Memory

REST_AND_RESUME = 0.005, 0.3
"""The chances that a whole return stops, and that it resumes."""
_ZERO_PRIOR = (
    0.9  # cases that the peers' rates are worth: a unit that has twice stopped in one season will again
)
_ZERO_DISCOUNT = _REPEAT_DISCOUNT = 0.9
_AS_A_YEAR_AGO = 1.5, 10.0  # times the odds of resuming and of stopping, if that is as it was a year ago
_UNKNOWN, _ACTIVE, _ZERO = range(3)


class Zeros:
    """The chance of a zero, by whether the last value and that of a year ago were zero.

    Each series counts its own cases, on top of its peers' rates. Arrays are (series, column)."""

    def __init__(self, spec: Spec, memory: Memory, name: str, width: int) -> None:
        self._lag = max(spec.calendar.per_year, 2)
        self._cases = memory.take(f"{name}.cases", width, slots=4, dtype=np.float32)
        self._zeros = memory.take(f"{name}.zeros", width, slots=4, dtype=np.float32)
        self._past = memory.take(f"{name}.past", width, slots=self._lag, dtype=np.int8)

    def chance(self, period: int, stop: Floats | float, resume: Floats | float) -> Floats:
        """NaN for a series with no past. `stop` and `resume` are the peers' usual chances."""
        last, year_ago = self._past[(period - 1) % self._lag], self._past[period % self._lag]
        was_zero = last == _ZERO
        differed = (year_ago != _UNKNOWN) & (year_ago != last)
        self._case = (2 * was_zero + differed)[None]
        change = np.where(was_zero, resume, stop)
        odds = change / (1 - change) * np.where(differed, np.where(was_zero, *_AS_A_YEAR_AGO), 1)
        prior = np.where(was_zero, 1, odds) / (1 + odds)
        cases, zeros = (
            np.take_along_axis(each, self._case, axis=0)[0] for each in (self._cases, self._zeros)
        )
        self.last_chance = np.where(
            last == _UNKNOWN, np.nan, (zeros + _ZERO_PRIOR * prior) / (cases + _ZERO_PRIOR)
        )
        return self.last_chance

    def learn(self, period: int, observed: Mask, zero: Mask) -> None:
        has_past = ~np.isnan(self.last_chance)
        counted = (np.arange(4)[:, None, None] == self._case) & observed & has_past
        for counts, new in ((self._cases, 1), (self._zeros, zero)):
            np.copyto(counts, _ZERO_DISCOUNT * counts + new, where=counted, casting="same_kind")
        is_zero = np.where(observed, zero, self.last_chance > 0.5)
        self._past[period % self._lag] = np.where(is_zero, _ZERO, _ACTIVE) * (observed | has_past)


class RestsAndZeros:
    """A whole return is at rest or active, and in an active one each value may be zero."""

    def __init__(self, spec: Spec, memory: Memory) -> None:
        self._rests, self._zeros = Zeros(spec, memory, "rests", 1), Zeros(spec, memory, "zeros", spec.width)

    def chances(self, period: int, stop: Floats | float, resume: Floats | float) -> tuple[Floats, Floats]:
        """Of a rest (series, 1), and of each zero without one."""
        return self._rests.chance(period, *REST_AND_RESUME), self._zeros.chance(period, stop, resume)

    def learn(self, period: int, values: Floats) -> None:
        """`values` are those that are no forecasts, and NaN elsewhere."""
        observed = ~np.isnan(values)
        active = some(observed & (values != 0))[:, None]
        # Zeros where they were expected, beside blanks, show no rest.
        telling = some(observed & ~(self._zeros.last_chance > 0.5))[:, None] | ~some(~observed)[:, None]
        self._rests.learn(period, active | telling & some(observed)[:, None], ~active)
        self._zeros.learn(period, observed & active, values == 0)


class Repeats:
    """How often each series (series, variable) has repeated its last value that was not zero."""

    def __init__(self, spec: Spec, memory: Memory) -> None:
        self._last = memory.take("repeats.last", spec.width)
        self._repeats, self._count = memory.take("repeats.counts", spec.width, slots=2, dtype=np.float32)

    @property
    def expected(self) -> Floats:
        """The last value, where it is likelier than not to come again; else NaN."""
        return np.where(2 * self._repeats > self._count, self._last, np.nan)

    def learn(self, values: Floats) -> Mask:
        """Gives the values that came again as expected."""
        as_expected, has_value = values == self.expected, np.abs(values) > 0
        counted = has_value & (self._last != 0)
        for counts, new in ((self._count, 1), (self._repeats, values == self._last)):
            np.copyto(counts, _REPEAT_DISCOUNT * counts + new, where=counted, casting="same_kind")
        np.copyto(self._last, values, where=has_value)
        return as_expected
