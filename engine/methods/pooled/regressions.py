"""The groups' regressions: each shard's sums of products, and the fit to their total."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints, zero_filled
from ...panel.records import Record, Sums
from ...panel.spec import Spec
from ...panel.state import Memory
from ...panel.tally import on_grid, with_survey
from ...panel.workspace import Shard
from ..group_fit import GroupFit
from . import analogues
from . import constants as c
from .calibration import Calibration, ErrorSums, calibrate, tally_errors
from .filter import Filter, Report, other_groups, regression_rows
from .peers import Changes, PeerIndex, peers_of, pooled_scale


@dataclass(frozen=True)
class Scores(Record):
    scores: Ints
    """(period, series, variable); the standardized errors of the starting coefficients, in `SCORE_BITS`."""


@dataclass(frozen=True)
class RegressionSums(Sums):
    products: Floats
    """(period, group, variable, term + 1, term + 1); the last row and column are the target's."""
    score_products: Floats
    """(period, group, variable, variable)."""
    likeness: Floats
    errors: ErrorSums


@dataclass(frozen=True)
class GroupModels(Record):
    """Each period's model comes from the periods before it alone."""

    coefficients: Floats
    """(period + 1, term, group, variable); the last are those for the period after the span."""
    correlation: Floats
    """(period, group, variable, variable)."""
    likeness: Floats
    calibration: Calibration


class GroupRegressionsFit(GroupFit[RegressionSums]):
    sums = RegressionSums

    def tally(self, shard: Shard, memory: Memory) -> RegressionSums:
        """A first pass over each series, with the starting coefficients."""
        block, changes, index = shard.block, shard.own(Changes), shard.common(PeerIndex)
        z, members = pooled_scale(shard.bounds).forward(shard.edited.passed), members_of(block.group)
        (periods, _, width), groups = z.shape, len(shard.spec.groups)
        series, nobody = Filter(shard.spec, memory), np.zeros(z.shape[1:], bool)
        products = np.zeros((periods, groups, width, len(c.TERMS) + 1, len(c.TERMS) + 1))
        score_products = np.zeros((periods, groups, width, width))
        errors, scales, scores = np.empty_like(z), np.empty_like(z), np.empty(z.shape, np.int8)
        for at, period in enumerate(block.periods):
            peers = peers_of(at, block.group, changes, index)
            outlook = series.outlook(period, peers)
            jump = series.confirm(period, z[at] - outlook.plain)
            unrest = np.sqrt(np.maximum(peers.spread**2 - (c.UNREST * peers.usual_spread) ** 2, 0))
            mean, spread = outlook.plain + jump, np.maximum(outlook.scale, unrest)
            error = np.where(series.started, z[at] - mean, np.nan)
            errors[at], scales[at], error = np.abs(error), outlook.scale, zero_filled(error)
            score = on_grid(np.clip(error / spread, -c.LARGEST_SCORE, c.LARGEST_SCORE), analogues.SCORE_BITS)
            scores[at] = score * 2**analogues.SCORE_BITS
            report = Report(z[at], observed=~np.isnan(z[at]), sent=z[at], by_analyst=nobody)
            usable = series.learn(period, outlook, jump, mean, spread, report)

            terms = np.stack([*outlook.terms.values(), other_groups(score, score != 0, block.unit) * spread])
            rows = on_grid(regression_rows(terms, z[at] - outlook.anchor, error, spread, usable), 10)
            for group, its_series in members.items():
                part = np.ascontiguousarray(rows.take(its_series, axis=1).transpose(2, 0, 1))
                products[at, group] = part @ part.mT
                score_products[at, group] = score[its_series].T @ score[its_series]
        shard.note(Scores(scores))
        likeness = analogues.tally_likeness(analogues.score_history(scores, memory), members, groups)
        return RegressionSums(
            products, score_products, likeness, tally_errors(errors, scales, block.group, groups)
        )

    def solve(self, spec: Spec, periods: range, sums: RegressionSums, memory: Memory) -> GroupModels:
        width, size = spec.width, len(c.TERMS) + 1
        products = memory.take("regressions.products", width, size, size)
        score_products = memory.take("regressions.score_products", width, width)
        coefficients, correlation = [_coefficients(products)], []
        for now, now_scores in zip(with_survey(sums.products), with_survey(sums.score_products), strict=True):
            correlation.append(correlations(score_products[1:] + c.GROUP_CORRELATION_PRIOR * np.eye(width)))
            products[:] = c.GROUP_DISCOUNT * products + now
            score_products[:] = c.GROUP_DISCOUNT * score_products + now_scores
            coefficients.append(_coefficients(products))
        return GroupModels(
            coefficients=np.array(coefficients),
            correlation=np.array(correlation),
            likeness=analogues.likeness_history(sums.likeness, memory),
            calibration=calibrate(sums.errors, memory),
        )


def members_of(group: Ints) -> dict[int, Ints]:
    return {int(number): np.flatnonzero(group == number) for number in np.unique(group)}


def correlations(products: Floats) -> Floats:
    root = np.sqrt(np.einsum("nkk->nk", products))
    return products / (root[:, :, None] * root[:, None, :])


def _coefficients(products: Floats) -> Floats:
    """(term, group, variable): ridge towards the survey's, and those towards the starting ones."""
    survey = _ridge(products[:1], np.array(list(c.TERMS.values())), c.SURVEY_RIDGE)
    return np.moveaxis(_ridge(products[1:], survey, c.GROUP_RIDGE), -1, 0)


def _ridge(products: Floats, towards: Floats, strength: float) -> Floats:
    normal = products[..., :-1, :-1] + strength * np.eye(products.shape[-1] - 1)
    return np.linalg.solve(normal, (products[..., :-1, -1] + strength * towards)[..., None])[..., 0]
