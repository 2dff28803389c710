"""Telling a wrong return from a change of level: by whether the next return agrees with it."""

import numpy as np

from ..arrays import Floats, Mask, zero_filled
from ..monthly.state import Memory

_AGREEMENT = 0.5  # the most of its surprise that a return may keep once the doubted jump is granted
_FURTHEST = 1.5  # and the most in logs, so that different powers of ten never agree


def borne_out(jump: Floats, surprise: Floats) -> Floats:
    """`jump` where `surprise` repeats it, and 0 elsewhere."""
    return np.where(np.abs(surprise - jump) < np.minimum(_AGREEMENT * np.abs(surprise), _FURTHEST), jump, 0)


class Doubts:
    """For each coordinate (series, variable), the part of its last report that the model did not take in."""

    def __init__(self, memory: Memory, name: str, width: int) -> None:
        self._jump = memory.take(f"{name}.doubt", width)
        self._granted = np.zeros_like(self._jump)

    def confirmed(self, surprise: Floats) -> Floats:
        """The jumps that this month's surprises (NaN where not reported) bear out; 0 elsewhere."""
        self._granted = borne_out(self._jump, surprise)
        return self._granted

    def hold(self, sent: Floats, taken: Floats) -> None:
        """After a jump was granted, the old level is what the next return may bear out."""
        doubt = zero_filled(sent - taken)
        np.copyto(self._jump, np.where(np.abs(doubt) > 1e-9, doubt, -self._granted), where=~np.isnan(sent))


class Habits:
    """Seasons too sharp to be believed at first sight: a doubted jump that comes again twelve months later.

    Arrays are (series, variable). A habit is a peak of one month, or a step if the jump lasted.
    """

    def __init__(self, memory: Memory, width: int) -> None:
        self._habit = memory.take("habits.habit", width, slots=12)
        self._doubt = memory.take("habits.doubt", width, slots=12)
        self._lasts = memory.take("habits.lasts", width, slots=12, dtype=bool)

    def expected(self, month: int) -> tuple[Floats, Floats]:
        """The month's step and its peak."""
        habit, lasts = self._habit[month % 12], self._lasts[month % 12]
        return habit * lasts, habit * ~lasts

    def confirmed(self, month: int, surprise: Floats, new_level: Mask) -> tuple[Floats, Floats]:
        """The further step and peak that this month bears out. `new_level`: last month's jump lasted."""
        self._lasts[(month - 1) % 12] |= new_level & (self._habit[(month - 1) % 12] == 0)
        jump, lasts = borne_out(self._doubt[month % 12], surprise) * ~new_level, self._lasts[month % 12]
        self._habit[month % 12] += jump
        return jump * lasts, jump * ~lasts

    def hold(self, month: int, sent: Floats, taken: Floats) -> None:
        reported = ~np.isnan(sent)
        np.copyto(self._doubt[month % 12], sent - taken, where=reported)
        self._lasts[month % 12] &= ~reported | (self._habit[month % 12] != 0)
