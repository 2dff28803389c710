"""How this month's respondents moved, in each group and in the whole survey."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Arrays, Floats, Ints
from ...editing.bounds import Bounds
from ...editing.scale import Scale
from ...monthly.block import Block
from ...monthly.state import Memory
from ...monthly.tally import Bins, on_grid, with_survey
from .track import OWN_TERMS, Track

WIDENING = 2.0
_CHANGES = Bins(-8, 8, bend=0.004, count=63)
VOL_DISCOUNT = 0.93
VOL_FLOOR = 0.005
QUORUM = 5
WINDOW = 3.0
SHOCK = 4.0
INDEX_TERMS = ("lag 1", "lag 2", "season", "season lag 1")


def pooled_scale(bounds: Bounds) -> Scale:
    return Scale.links(bounds, WIDENING)


def tally_changes(
    block: Block, bounds: Bounds, sent: Floats, groups: int, memory: Memory
) -> tuple[Arrays, Arrays]:
    """Each unit's monthly changes and their weights (month, series, variable), and their tallies."""
    z, width = pooled_scale(bounds).forward(sent), sent.shape[-1]
    last, reported = memory.take("peers.last", width), memory.take("peers.reported", width, dtype=bool)
    total, count = memory.take("peers.total", width), memory.take("peers.count", width)
    change, weight = np.empty_like(z), np.empty_like(z)
    for at, now in enumerate(z):
        change[at] = np.where(reported, now - last, np.nan)
        prior = 1 / (1 + count) ** 2
        volatility = (total + 0.1 * prior) / (count + prior) + VOL_FLOOR
        weight[at], known = 1 / volatility, ~np.isnan(change[at])
        np.copyto(total, VOL_DISCOUNT * total + np.minimum(np.abs(change[at]), 5 * volatility), where=known)
        np.copyto(count, VOL_DISCOUNT * count + 1, where=known)
        last[:], reported[:] = np.nan_to_num(now), ~np.isnan(now)
    weight = on_grid(weight, 10)
    tally = _CHANGES.tally(change, block.group, groups, weight, on_grid(weight * change))
    return {"change": change, "weight": weight}, {"changes": np.stack(tally, axis=-2)}


def follow_groups(first: int, sums: Arrays, memory: Memory) -> Arrays:
    """Arrays (month, survey and groups, variable, …) that describe each group's index of its returns."""
    tally = with_survey(sums["changes"])
    counts = tally[..., 0, :]
    low, median, high = (_CHANGES.quantile(counts, share) for share in (0.15, 0.5, 0.85))
    quorate, spread = counts.sum(axis=-1) >= QUORUM, (high - low) / 2
    centre, reach = np.where(quorate, median, 0), np.where(quorate, 2 * WINDOW * spread + 0.01, 0.5)
    centre, reach = np.where(quorate, centre, centre[:, :1]), np.where(quorate, reach, reach[:, :1])
    totals = np.stack(
        [_CHANGES.sum_between(tally[..., i, :], centre - reach, centre + reach) for i in range(3)], 1
    )

    width = counts.shape[2]
    track = Track(memory, width)
    own = memory.take("index.errors", width, slots=2)
    usual = memory.take("index.spread", width, slots=2)
    prior = list(OWN_TERMS.values())
    shown = [list(OWN_TERMS).index(name) for name in INDEX_TERMS]
    out: dict[str, list] = {name: [] for name in ("expected", "limit", "terms", "settled", "usual_spread")}
    for at, (count, weight, moved) in enumerate(totals):
        month, answered = first + at, count > 0
        anchor, terms = track.terms(month)
        last = track.lag(month, 1) * (track.age > 0)
        expected = anchor + sum(b * x for b, x in zip(prior, terms, strict=True)) - last
        error = np.where(answered, moved / np.maximum(weight, 1e-9) - expected, 0)
        limit = SHOCK * (own[0] + 0.03) / (own[1] + 0.5)
        settled = track.knows_season(month)
        shock = (error - np.clip(error, -limit, limit)) * (count >= QUORUM) * settled
        track.shift(month, shock)
        track.append(
            month, np.where(answered | (track.age > 0), last + expected + error, np.nan), answered, limit
        )
        np.copyto(own, 0.95 * own + np.stack([np.minimum(np.abs(error), limit), answered]), where=answered)
        np.copyto(usual, 0.9 * usual + np.stack([spread[at], answered]), where=quorate[at])
        row = (
            expected,
            limit,
            np.stack([terms[i] for i in shown]),
            settled,
            (usual[0] + 1e-4) / (usual[1] + 1e-3),
        )
        for column, array in zip(out.values(), row, strict=True):
            column.append(array)
    window = np.stack([_CHANGES.index(centre - reach), _CHANGES.index(centre + reach)], axis=1)
    return {name: np.array(column) for name, column in out.items()} | {
        "totals": totals,
        "window": window,
        "spread": spread * quorate,
    }


@dataclass(frozen=True)
class Peers:
    """What the other units say to each series (series, variable) about one month."""

    terms: list[Floats]
    shock: Floats
    lasting: Floats
    count: Floats
    spread: Floats
    usual_spread: Floats


PEER_TERMS = {
    **{"group surprise": 0.5},
    **{f"group {name}": 0.0 for name in INDEX_TERMS},
    **{"survey surprise": 0.2},
    **{f"survey {name}": 0.0 for name in INDEX_TERMS},
}
LOADING = 0.7


def peers_of(at: int, group: Ints, edited: Arrays, pool: Arrays) -> Peers:
    change, weight = edited["change"][at], edited["weight"][at]
    place, known = _CHANGES.index(change), ~np.isnan(change)
    own = np.stack([np.ones_like(weight), weight, on_grid(weight * np.nan_to_num(change))])
    terms, shocks, counts = [], [], []
    for row in (group + 1, np.zeros_like(group)):
        low, high = pool["window"][at][:, row]
        count, total, moved = pool["totals"][at][:, row] - own * (known & (place >= low) & (place <= high))
        error = np.where(count > 0, moved / np.maximum(total, 1e-9) - pool["expected"][at, row], 0)
        ordinary = np.clip(error, -pool["limit"][at, row], pool["limit"][at, row])
        loading = np.minimum(np.maximum(total, 1e-9) / np.maximum(count, 1) / weight, 3) ** LOADING
        loading = np.where(count > 0, loading, 1)
        terms += [ordinary * loading * count / (count + 1), *(pool["terms"][at][:, row] * loading)]
        shocks.append((error - ordinary) * (count >= QUORUM - 1))
        counts.append(count)
    row = np.where(counts[0] >= QUORUM - 1, group[:, None] + 1, 0), np.arange(change.shape[-1])
    shock = np.where(counts[0] >= QUORUM - 1, *shocks)
    return Peers(
        terms,
        shock,
        shock * pool["settled"][at][row],
        counts[0],
        pool["spread"][at][row],
        pool["usual_spread"][at][row],
    )
