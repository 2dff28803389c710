"""What a period's respondents say of the others: how they grew, and how their values are proportioned."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, zero_filled
from ..methods.group_fit import GroupFit
from ..panel.records import Record, Sums
from ..panel.spec import Spec
from ..panel.state import Memory
from ..panel.tally import Bins, group_sums, on_grid, with_survey
from ..panel.workspace import Shard
from . import constants as c

_CHANGES = Bins(-2, 2, 0.003, 64)
_LARGEST = 2.0**40  # so that the sums of whole numbers are exact


@dataclass(frozen=True)
class PeerSums(Sums):
    changes: Floats
    """A tally (period, 1, variable, 1, bin) of the changes on the last period, relative to both values."""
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
        earlier, known = (memory.take(name, spec.width, slots=year, dtype=kind) for name, kind in _RINGS)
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
            tallies.append(_CHANGES.tally(_CHANGES.place(change[None]), np.zeros(len(group), int), 1))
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
        return PeerSums(np.concatenate(tallies), np.concatenate(terms, axis=1))

    def solve(self, spec: Spec, periods: range, sums: PeerSums, memory: Memory) -> Peers:
        count, change, logs, positive, negative, zero, *links = (with_survey(term) for term in sums.terms)
        tally = sums.changes[:, :, :, 0]
        low, middle, high = (_CHANGES.quantile(tally, share) for share in (0.25, 0.5, 0.75))
        whole = count[:, :1]
        # A group follows the survey's median, and its own departure from the survey's mean.
        mean = change / np.maximum(count, 1)
        growth = middle * whole / (whole + 2) + (mean - mean[:, :1]) * count / (count + 2 * c.FEW_PEERS)
        spread = np.broadcast_to(whole * (high - low) / 2, count.shape)

        running, kept = (
            memory.take("peers.running", 6, spec.width),
            c.KEPT_A_YEAR ** (1 / spec.calendar.per_year),
        )
        history = np.stack(
            [logs, positive, negative, zero, spread, np.broadcast_to(whole, count.shape)], axis=2
        )
        for now in history:
            running[:] = now[:] = kept * running + now
        logs, positive, negative, zero, spread, changes = np.moveaxis(history, 2, 0)

        def mean_of(total: Floats, number: Floats) -> Floats:
            with np.errstate(invalid="ignore"):
                survey = total[:, :1] / number[:, :1]
            return (total[:, 1:] + c.FEW_PEERS * survey) / (number[:, 1:] + c.FEW_PEERS)

        shares = np.array([mean_of(part, positive + negative + zero) for part in (positive, negative, zero)])
        return Peers(
            growth=(growth / (1 - growth / 2).clip(0.2))[:, 1:],
            link=_link(*links[:2]),
            year_link=_link(*links[2:]),
            log_size=mean_of(logs, positive + negative),
            sign=(shares[0] > 0.5) * 1.0 - (shares[1] > 0.5),
            zeros=zero_filled(shares[2]),
            volatility=((spread + 0.2) / (changes + 2)).clip(0.003, 1)[:, 1:],
        )


_RINGS = (("peers.earlier", np.float64), ("peers.known", bool))


def _whole(values: Floats, step: Floats) -> Floats:
    return np.minimum(np.abs(values) / np.where(step > 0, step, 1e-3), _LARGEST).round()


def _link(now: Floats, before: Floats) -> Floats:
    ratio = np.divide(now, before, out=np.full(now.shape, np.nan), where=before > 0)
    return zero_filled(np.where(np.isnan(ratio[:, 1:]), ratio[:, :1], ratio[:, 1:]) - 1)
