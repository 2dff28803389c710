"""The regressions of the survey and its parent classes: each shard's sums of products, and the
fit to their total."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Floats, Ints
from ...numerics.scales import Scale, positive_log
from ...panel.group_fit import GroupFit
from ...panel.records import Record, Sums
from ...panel.spec import Spec
from ...panel.state import Memory
from ...panel.tally import on_grid
from ...panel.workspace import Shard
from ...screening.first_look import Sound
from ...screening.levels import LevelShift
from ..auxiliary import AuxiliaryModel, AuxiliarySums, AuxiliaryTally, solve_auxiliary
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
    """(period, class, variable, term + 1, term + 1); the last row and column are the target's."""
    score_products: Floats
    """(period, class, variable, variable)."""
    likeness: Floats
    errors: ErrorSums
    auxiliary: AuxiliarySums


@dataclass(frozen=True)
class GroupModels(Record):
    """Each period's model comes from the periods before it alone."""

    coefficients: Floats
    """(period + 1, term, class, variable); the last are those for the period after the span."""
    correlation: Floats
    """(period, class, variable, variable)."""
    of_survey: Floats
    """(period, variable, variable); the same for all classes together."""
    likeness: Floats
    calibration: Calibration
    auxiliary: AuxiliaryModel


class GroupRegressionsFit(GroupFit[RegressionSums]):
    sums = RegressionSums

    def tally(self, shard: Shard, memory: Memory) -> RegressionSums:
        """A first pass over each series, with the starting coefficients."""
        spec, block, first_pass = shard.spec, shard.block, _FirstPass(shard, memory)
        members, classes = members_of(spec.strata.class_of[block.group]), len(spec.strata.classes)
        shape, size = shard.edited.values.shape, len(c.TERMS) + 1
        products = np.zeros((shape[0], classes, spec.width, size, size))
        score_products = np.zeros((shape[0], classes, spec.width, spec.width))
        errors, scales, scores = np.empty(shape), np.empty(shape), np.empty(shape, np.int8)
        for at in range(shape[0]):
            step = first_pass.step(at)
            errors[at], scales[at], scores[at] = (
                np.abs(step.error),
                step.scale,
                step.score * 2**analogues.SCORE_BITS,
            )
            by_variable = np.ascontiguousarray(on_grid(step.rows, 10).transpose(2, 0, 1))
            for its_class, its_series in members.items():
                part = by_variable if isinstance(its_series, slice) else by_variable.take(its_series, axis=-1)
                products[at, its_class] = part @ part.mT
                score_products[at, its_class] = step.score[its_series].T @ step.score[its_series]
        shard.note(Scores(scores))
        likeness = analogues.tally_likeness(analogues.score_history(scores, memory), members, classes)
        error_sums = tally_errors(errors, scales, block.group, len(spec.groups))
        return RegressionSums(products, score_products, likeness, error_sums, first_pass.auxiliary.sums)

    def solve(self, spec: Spec, periods: range, sums: RegressionSums, memory: Memory) -> GroupModels:
        width, size, of_classes = spec.width, len(c.TERMS) + 1, memory.of_classes(spec.strata)
        products = of_classes.take("regressions.products", width, size, size)
        score_products = of_classes.take("regressions.score_products", width, width)
        coefficients, correlation = [_coefficients(products)], []
        for now, now_scores in zip(sums.products, sums.score_products, strict=True):
            with_survey = np.concatenate([score_products, score_products.sum(axis=0, keepdims=True)])
            correlation.append(correlations(with_survey + c.CLASS_CORRELATION_PRIOR * np.eye(width)))
            products[:] = c.CLASS_DISCOUNT * products + now
            score_products[:] = c.CLASS_DISCOUNT * score_products + now_scores
            coefficients.append(_coefficients(products))
        return GroupModels(
            coefficients=np.array(coefficients),
            correlation=np.array(correlation)[:, :-1],
            of_survey=np.array(correlation)[:, -1],
            likeness=analogues.likeness_history(sums.likeness, of_classes),
            calibration=calibrate(spec.strata, sums.errors, memory),
            auxiliary=solve_auxiliary(spec, sums.auxiliary, memory),
        )


class _Step(NamedTuple):
    """(series, variable)."""

    error: Floats
    """NaN where there is none to learn from."""
    scale: Floats
    score: Floats
    rows: Floats
    """(term + 1, series, variable), for the regressions."""


class _FirstPass:
    """Each series follows its sound values, and moves to a new level when the first look does."""

    def __init__(self, shard: Shard, memory: Memory) -> None:
        self._shard, self._scale, self._sound = shard, pooled_scale(shard), shard.own(Sound)
        self._changes, self._index = shard.own(Changes), shard.common(PeerIndex)
        self._filter, self.auxiliary = Filter(shard.spec, memory), AuxiliaryTally(shard, memory)
        self._level = memory.take("first_pass.level", shard.spec.width, dtype=np.int8)

    def step(self, at: int) -> _Step:
        block, series, period = self._shard.block, self._filter, self._shard.periods[at]
        values, scale = self._sound.values[at], self._scale.sized(series.sizes.values)
        peers = peers_of(at, self._shard.spec.strata, block.group, self._changes, self._index)
        outlook, started = series.outlook(period, peers), series.started
        unrest = np.sqrt(np.maximum(peers.spread**2 - (c.UNREST * peers.usual_spread) ** 2, 0))
        spread = np.maximum(outlook.scale, unrest)
        z = series.coordinates(scale, values, outlook.plain)
        observed = ~np.isnan(z) & (values != 0)

        shift = self._shift(at, scale, np.where(started & observed, z, outlook.plain), outlook.plain)
        jump = series.follow(period, scale, outlook.plain, shift)
        mean = outlook.plain + jump
        report = Report(values, z, observed, np.full(z.shape, np.nan), shift)
        usable = series.learn(period, outlook, jump, mean, spread, report)
        error = np.where(usable, z - mean, 0)
        if self.auxiliary.ratios:
            has_log = ~scale.trees.any_above(~started) & ~scale.form.in_levels
            forecast, logs = np.where(has_log, scale.log_values(mean), np.nan), positive_log(values)
            self.auxiliary.add(
                at, forecast, spread * scale.slope(mean), logs, scale.trees.differences(logs - forecast)
            )

        score = on_grid(np.clip(error / spread, -c.LARGEST_SCORE, c.LARGEST_SCORE), analogues.SCORE_BITS)
        terms = np.stack([*outlook.terms.values(), other_groups(score, score != 0, block.unit) * spread])
        rows = regression_rows(terms, z - outlook.anchor, error, spread, usable)
        return _Step(np.where(usable, error, np.nan), outlook.scale, score, rows)

    def _shift(self, at: int, scale: Scale, z: Floats, mean: Floats) -> LevelShift:
        has_moved = self._sound.level[at] != self._level
        self._level[:] = self._sound.level[at]
        has_moved |= has_moved.take(scale.trees.partner, axis=-1)
        size = (scale.release(z) - scale.release(mean)) * has_moved if has_moved.any() else np.zeros(z.shape)
        return LevelShift.none(z.shape)._replace(size=size)


def members_of(class_of: Ints) -> analogues.Members:
    if (class_of == class_of[0]).all():
        return {int(class_of[0]): slice(None)}
    present = np.flatnonzero(np.bincount(class_of)).tolist()
    return {number: np.flatnonzero(class_of == number) for number in present}


def correlations(products: Floats) -> Floats:
    root = np.sqrt(np.einsum("nkk->nk", products))
    return products / (root[:, :, None] * root[:, None, :])


def _coefficients(products: Floats) -> Floats:
    """(term, class, variable): ridge towards the survey's, those towards the whole form's, and those towards
    the starting ones."""
    form = _ridge(products.sum(axis=(0, 1)), np.array(list(c.TERMS.values())), c.SURVEY_RIDGE)
    survey = _ridge(products.sum(axis=0), form, c.SURVEY_RIDGE)
    return np.moveaxis(_ridge(products, survey, c.CLASS_RIDGE), -1, 0)


def _ridge(products: Floats, towards: Floats, strength: float) -> Floats:
    normal = products[..., :-1, :-1] + strength * np.eye(products.shape[-1] - 1)
    return np.linalg.solve(normal, (products[..., :-1, -1] + strength * towards)[..., None])[..., 0]
