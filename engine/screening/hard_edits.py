"""The edits that need no forecast: analysts' decisions, declared running totals, and the hard edits."""

import numpy as np

from ..numerics.arrays import Floats, by_period, rounded
from ..panel.block import Block, Edited
from ..panel.reasons import Basis
from ..panel.spec import Spec


def apply_edits(spec: Spec, block: Block) -> Edited:
    values, basis = block.reported, np.zeros(block.reported.shape, np.int8)
    by_analyst = confirmed = np.zeros(values.shape, bool)
    if block.factor is not None:
        values = rescaled(spec, values, block.factor)
        basis[(values != block.reported) & ~np.isnan(values)] = Basis.RESCALED_BY_ANALYST
    if block.set_aside is not None:
        values = np.where(block.set_aside, np.nan, values)
    if block.amount is not None and block.earlier is not None and block.later is not None:
        alone = block.earlier + block.later == 0
        increase = np.where(alone, rounded(block.amount, spec.step), np.nan)
        basis[alone & ~np.isnan(increase) & (increase != values) & (basis == Basis.NONE)] = Basis.INCREASE
        values = np.where(np.isnan(block.amount), values, increase)
    if block.confirmed is not None:
        by_analyst = confirmed = block.confirmed & ~np.isnan(values)
    if block.overrides is not None:
        is_set = ~np.isnan(block.overrides)
        confirmed = confirmed | (block.overrides == values)
        values, by_analyst = np.where(is_set, block.overrides, values), is_set | confirmed
        basis[is_set] = Basis.NONE
    if not (asked := spec.is_asked(block.periods)).all():
        values, by_analyst, confirmed = np.where(asked, values, np.nan), by_analyst & asked, confirmed & asked
    values = by_period(values)
    passes = spec.hold(values, block.group, block.periods)
    return Edited(values, by_period(by_analyst), by_period(confirmed), by_period(basis), passes)


def rescaled(spec: Spec, values: Floats, factor: Floats) -> Floats:
    return np.where(factor == 1, values, rounded(values * factor, spec.step))
