"""The chance that a silent series has come to rest, from how many of its active peers now report zeros."""

from dataclasses import dataclass

import numpy as np

from ...numerics.arrays import LARGEST, Floats, Ints
from ...panel.group_fit import GroupFit
from ...panel.records import Record, Sums
from ...panel.spec import Spec
from ...panel.state import Memory
from ...panel.tally import Tally, exact_group_sums, group_sums, totals_of
from ...panel.workspace import Shard
from ..exact_values import REST_AND_RESUME
from . import constants as c

_FIRST_CASES = 5.0  # in which a group is taken to have stopped and resumed as whole returns do


@dataclass(frozen=True)
class RestSums(Sums):
    """(period, group, variable), over the respondents, by what each reported last."""

    active: Floats
    stopped: Floats
    resting: Floats
    resumed: Floats
    active_size: Tally
    stopped_size: Tally


@dataclass(frozen=True)
class Rests(Record):
    """Chances (period, group, variable)."""

    stop: Floats
    """Beyond the usual."""
    resume: Floats
    usual_stop: Floats
    usual_resume: Floats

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
            np.copyto(last, np.minimum(np.abs(now), LARGEST), where=answered[at])
            np.copyto(was_zero, zero[at], where=answered[at])
        size, resting = size * answered, resting & answered
        group, groups = shard.block.group, len(shard.spec.groups)
        counts = group_sums(group, groups, size > 0, (size > 0) & zero, resting, resting & ~zero)
        sizes = [exact_group_sums(group, groups, each) for each in (size, size * zero)]
        return RestSums(*counts, *sizes)

    def solve(self, spec: Spec, periods: range, sums: RestSums, memory: Memory) -> Rests:
        strata, sizes = spec.strata, (totals_of(sums.active_size), totals_of(sums.stopped_size))
        by_group = sums.active, sums.stopped, sums.resting, sums.resumed, *sizes
        by_row = (strata.summed(each.swapaxes(0, 1)) for each in by_group)  # (row, period, variable)
        active, stopped, resting, resumed, active_size, stopped_size = by_row
        past, earlier = memory.take("rests.past", spec.width, slots=4), np.empty((4, *active.shape))
        for at in range(len(periods)):
            earlier[:, :, at] = past
            past[:] = c.REST_DISCOUNT * past + [each[:, at] for each in (active, stopped, resting, resumed)]
        usual = earlier[1] / (earlier[0] + 1)
        excess, (least, deviations) = stopped - usual * active, c.REST_EXCESS
        telling = excess > least + deviations * np.sqrt(usual * (1 - usual) * active)
        stop = telling * excess / ((1 - usual) * active + 0.5)
        # It is the small that stop first, so a rest is likelier than not only if most of the total has
        # stopped.
        stop = np.where(2 * stopped_size > active_size, stop, np.minimum(stop, 0.4))
        stop = strata.shrunk(stop, active >= np.where(stopped == active, c.ALL_AT_REST, c.REST_QUORUM))
        resume = strata.shrunk(np.where(resting > 0, resumed / np.maximum(resting, 1), 1), resting > 0)
        usual_rates = [
            strata.shrunk(
                (changed + _FIRST_CASES * first) / (cases + _FIRST_CASES), cases / (cases + _FIRST_CASES)
            )
            for cases, changed, first in zip(earlier[::2], earlier[1::2], REST_AND_RESUME, strict=True)
        ]
        return Rests(*(chance[strata.of_groups].swapaxes(0, 1) for chance in (stop, resume, *usual_rates)))
