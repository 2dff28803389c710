"""Analysts' overrides: kept for good, and laid over the returns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from ...config.calendar import Calendar
from ...engine.arrays import Floats
from ...engine.panel.spec import Spec
from .keys import KEYS, places
from .periods import period_numbers

OVERRIDES = pa.schema(
    [
        *KEYS,
        ("period", pa.date32()),
        ("variable", pa.string()),
        ("action", pa.string()),
        ("value", pa.float64()),
        ("who", pa.string()),
        ("why", pa.string()),
        ("file", pa.string()),
        ("run", pa.int32()),
    ]
)
CONFIRM, SET, WITHDRAW = ACTIONS = ("confirm", "set", "withdraw")

Cell = tuple[str, str | None, int, str]
"""Unit, group, period and variable."""


@dataclass(frozen=True)
class Override:
    cell: Cell
    action: str
    value: float | None
    """The value set, or the reported value that was confirmed."""
    who: str
    why: str
    file: str

    def repeats(self, other: "Override | None") -> bool:
        """A row that is still in its file is no new decision, and does not confirm a revised return."""
        return (
            other is not None
            and (self.action, self.who, self.why) == (other.action, other.who, other.why)
            and (self.action != SET or self.value == other.value)
        )


def overrides_table(overrides: Sequence[Override], calendar: Calendar, run: int) -> pa.Table:
    rows = []
    for override in overrides:
        unit, group, period, variable = override.cell
        decision = (override.action, override.value, override.who, override.why, override.file)
        rows.append((unit, group, calendar.first_day(period), variable, *decision, run))
    return pa.table([list(column) for column in zip(*rows, strict=True)], schema=OVERRIDES)


def overrides_in(table: pa.Table, calendar: Calendar) -> list[Override]:
    return [
        Override(
            (row["unit"], row["group"], calendar.period_of(row["period"]), row["variable"]),
            *(row[name] for name in ("action", "value", "who", "why", "file")),
        )
        for row in table.to_pylist()
    ]


def lay_over(
    spec: Spec, series: pd.DataFrame, periods: range, reported: Floats, tables: Sequence[tuple[pa.Table, int]]
) -> Floats:
    """(series, period, variable); the overrides in force, else NaN. A confirmation ends with its return.

    Each table comes with the first period for which it counts; a later decision replaces an earlier one.
    """
    overrides = np.full_like(reported, np.nan)
    for table, counts_from in tables:
        row, period = places(series, table), period_numbers(spec.calendar, table["period"])
        variable = pd.Index(spec.variables).get_indexer(table["variable"].to_pandas())
        in_time = (period >= max(periods.start, counts_from)) & (period < periods.stop)
        value, confirms = table["value"].to_numpy(), table["action"].to_numpy() == CONFIRM
        # In order, as one run may hold two decisions on a cell.
        for k in np.flatnonzero((row >= 0) & (variable >= 0) & in_time):
            at = row[k], period[k] - periods.start, variable[k]
            overrides[at] = np.nan if confirms[k] and reported[at] != value[k] else value[k]
    return overrides
