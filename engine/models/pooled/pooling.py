"""The groups' regressions: each shard's sums of products, and the fit to their total."""

import numpy as np

from ...arrays import Arrays, Floats, Ints, zero_filled
from ...editing.bounds import Bounds
from ...monthly.block import Block
from ...monthly.state import Memory
from ...monthly.tally import on_grid, with_survey
from . import analogues, calibration
from .filter import TERMS, Filter, Report, other_groups, regression_rows
from .peers import peers_of, pooled_scale

LARGEST_SCORE = 2.5
_DISCOUNT = 0.97
_SURVEY_RIDGE = 25.0  # months of one series that the starting coefficients are worth
_GROUP_RIDGE = 100.0  # and that the survey's coefficients are worth to a group
_CORRELATION_PRIOR = 30.0


def members_of(group: Ints) -> dict[int, Ints]:
    return {int(number): np.flatnonzero(group == number) for number in np.unique(group)}


def tally_regressions(
    block: Block, bounds: Bounds, sent: Floats, notes: Arrays, peers: Arrays, memory: Memory
) -> tuple[Arrays, Arrays]:
    """A first pass over each series, with the starting coefficients. Gives its scores, and the sums."""
    z, members = pooled_scale(bounds).forward(sent), members_of(block.group)
    (months, _, width), groups = z.shape, peers["spread"].shape[1] - 1
    series, nobody = Filter(bounds.parent, memory), np.zeros(z.shape[1:], bool)
    products = np.zeros((months, groups, width, len(TERMS) + 1, len(TERMS) + 1))
    together = np.zeros((months, groups, width, width))
    errors, scales, scores = np.empty_like(z), np.empty_like(z), np.empty(z.shape, np.int8)
    for at, month in enumerate(block.months):
        others = peers_of(at, block.group, notes, peers)
        view, known = series.look(month, others), ~np.isnan(z[at])
        jump = series.confirm(month, z[at] - view.plain)
        unrest = np.sqrt(np.maximum(others.spread**2 - (2 * others.usual_spread) ** 2, 0))
        mean, spread = view.plain + jump, np.maximum(view.scale, unrest)
        error = np.where(series.started, z[at] - mean, np.nan)
        errors[at], scales[at], error = np.abs(error), view.scale, zero_filled(error)
        score = on_grid(np.clip(error / spread, -LARGEST_SCORE, LARGEST_SCORE), analogues.SCORE_BITS)
        scores[at] = score * 2**analogues.SCORE_BITS
        usable = series.learn(month, view, jump, mean, spread, Report(z[at], known, z[at], nobody))

        terms = np.stack([*view.terms.values(), other_groups(score, score != 0, block.unit) * spread])
        rows = on_grid(regression_rows(terms, z[at] - view.anchor, error, spread, usable), 10)
        for group, index in members.items():
            part = np.ascontiguousarray(rows.take(index, axis=1).transpose(2, 0, 1))
            products[at, group], together[at, group] = part @ part.mT, score[index].T @ score[index]
    sums = {
        "products": products,
        "together": together,
        **calibration.tally_errors(errors, scales, block.group, groups),
        "likeness": analogues.tally_likeness(analogues.score_history(scores, memory), members, groups),
    }
    return {"scores": scores}, sums


def fit_groups(sums: Arrays, memory: Memory) -> Arrays:
    """Each month's coefficients and correlations by group, from the months before it alone."""
    new_products, new_together = with_survey(sums["products"]), with_survey(sums["together"])
    width = new_together.shape[-1]
    products, together = group_products(memory, width), memory.take("pool.together", width, width)
    coefficients, correlation = [], []
    for now, now_together in zip(new_products, new_together, strict=True):
        coefficients.append(group_coefficients(products))
        correlation.append(correlations(together[1:] + _CORRELATION_PRIOR * np.eye(width)))
        products[:], together[:] = _DISCOUNT * products + now, _DISCOUNT * together + now_together
    return {
        "coefficients": np.array(coefficients),
        "correlation": np.array(correlation),
        "likeness": analogues.likeness_history(sums, memory),
        "large_error": calibration.large_errors(sums, memory),
        **calibration.calibrate(sums, memory),
    }


def group_products(memory: Memory, width: int) -> Floats:
    return memory.take("pool.products", width, len(TERMS) + 1, len(TERMS) + 1)


def group_coefficients(products: Floats) -> Floats:
    """(term, group, variable): ridge towards the survey's, and those towards the starting ones."""
    survey = _ridge(products[:1], np.array(list(TERMS.values())), _SURVEY_RIDGE)
    return np.moveaxis(_ridge(products[1:], survey, _GROUP_RIDGE), -1, 0)


def correlations(products: Floats) -> Floats:
    root = np.sqrt(np.einsum("nkk->nk", products))
    return products / (root[:, :, None] * root[:, None, :])


def _ridge(products: Floats, towards: Floats, strength: float) -> Floats:
    normal = products[..., :-1, :-1] + strength * np.eye(products.shape[-1] - 1)
    return np.linalg.solve(normal, (products[..., :-1, -1] + strength * towards)[..., None])[..., 0]
