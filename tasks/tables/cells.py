"""The engine's arrays as the rows of the published tables."""

import numpy as np
import pandas as pd
import pyarrow as pa

from ...engine.numerics.arrays import Floats, Ints
from ...engine.panel.block import Block, Cells, ModelTable
from ...engine.panel.reasons import REASON_CODES, STATUS_NAMES
from ...engine.panel.spec import Spec

_NUMBERS = ("lower", "upper", "p_value", "expected", "risk")
CELLS_SCHEMA = pa.schema(
    [
        ("unit", pa.string()),
        ("group", pa.string()),
        ("period", pa.date32()),
        ("variable", pa.string()),
        ("reported", pa.float64()),
        ("value", pa.float64()),
        ("status", pa.string()),
        ("reason", pa.string()),
        *((name, pa.float64()) for name in _NUMBERS),
        ("flagged", pa.bool_()),
        ("rule", pa.string()),
    ]
)


def cells_table(series: pd.DataFrame, spec: Spec, block: Block, cells: Cells) -> pa.Table:
    """A block's cells in the order of series, period and variable; `series` has its keys."""
    width, present = spec.width, cells.present
    row, period = (np.repeat(index, width) for index in np.nonzero(present))
    days = spec.calendar.first_days(block.periods)
    columns = {
        **_keys(series, row),
        "period": pa.array(days[period]),
        "variable": _text(list(spec.variables), np.arange(len(row)) % width),
        "status": _text(STATUS_NAMES, cells.status[present].ravel()),
        "reason": _text(REASON_CODES, cells.reason[present].ravel()),
        "flagged": pa.array(cells.flagged[present].ravel()),
        "rule": _text([None, *spec.rulebook.names], cells.rule[present].ravel() + 1),
        "reported": _numbers(block.reported[present]),
        "p_value": _numbers(np.repeat(cells.p_value[present], width)),
    }
    for name in ("value", "lower", "upper", "expected", "risk"):
        columns[name] = _numbers(getattr(cells, name)[present])
    table = pa.table(columns, schema=CELLS_SCHEMA)
    asked = spec.is_asked(block.periods)
    if asked.all():
        return table
    return table.filter((asked | ~np.isnan(block.reported))[present].ravel())


def model_table(series: pd.DataFrame, figures: ModelTable) -> pa.Table:
    """Fitted models or diagnostics: a row for each figure that a series has, or whose absence
    has a reason."""
    absent = np.isnan(next(iter(figures.values.values())))
    explained = np.array([why is not None for why in figures.why_not or [None] * len(absent)], bool)
    row, figure = np.nonzero(~absent | explained[:, None])
    labels = {name: _text(words, figure) for name, words in figures.labels.items()}
    values = {name: _numbers(array[row, figure]) for name, array in figures.values.items()}
    if figures.why_not is not None:
        values["reason"] = _text([*figures.why_not, None], np.where(absent[row, figure], row, len(absent)))
    return pa.table(_keys(series, row) | labels | values)


def _keys(series: pd.DataFrame, row: Ints) -> dict[str, pa.Array]:
    return {key: _text(series[key].tolist(), row) for key in ("unit", "group")}


def _text(words: list[str] | list[str | None], index: Ints) -> pa.Array:
    return pa.array(words, pa.string(), from_pandas=True).take(index)


def _numbers(values: Floats) -> pa.Array:
    return pa.array(values.ravel(), pa.float64(), from_pandas=True)
