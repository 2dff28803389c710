"""The chance that a silent series has come to rest, from how many of its active peers now report zeros."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints, Mask
from ...panel.records import Record, Sums
from ...panel.spec import Spec
from ...panel.state import Memory
from ...panel.tally import group_sums
from ...panel.workspace import Shard
from ..group_fit import GroupFit
from . import constants as c

_LARGEST_SIZE = 1e10  # as whole numbers up to this, sizes add up exactly


@dataclass(frozen=True)
class RestSums(Sums):
    """(period, group, variable), over the respondents, by what each reported last."""

    active: Floats
    stopped: Floats
    active_size: Floats
    stopped_size: Floats
    resting: Floats
    resumed: Floats


@dataclass(frozen=True)
class Rests(Record):
    """Chances (period, group, variable)."""

    stop: Floats
    """Beyond the usual."""
    resume: Floats

    def chance(self, at: int, group: Ints, before: Floats) -> Floats:
        """That each series (series, variable) is at rest, given the chance that it was in the
        period before."""
        stop, resume = self.stop[at].take(group, axis=0), self.resume[at].take(group, axis=0)
        return before * (1 - resume) + (1 - before) * stop


class RestsFit(GroupFit[RestSums]):
    sums = RestSums

    def tally(self, shard: Shard, memory: Memory) -> RestSums:
        passed, width = shard.edited.passed, shard.spec.width
        last, was_zero = memory.take("rests.last", width), memory.take("rests.was_zero", width, dtype=bool)
        answered, zero = ~np.isnan(passed), passed == 0
        size, resting = np.empty_like(passed), np.empty_like(zero)
        for at, now in enumerate(passed):
            size[at], resting[at] = last, was_zero
            np.copyto(last, now, where=answered[at])
            np.copyto(was_zero, zero[at], where=answered[at])
        size, resting = np.ceil(np.minimum(size, _LARGEST_SIZE)) * answered, resting & answered
        terms: list[Floats | Mask] = [
            size > 0,
            (size > 0) & zero,
            size,
            size * zero,
            resting,
            resting & ~zero,
        ]
        return RestSums(*group_sums(shard.block.group, len(shard.spec.groups), *terms))

    def solve(self, spec: Spec, periods: range, sums: RestSums, memory: Memory) -> Rests:
        strata = spec.strata
        by_row = (strata.summed(each.swapaxes(0, 1)) for each in vars(sums).values())
        active, stopped, active_size, stopped_size, resting, resumed = by_row  # (row, period, variable)
        past, usual = memory.take("rests.past", spec.width, slots=2), np.empty_like(active)
        for at in range(len(periods)):
            usual[:, at] = past[1] / (past[0] + 1)
            past[:] = c.REST_DISCOUNT * past + np.stack([active[:, at], stopped[:, at]])
        excess, (least, deviations) = stopped - usual * active, c.REST_EXCESS
        telling = excess > least + deviations * np.sqrt(usual * (1 - usual) * active)
        stop = telling * excess / ((1 - usual) * active + 0.5)
        # It is the small that stop first, so a rest is likelier than not only if most of the total has
        # stopped.
        stop = np.where(2 * stopped_size > active_size, stop, np.minimum(stop, 0.4))
        stop = strata.shrunk(stop, active >= np.where(stopped == active, c.ALL_AT_REST, c.REST_QUORUM))
        resume = strata.shrunk(np.where(resting > 0, resumed / np.maximum(resting, 1), 1), resting > 0)
        return Rests(*(chance[strata.of_groups].swapaxes(0, 1) for chance in (stop, resume)))
