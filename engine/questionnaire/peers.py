"""What a period's respondents say of the others: how they grew, and how their values are proportioned."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, zero_filled
from ..methods.group_fit import GroupFit
from ..panel.records import Record, Sums
from ..panel.spec import Spec
from ..panel.state import Memory
from ..panel.strata import Strata
from ..panel.tally import Bins, group_sums, on_grid
from ..panel.workspace import Shard
from . import constants as c

_CHANGES = Bins(-2, 2, 0.003, 64)
_LARGEST = 2.0**40  # so that the sums of whole numbers are exact


@dataclass(frozen=True)
class PeerSums(Sums):
    changes: Floats
    """Counts (period, variable, bin) of the changes on the last period, relative to both values."""
    terms: Floats
    """(term, period, group, variable)."""


@dataclass(frozen=True)
class Peers(Record):
    """Each (period, group, variable)."""

    growth: Floats
    """Typical, on the period before, as a share of the absolute value."""
    link: Floats
    """The ratio of the respondents' means, less 1."""
    year_link: Floats
    log_size: Floats
    """The mean log of the absolute values that are not zero; NaN if there are none."""
    sign: Floats
    """That of most values."""
    zeros: Floats
    """Their share."""
    volatility: Floats
    """The usual relative change, so far."""


class PeersFit(GroupFit[PeerSums]):
    sums = PeerSums

    def tally(self, shard: Shard, memory: Memory) -> PeerSums:
        spec, group, passed = shard.spec, shard.block.group, shard.edited.passed
        year, season = spec.calendar.per_year, spec.calendar.season
        earlier = memory.take("peers.earlier", spec.width, slots=year)
        known = memory.take("peers.known", spec.width, slots=year, dtype=bool)
        tallies, terms = [], []
        for period, now in zip(shard.periods, passed, strict=True):
            before, year_ago = (
                np.where(known[s], earlier[s], np.nan) for s in (season(period - 1), season(period))
            )
            earlier[season(period)], known[season(period)] = zero_filled(now), ~np.isnan(now)
            with np.errstate(invalid="ignore", divide="ignore"):
                change = np.where(
                    before * now != 0, 2 * (now - before) / (np.abs(now) + np.abs(before)), np.nan
                )
                logs = np.log(np.where(now != 0, np.abs(now), np.nan))
            tallies.append(_CHANGES.counts(change))
            parts = [
                ~np.isnan(change),
                on_grid(np.clip(zero_filled(change), -0.3, 0.3)),
                on_grid(zero_filled(logs)),
            ]
            parts += [now > 0, now < 0, now == 0]
            for other in (before, year_ago):
                both = ~np.isnan(now + other)
                parts += [_whole(np.where(both, part, 0), spec.step) for part in (now, other)]
            terms.append(group_sums(group, len(spec.groups), *(part[None] for part in parts)))
        return PeerSums(np.array(tallies), np.concatenate(terms, axis=1))

    def solve(self, spec: Spec, periods: range, sums: PeerSums, memory: Memory) -> Peers:
        strata = spec.strata
        # Arrays are (row, period, variable).
        count, change, logs, positive, negative, zero, *links = strata.summed(
            sums.terms.swapaxes(1, 2), axis=1
        )
        low, middle, high = _CHANGES.quantiles(sums.changes, 0.25, 0.5, 0.75)
        # A group follows the survey's median, and its own departure from the survey's mean.
        whole, mean = count[0], change / np.maximum(count, 1)
        departure = strata.shrunk(mean - mean[0], count / (count + 2 * c.FEW_PEERS))
        growth = middle * whole / (whole + 2) + departure
        running = memory.take("peers.running", spec.width, slots=6)
        history = np.stack(
            np.broadcast_arrays(logs, positive, negative, zero, whole * (high - low) / 2, whole)
        )
        for now in np.moveaxis(history, 2, 0):
            running[:] = now[:] = c.KEPT_A_YEAR ** (1 / spec.calendar.per_year) * running + now
        logs, positive, negative, zero, spread, changes = history

        def mean_of(total: Floats, number: Floats) -> Floats:
            with np.errstate(invalid="ignore"):
                return strata.shrunk(total / number, number / (number + c.FEW_PEERS))

        shares = np.array([mean_of(part, positive + negative + zero) for part in (positive, negative, zero)])
        figures = {
            "growth": growth / (1 - growth / 2).clip(0.2),
            "link": _link(strata, *links[:2]),
            "year_link": _link(strata, *links[2:]),
            "log_size": mean_of(logs, positive + negative),
            "sign": (shares[0] > 0.5) * 1.0 - (shares[1] > 0.5),
            "zeros": zero_filled(shares[2]),
            "volatility": ((spread + 0.2) / (changes + 2)).clip(0.003, 1),
        }
        return Peers(**{name: rows[strata.of_groups].swapaxes(0, 1) for name, rows in figures.items()})


def _whole(values: Floats, step: Floats) -> Floats:
    return np.minimum(np.abs(values) / np.where(step > 0, step, 1e-3), _LARGEST).round()


def _link(strata: Strata, now: Floats, before: Floats) -> Floats:
    ratio = np.divide(now, before, out=np.full(now.shape, np.nan), where=before > 0)
    return zero_filled(strata.shrunk(ratio, before > 0) - 1)
