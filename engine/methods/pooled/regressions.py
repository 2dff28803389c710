"""The regressions of the survey and its parent classes: each shard's sums of products, and the
fit to their total."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints, by_period, greatest, some, zero_filled
from ...panel.records import Record, Sums
from ...panel.spec import Spec
from ...panel.state import Memory
from ...panel.tally import group_sums, on_grid
from ...panel.workspace import Shard
from ...return_forecast import UNKNOWN
from ...scales import positive_log
from ...screening.assessment import Sent
from ...screening.evidence import Evidence
from ...screening.surprise import Baseline
from ..auxiliary import AuxiliaryModel, AuxiliarySums, AuxiliaryTally, solve_auxiliary
from ..group_fit import GroupFit
from . import analogues
from . import constants as c
from .calibration import Calibration, ErrorSums, calibrate, tally_errors
from .filter import Filter, Report, other_groups, regression_rows
from .peers import Changes, ChangeSums, PeerIndex, peer_index, peers_of, pooled_scale, tally_changes


@dataclass(frozen=True)
class Scores(Record):
    scores: Ints
    """(period, series, variable); the standardized errors of the starting coefficients, in `SCORE_BITS`."""
    changes: Changes
    """Of the returns that this pass found sound."""


@dataclass(frozen=True)
class RegressionSums(Sums):
    products: Floats
    """(period, class, variable, term + 1, term + 1); the last row and column are the target's."""
    score_products: Floats
    """(period, group, variable, variable)."""
    likeness: Floats
    errors: ErrorSums
    changes: ChangeSums
    auxiliary: AuxiliarySums


@dataclass(frozen=True)
class GroupModels(Record):
    """Each period's model comes from the periods before it alone."""

    coefficients: Floats
    """(period + 1, term, class, variable); the last are those for the period after the span."""
    correlation: Floats
    """(period, group, variable, variable)."""
    likeness: Floats
    calibration: Calibration
    auxiliary: AuxiliaryModel
    index: PeerIndex
    """From the returns that this pass found sound."""


class GroupRegressionsFit(GroupFit[RegressionSums]):
    sums = RegressionSums

    def tally(self, shard: Shard, memory: Memory) -> RegressionSums:
        """A first pass over each series, with the starting coefficients. It screens the returns as the last
        stage will, so that the groups learn nothing from those that are wrong or in doubt."""
        spec, block, bounds, scale = shard.spec, shard.block, shard.bounds, pooled_scale(shard.bounds)
        changes, index, reported = shard.own(Changes), shard.common(PeerIndex), by_period(block.reported)
        (periods, _, width), groups, strata = reported.shape, len(spec.groups), spec.strata
        members, classes = members_of(strata.class_of[block.group]), len(strata.classes)
        series, evidence = Filter(spec, memory), Evidence(spec, bounds, memory)
        auxiliary = AuxiliaryTally(shard, memory)
        products = np.zeros((periods, classes, width, len(c.TERMS) + 1, len(c.TERMS) + 1))
        sound, errors, scales = (np.empty(reported.shape) for _ in range(3))
        scores = np.empty(reported.shape, np.int8)
        for at, period in enumerate(block.periods):
            peers = peers_of(at, strata, block.group, changes, index)
            outlook, started = series.outlook(period, peers), series.started
            unrest = np.sqrt(np.maximum(peers.spread**2 - (c.UNREST * peers.usual_spread) ** 2, 0))
            spread, slope = np.maximum(outlook.scale, unrest), scale.slope(outlook.plain)
            allowed = c.FIRST_PASS_SCALES * np.maximum(outlook.scale, unrest * peers.weight) * slope
            variance = np.where(started, allowed**2 + c.FIRST_PASS_PLAY**2, UNKNOWN)
            last_year = series.last_year(period, scale, slope)
            baseline = Baseline(scale.log_values(outlook.plain), variance, greatest(series.seen), last_year)
            sent = Sent.of(shard.edited, at, reported[at])
            assessment = evidence.assess(period, baseline, sent)
            put_right = some(assessment.error != 0)
            true = np.where((sent.passes | put_right)[:, None], assessment.true, np.nan)
            evidence.reached(true)

            jump = series.follow(period, scale, outlook.plain, assessment.level_shift)
            mean, z = outlook.plain + jump, scale.forward(true)
            as_sent = scale.forward(
                np.where((sent.passes & assessment.may_recur)[:, None], sent.values, np.nan)
            )
            report = Report(z, ~np.isnan(z), as_sent, sent.by_analyst, assessment.level_shift)
            usable = series.learn(period, outlook, jump, mean, spread, report) & ~put_right[:, None]
            sound[at] = np.where(put_right[:, None], np.nan, z)
            errors[at], scales[at] = np.abs(np.where(started, as_sent - mean, np.nan)), outlook.scale
            error = zero_filled(sound[at] - mean) * started
            if auxiliary.ratios:
                forecast, logs = np.where(started, scale.log_values(mean), np.nan), positive_log(true)
                auxiliary.add(at, forecast, spread * slope, logs, scale.log_ratios(logs - forecast))
            score = on_grid(np.clip(error / spread, -c.LARGEST_SCORE, c.LARGEST_SCORE), analogues.SCORE_BITS)
            scores[at] = score * 2**analogues.SCORE_BITS

            terms = np.stack([*outlook.terms.values(), other_groups(score, score != 0, block.unit) * spread])
            rows = on_grid(regression_rows(terms, z - outlook.anchor, error, spread, usable), 10)
            by_variable = np.ascontiguousarray(rows.transpose(2, 0, 1))
            for its_class, its_series in members.items():
                part = by_variable if isinstance(its_series, slice) else by_variable.take(its_series, axis=-1)
                products[at, its_class] = part @ part.mT
        changes, change_sums = tally_changes(shard, sound, memory)
        shard.note(Scores(scores, changes))
        likeness = analogues.tally_likeness(analogues.score_history(scores, memory), members, classes)
        each = scores / 2.0**analogues.SCORE_BITS
        score_products = [group_sums(block.group, groups, each * each[..., [k]])[0] for k in range(width)]
        return RegressionSums(
            products,
            np.stack(score_products, axis=-1),
            likeness,
            tally_errors(errors, scales, block.group, groups),
            change_sums,
            auxiliary.sums,
        )

    def solve(self, spec: Spec, periods: range, sums: RegressionSums, memory: Memory) -> GroupModels:
        width, size, strata = spec.width, len(c.TERMS) + 1, spec.strata
        products = memory.of_classes(strata).take("regressions.products", width, size, size)
        score_products = memory.take("regressions.score_products", width, width)
        coefficients, correlation = [_coefficients(products)], []
        for now, now_scores in zip(sums.products, sums.score_products, strict=True):
            of_all = correlations(score_products + c.GROUP_CORRELATION_PRIOR * np.eye(width))
            correlation.append(of_all[strata.of_groups])
            products[:] = c.CLASS_DISCOUNT * products + now
            score_products[:] = c.CLASS_DISCOUNT * score_products + strata.summed(now_scores)
            coefficients.append(_coefficients(products))
        return GroupModels(
            coefficients=np.array(coefficients),
            correlation=np.array(correlation),
            likeness=analogues.likeness_history(sums.likeness, memory.of_classes(strata)),
            calibration=calibrate(strata, sums.errors, memory),
            auxiliary=solve_auxiliary(spec, sums.auxiliary, memory),
            index=peer_index(spec, periods, sums.changes, memory),
        )


def members_of(class_of: Ints) -> analogues.Members:
    if (class_of == class_of[0]).all():
        return {int(class_of[0]): slice(None)}
    present = np.flatnonzero(np.bincount(class_of)).tolist()
    return {number: np.flatnonzero(class_of == number) for number in present}


def correlations(products: Floats) -> Floats:
    root = np.sqrt(np.einsum("nkk->nk", products))
    return products / (root[:, :, None] * root[:, None, :])


def _coefficients(products: Floats) -> Floats:
    """(term, class, variable): ridge towards the survey's, and those towards the starting ones."""
    survey = _ridge(products.sum(axis=0), np.array(list(c.TERMS.values())), c.SURVEY_RIDGE)
    return np.moveaxis(_ridge(products, survey, c.CLASS_RIDGE), -1, 0)


def _ridge(products: Floats, towards: Floats, strength: float) -> Floats:
    normal = products[..., :-1, :-1] + strength * np.eye(products.shape[-1] - 1)
    return np.linalg.solve(normal, (products[..., :-1, -1] + strength * towards)[..., None])[..., 0]
