"""The errors of the forecast: their correlations, their tails, and what they share in one period."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, zero_filled
from ..methods.auxiliary import AuxiliaryModel, AuxiliarySums, AuxiliaryTally, solve_auxiliary
from ..methods.group_fit import GroupFit
from ..panel.records import Record, Sums
from ..panel.spec import Spec
from ..panel.state import Memory
from ..panel.tally import Bins, group_sums, on_grid
from ..panel.workspace import Shard
from ..scales import positive_log
from . import constants as c
from .coefficients import Coefficients, accumulated, replayed
from .track import Outlook

ERRORS = Bins(0, 3000, 0.5, 60)
"""Of absolute errors, in scales."""
BEYOND = (1 + np.square(ERRORS.edges / 1.5) / c.DEGREES) ** -(c.DEGREES / 2)
"""The share of errors beyond each edge, before any are seen."""
_PRIOR_ERRORS = 10.0


@dataclass(frozen=True)
class ErrorSums(Sums):
    """The second axis is for values without a past, and with one."""

    products: Floats
    """(period, 2, variable, variable)."""
    squares: Floats
    """The same; of the first variable's errors, where the second has one too."""
    count: Floats
    """(period, 2)."""
    sizes: Floats
    """(period, 2, variable, bin)."""
    largest: Floats
    """(period, 2, bin); of each return's largest error."""
    auxiliary: AuxiliarySums
    shocks: Floats
    """(period, 2, group, variable); the number of errors with a past, and their clipped sum."""


@dataclass(frozen=True)
class Errors(Record):
    """Of errors in scales. The second axis is for values without a past, and with one."""

    correlation: Floats
    """(period, 2, variable, variable)."""
    reach: Floats
    """(period, 2, variable); 95% of the absolute errors are within it."""
    tail: Floats
    """(period, 2, bin + 1); the share of the returns whose largest error is beyond each edge."""
    auxiliary: AuxiliaryModel
    shock: Floats
    """(period, group, variable); by how much the forecasts missed this period's respondents."""


def squashed(errors: Floats) -> Floats:
    """So that no single error decides a correlation."""
    return np.arcsinh(np.clip(zero_filled(errors), -4 * c.ERROR_CLIP, 4 * c.ERROR_CLIP))


def in_logs(outlook: Outlook, forecast: Floats) -> tuple[Floats, Floats]:
    """The forecasts that are clearly positive and rest on a past, else NaN; and their relative scales."""
    usable = outlook.has_past & (forecast > outlook.scale / 2)
    relative = np.divide(outlook.scale, forecast, out=np.ones_like(forecast), where=usable)
    return positive_log(forecast * usable), relative


class ErrorsFit(GroupFit[ErrorSums]):
    sums = ErrorSums

    def tally(self, shard: Shard, memory: Memory) -> ErrorSums:
        shocks, parts, auxiliary = [], [], AuxiliaryTally(shard, memory)
        for at, (outlook, forecast, passed) in enumerate(
            replayed(shard, memory, shard.common(Coefficients).values)
        ):
            if auxiliary.ratios:
                (logs, spread), sent = in_logs(outlook, forecast), positive_log(passed)
                auxiliary.add(at, logs, spread, sent, sent - logs)
            errors = np.where((passed != 0) | (forecast != 0), (passed - forecast) / outlook.scale, np.nan)
            there = ~np.isnan(errors) & outlook.has_past
            shocks.append(
                group_sums(
                    shard.block.group,
                    len(shard.spec.groups),
                    there[None],
                    on_grid(np.where(there, errors, 0).clip(-1, 1))[None],
                )[:, 0]
            )
            for kind in (~outlook.has_past, outlook.has_past):
                own = np.where(kind, errors, np.nan)
                soft, there = on_grid(squashed(own), 10), ~np.isnan(own)
                largest = np.fmax.reduce(
                    np.abs(np.where(outlook.size > 0, own, np.nan)), axis=1, keepdims=True
                )
                sums = soft.T @ soft, np.square(soft).T @ there, there.any(axis=1).sum()
                parts.append((*sums, ERRORS.counts(np.abs(own)), ERRORS.counts(largest)[0]))
        fields = (np.array(field, float) for field in zip(*parts, strict=True))
        products, squares, count, sizes, largest = (
            f.reshape(len(shard.periods), 2, *f.shape[1:]) for f in fields
        )
        return ErrorSums(products, squares, count, sizes, largest, auxiliary.sums, np.array(shocks))

    def solve(self, spec: Spec, periods: range, sums: ErrorSums, memory: Memory) -> Errors:
        products, squares, count, sizes, largest = (
            accumulated(spec, memory, name, field) for name, field in list(vars(sums).items())[:-2]
        )
        correlation = products / np.sqrt((squares + 5) * (squares.mT + 5))
        diagonal = np.arange(spec.width)
        correlation[..., diagonal, diagonal] = 1
        # Pairs that were seen in different returns need not make a correlation matrix.
        roots, vectors = np.linalg.eigh(correlation)
        correlation = (vectors * roots.clip(0)[..., None, :]) @ vectors.mT
        weight = (0.98 * count / (count + c.CORRELATION_PRIOR * spec.width))[..., None, None]
        correlation = weight * correlation + (1 - weight) * np.eye(spec.width)

        pooled = sizes.sum(axis=2, keepdims=True) - _PRIOR_ERRORS * np.diff(BEYOND)
        sizes = sizes + 4 * _PRIOR_ERRORS * pooled / pooled.sum(axis=-1, keepdims=True)
        largest = largest - _PRIOR_ERRORS * np.diff(1 - (1 - BEYOND) ** spec.width)
        tail = np.cumsum(largest[..., ::-1], axis=-1)[..., ::-1] / largest.sum(axis=-1, keepdims=True)
        number, total = (spec.strata.summed(each) for each in sums.shocks.transpose(1, 2, 0, 3))
        weight, mean = number / (number + 2 * c.FEW_PEERS), total / np.maximum(number, 1)
        mean[0] *= weight[0]
        shock = c.SHOCK * spec.strata.shrunk(mean, weight)[spec.strata.of_groups].swapaxes(0, 1)
        return Errors(
            correlation,
            ERRORS.quantile(sizes, 0.95),
            np.concatenate([tail, tail[..., -1:] / 2], axis=-1),
            solve_auxiliary(spec, sums.auxiliary, memory),
            shock,
        )
