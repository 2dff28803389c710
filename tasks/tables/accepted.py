"""Cells that an analyst stands behind. They keep their values, and no longer ask for a look."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from ...engine.numerics.arrays import Mask
from ...engine.panel.block import Block, Cells
from ...engine.panel.spec import Spec
from .keys import places
from .overrides import ACCEPT, is_still_published
from .periods import period_numbers

_CELL = ["row", "at", "variable"]


def with_acceptances(
    spec: Spec, series: pd.DataFrame, block: Block, cells: Cells, overrides: Sequence[tuple[pa.Table, int]]
) -> Cells:
    """`overrides` are oldest first, each with the first period for which it counts."""
    if not any(ACCEPT in table["action"].unique().to_pylist() for table, _ in overrides):
        return cells
    decisions = pd.concat(_on_block(spec, series, block, *each) for each in overrides)
    latest = decisions.drop_duplicates(_CELL, keep="last")
    accepted = _standing(latest[latest["action"] == ACCEPT], block, cells)
    return replace(cells, flagged=cells.flagged & ~accepted, risk=np.where(accepted, 0, cells.risk))


def _on_block(
    spec: Spec, series: pd.DataFrame, block: Block, table: pa.Table, counts_from: int
) -> pd.DataFrame:
    """The decisions that are about the block, each with its place in the block's arrays."""
    row = places(series, table)
    period = period_numbers(spec.calendar, table["period"])
    variable = pd.Index(spec.variables).get_indexer(table["variable"].to_pandas())
    counts = (period >= max(block.first, counts_from)) & (period < block.periods.stop)
    decisions = table.to_pandas().reindex(columns=["action", "value", "published"])
    decisions = decisions.assign(row=row, at=period - block.first, variable=variable)
    return decisions[counts & (row >= 0) & (variable >= 0)]


def _standing(acceptances: pd.DataFrame, block: Block, cells: Cells) -> Mask:
    """(series, period, variable). An acceptance is of one figure, made from one version of the return."""
    place = tuple(acceptances[name].to_numpy(int) for name in _CELL)
    reported_then = acceptances["value"].to_numpy(float)
    same_return = np.isclose(block.reported[place], reported_then, rtol=0, atol=0, equal_nan=True)
    same_figure = is_still_published(acceptances["published"].to_numpy(float), cells.value[place])
    accepted = np.zeros(cells.value.shape, bool)
    accepted[place] = same_return & same_figure
    return accepted
