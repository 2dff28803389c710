"""How this month's respondents moved, in each group and in the whole survey.

Their weighted mean change, without the wild ones, is chained into an index. Its surprise against the
index's own forecast is what the respondents know and a unit's history does not.
"""

from dataclasses import dataclass

import numpy as np

from ...arrays import Arrays, Floats, Ints, zero_filled
from ...editing.bounds import Bounds
from ...editing.scale import Scale
from ...monthly.block import Block
from ...monthly.state import Memory
from ...monthly.tally import Bins, on_grid, with_survey
from ..doubts import borne_out
from .track import OWN_TERMS, Track, by_prior

PEER_TERMS = {
    "group surprise": 0.5,
    "group lag 1": -0.05,
    "group season": 0.1,
    "group season lag 1": -0.04,
    "survey surprise": 0.2,
    "survey lag 1": 0.0,
    "survey season": 0.0,
    "survey season lag 1": 0.0,
}
"""Each term's name, and the coefficient that it has before any data speaks."""

_INDEX_TERMS = ("lag 1", "season", "season lag 1")
_WIDENING = 1.25  # of the bounds, so that a ratio on its bound has an ordinary logit
_CHANGES = Bins(-8, 8, bend=0.004, count=63)
_DISCOUNT = 0.93
_LEAST_VOLATILITY = 0.02  # or units that never change would outweigh all others
_QUORUM = 5  # respondents, before a group's median and spread mean anything
_WINDOW = 4.0  # spreads from the median, beyond which a change is wild
_LONE_WINDOW = 0.5  # the same without a quorum, around no change
_SHOCK = 6.0  # times the index's mean surprise, beyond which every unit is taken to move alike
_LOADING = 0.8  # a unit follows its peers by its volatility over theirs, to this power


def pooled_scale(bounds: Bounds) -> Scale:
    return Scale.links(bounds, _WIDENING)


def tally_changes(
    block: Block, bounds: Bounds, sent: Floats, groups: int, memory: Memory
) -> tuple[Arrays, Arrays]:
    """Each series' changes, weighted by its inverse volatility (month, series, variable), and their tally."""
    z, width = pooled_scale(bounds).forward(sent), sent.shape[-1]
    last, reported = memory.take("peers.last", width), memory.take("peers.reported", width, dtype=bool)
    total, count = memory.take("peers.total", width), memory.take("peers.count", width)
    change, weight = np.empty_like(z), np.empty_like(z)
    for at, now in enumerate(z):
        change[at] = np.where(reported, now - last, np.nan)
        prior = 1 / (1 + count) ** 2
        volatility = (total + 0.1 * prior) / (count + prior) + _LEAST_VOLATILITY
        weight[at], known = 1 / volatility, ~np.isnan(change[at])
        np.copyto(total, _DISCOUNT * total + np.minimum(np.abs(change[at]), 5 * volatility), where=known)
        np.copyto(count, _DISCOUNT * count + 1, where=known)
        last[:], reported[:] = zero_filled(now), ~np.isnan(now)
    weight = on_grid(weight, 12)
    moved, place = on_grid(weight * zero_filled(change), 16), _CHANGES.place(change)
    notes = {"place": place, "weight": weight.astype(np.float32), "moved": moved}
    return notes, {"changes": _CHANGES.tally(place, block.group, groups, weight, moved)}


def follow_groups(first: int, sums: Arrays, memory: Memory) -> Arrays:
    """Arrays (month, …, survey and groups, variable) that describe each index."""
    tally = with_survey(sums["changes"])
    counts = tally[..., 0, :]
    low, median, high = (_CHANGES.quantile(counts, share) for share in (0.15, 0.5, 0.85))
    quorate = counts.sum(axis=-1) >= _QUORUM
    spread = quorate * (high - low) / 2
    reach = np.where(quorate, _WINDOW * spread + 0.01, _LONE_WINDOW)
    ends = [
        np.where(quorate, end, end[:, :1]) for end in (median * quorate - reach, median * quorate + reach)
    ]
    totals = np.stack([_CHANGES.sum_between(tally[..., part, :], *ends) for part in range(3)], axis=1)

    index = _Index(memory, counts.shape[2])
    months = [index.follow(first + at, totals[at], spread[at]) for at in range(len(totals))]
    followed = {name: np.array([month[name] for month in months]) for name in months[0]}
    window = np.stack([_CHANGES.place(end) for end in ends], axis=1)
    return followed | {"totals": totals, "window": window, "spread": spread}


class _Index:
    def __init__(self, memory: Memory, width: int) -> None:
        self._track = Track(memory, width)
        self._surprises = memory.take("index.surprises", width, slots=3)
        self._shocks = memory.take("index.shocks", width, slots=12)
        self._habits = memory.take("index.habits", width, slots=12)
        """A shock that came in the same month two years running, and is assumed when too few answer."""
        self._spreads = memory.take("index.spreads", width, slots=2)

    def follow(self, month: int, totals: Floats, spread: Floats) -> Arrays:
        track, (count, weight, moved) = self._track, totals
        anchor, terms = track.terms(month)
        last, answered, quorate = track.lag(month, 1), count > 0, count >= _QUORUM
        expected = anchor + by_prior(terms, OWN_TERMS) - last
        surprise = answered * (moved / np.maximum(weight, 1e-9) - expected)
        sizes, months, counts = self._surprises
        limit = _SHOCK * (sizes + 0.03) / (months + 0.5)
        usual_count = counts / np.maximum(months, 1)

        habit, shock = (
            self._habits[month % 12].copy(),
            (surprise - np.clip(surprise, -limit, limit)) * quorate,
        )
        np.copyto(self._habits[month % 12], borne_out(shock, self._shocks[month % 12]), where=quorate)
        np.copyto(self._shocks[month % 12], shock, where=quorate)
        z = np.where(answered | (track.age > 0), last + expected + surprise, np.nan)
        track.shift(month, shock)
        track.append(month, z, answered, limit)
        news = np.stack([np.minimum(np.abs(surprise), limit), answered, count])
        np.copyto(self._surprises, 0.95 * self._surprises + news, where=answered)
        np.copyto(self._spreads, 0.9 * self._spreads + np.stack([spread, answered]), where=spread > 0)
        usual_spread = self._spreads[0] / np.maximum(self._spreads[1], 1)
        usual_spread = np.where(usual_spread > 0, usual_spread, usual_spread[:1])
        return {
            "expected": expected,
            "limit": limit,
            "habit": habit,
            "index_terms": np.stack([terms[name] for name in _INDEX_TERMS]),
            "usual_count": usual_count,
            "usual_spread": usual_spread,
        }


@dataclass(frozen=True)
class Peers:
    """What the other units say to each series (series, variable) about one month."""

    terms: dict[str, Floats]
    shock: Floats
    """The part of their surprise that is far beyond the usual. It moves the series' past too."""
    absent: Floats
    """From 0 with the usual respondents towards 1 with none."""
    spread: Floats
    """Of their changes this month."""
    usual_spread: Floats
    """0 where too few have ever answered."""


def peers_of(at: int, group: Ints, notes: Arrays, pool: Arrays) -> Peers:
    """A series' own return is taken out of every mean."""
    place, weight = notes["place"][at], notes["weight"][at].astype(float)
    terms, shocks, counts = [], [], []
    for row in (group + 1, np.zeros(1, int)):

        def of(name: str, row: Ints = row) -> Floats:
            return pool[name][at].take(row, axis=-2)

        (low, high), (count, total, moved), limit = of("window"), of("totals"), of("limit")
        inside = (place >= low) & (place <= high)
        count, total, moved = count - inside, total - inside * weight, moved - inside * notes["moved"][at]
        surprise = (count > 0) * (moved / np.maximum(total, 1e-9) - of("expected"))
        ordinary = np.clip(surprise, -limit, limit)
        loading = np.minimum((total + weight) / (count + 1) / weight, 3) ** _LOADING
        terms += [ordinary * loading * count / (count + 1), *(of("index_terms") * loading)]
        shocks.append(np.where(count >= _QUORUM - 1, surprise - ordinary, of("habit")))
        counts.append(count)

    own_group = counts[0] >= _QUORUM - 1
    usual_count, usual_spread, spread = (
        pool[name][at].take(group + 1, axis=0) for name in ("usual_count", "usual_spread", "spread")
    )
    return Peers(
        terms=dict(zip(PEER_TERMS, terms, strict=True)),
        shock=np.where(own_group | (shocks[0] != 0), *shocks),
        absent=np.maximum(1 / (1 + counts[0]) - 1 / np.maximum(usual_count, 1), 0),
        spread=np.where(own_group, spread, pool["spread"][at, 0]),
        usual_spread=usual_spread,
    )
