"""The groups' regressions: each shard's sums of products, and the fit to their total."""

import numpy as np
from scipy.special import stdtrit

from ...arrays import Arrays, Floats
from ...editing.bounds import Bounds
from ...monthly.block import Block
from ...monthly.state import Memory
from ...monthly.tally import Bins, on_grid, with_survey
from .filter import GAP, TERMS, Filter
from .peers import peers_of, pooled_scale

_SIZES = Bins(0, 200, bend=0.4, count=48)
HUBER = 1.0
DISCOUNT = 0.985
SURVEY_RIDGE = 40.0
GROUP_RIDGE = 100.0
LEVERAGE = 6.0
WIDEN_Q = 0.7
WIDEN_N = 10


def weighted_rows(terms: Floats, target: Floats, error: Floats, spread: Floats, usable: Floats) -> Floats:
    """(term + 1, series, variable), standardized, with the square root of each row's Huber weight."""
    size = np.sqrt(np.einsum("fnk,fnk->nk", terms, terms) / len(terms)) / spread
    weight = usable * np.minimum(1, HUBER * spread / np.maximum(np.abs(error), 1e-12))
    weight = weight * np.minimum(1, LEVERAGE / np.maximum(size, 1e-12)) ** 2
    return np.concatenate([terms, np.where(usable, target, 0)[None]]) * (np.sqrt(weight) / spread)


def tally_regressions(
    block: Block, bounds: Bounds, sent: Floats, edited: Arrays, peers: Arrays, memory: Memory
) -> Arrays:
    z, groups = pooled_scale(bounds).forward(sent), peers["totals"].shape[2] - 1
    months, _, width = z.shape
    unit, prior = Filter(bounds.parent, memory), np.array(list(TERMS.values()))
    members = {g: np.flatnonzero(block.group == g) for g in np.unique(block.group)}
    products = np.zeros((months, groups, width, len(prior) + 1, len(prior) + 1))
    together = np.zeros((months, groups, width, width))
    sizes = np.empty_like(z)
    for at, month in enumerate(block.months):
        others = peers_of(at, block.group, edited, peers)
        anchor, terms = unit.look(month, others)
        mean = anchor + np.einsum("f,fnk->nk", prior, terms)
        jump = unit.confirm(month, z[at] - mean)
        anchor, mean = anchor + jump, mean + jump
        scale = unit.scale * np.sqrt(1 + GAP * unit.silent)
        spread = np.maximum(scale, np.sqrt(np.maximum(others.spread**2 - (2 * others.usual_spread) ** 2, 0)))
        error = np.where(unit.track.age > 0, z[at] - mean, np.nan)
        sizes[at] = np.abs(error) / scale
        usable = unit.learn(month, mean, spread, z[at], ~np.isnan(z[at]), z[at], False)
        error = np.nan_to_num(error)
        rows = on_grid(
            weighted_rows(terms, z[at] - anchor, error, spread, usable & (jump == 0)), 10
        ).transpose(2, 0, 1)
        scores = on_grid(np.clip(error / spread, -3, 3), 10)
        for g, index in members.items():
            part = np.ascontiguousarray(rows[..., index])
            products[at, g], together[at, g] = part @ part.mT, scores[index].T @ scores[index]
    return {"products": products, "together": together, "sizes": _SIZES.tally(sizes, block.group, groups)[0]}


def coefficients(products: Floats) -> Floats:
    """(survey and groups, variable, term)"""
    prior = np.array(list(TERMS.values()))
    survey = _ridge(products[:1], prior, SURVEY_RIDGE)
    return np.concatenate([survey, _ridge(products[1:], survey, GROUP_RIDGE)])


def _ridge(products: Floats, towards: Floats, strength: float) -> Floats:
    normal = products[..., :-1, :-1] + strength * np.eye(products.shape[-1] - 1)
    return np.linalg.solve(normal, (products[..., :-1, -1] + strength * towards)[..., None])[..., 0]


_DF = np.geomspace(2.5, 40, 60)
_SHAPE = stdtrit(_DF, 0.975) / stdtrit(_DF, (1 + WIDEN_Q) / 2)


def fit_groups(sums: Arrays, memory: Memory) -> Arrays:
    now = {name: with_survey(array) for name, array in sums.items()}
    products, together, sizes = (
        memory.take(f"pool.{n}", *now[n].shape[2:]) for n in ("products", "together", "sizes")
    )
    edges = 0.4 * np.sinh(np.linspace(0, np.arcsinh(200 / 0.4), 49))
    from scipy.special import stdtr

    prior = np.diff(2 * stdtr(4, edges)) * 50
    out: dict[str, list] = {name: [] for name in ("coefficients", "correlation", "stretch", "tails")}
    for at in range(len(now["products"])):
        out["coefficients"].append(coefficients(products)[1:])
        root = np.sqrt(np.einsum("gkk->gk", together) + 30)
        correlation = together / root[..., None] / root[:, None]
        np.einsum("gkk->gk", correlation)[:] = 1
        out["correlation"].append(correlation[1:])
        past = sizes[:1] + prior
        body, tail = _SIZES.quantile(past, WIDEN_Q), _SIZES.quantile(past, 0.95)
        tails = np.interp(-tail / body, -_SHAPE, _DF)
        count = now["sizes"][at].sum(axis=-1)
        wider = np.where(
            count >= 5, np.log(np.maximum(_SIZES.quantile(now["sizes"][at], WIDEN_Q), 1e-3) / body), 0
        )
        trust = count / (count + WIDEN_N)
        survey = wider[:1] * trust[:1]
        widen = np.exp(
            np.maximum(survey + (wider - survey) * (count >= 5) * count / (count + 3 * WIDEN_N), -0.3)
        )
        out["stretch"].append(np.stack([widen, widen * tail / stdtrit(tails, 0.975)])[:, 1:])
        out["tails"].append(tails[0])
        products[:] = DISCOUNT * products + now["products"][at]
        together[:] = DISCOUNT * together + now["together"][at]
        sizes[:] = 0.95 * sizes + now["sizes"][at] * (widen < 1.5)[..., None]
    return {name: np.array(column) for name, column in out.items()}
