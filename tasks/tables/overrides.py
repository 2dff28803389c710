"""Analysts' overrides: kept for good, and laid over the returns."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from ...config.calendar import Calendar
from ...engine.numerics.arrays import Floats, Ints, Mask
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
        ("published", pa.float64()),
    ]
)
"""The files of older runs lack `published`."""
ACTIONS = ("accept", "confirm", "set", "impute", "spread", "rescale", "void", "withdraw")
ACCEPT, CONFIRM, SET, IMPUTE, SPREAD, RESCALE, VOID, WITHDRAW = ACTIONS
WITH_A_NUMBER = (SET, SPREAD, RESCALE)
"""The others are about the reported value, and end if a revision changes it."""
ESTIMATES_DRIFT = 0.05
"""An estimate moves a little whenever a peer's return does. Within this share, it is the same figure."""

Cell = tuple[str, str | None, int, str]
"""Unit, group, period and variable."""


@dataclass(frozen=True)
class Override:
    cell: Cell
    action: str
    value: float | None
    """The value, the number of periods or the factor; or else the reported value that it is about."""
    who: str
    why: str
    file: str
    run: int = 0
    """That stored it; 0 for one that has just been read."""
    published: float | None = None
    """The figure that is accepted; None for other actions, and where none had been published yet."""

    def accepts_another_figure_than(self, other: "Override | None") -> bool:
        if other is None or self.published is None or other.published is None:
            return False
        return not is_still_published(np.array(other.published), np.array(self.published))

    def repeats(self, other: "Override | None", renews: bool) -> bool:
        """A row that is still in its file is no new decision. One that `renews` is, if its return has
        changed.

        A void is the other way round: given again, it must not take the version before its own too.
        """
        if other is None or (self.action, self.who, self.why) != (other.action, other.who, other.why):
            return False
        if self.action == VOID:
            return self.value != other.value
        return self.value == other.value or not (renews or self.action in WITH_A_NUMBER)


def is_still_published(accepted: Floats, value: Floats) -> Mask:
    """Whether each value is the figure that was accepted. Where that is NaN, any value is."""
    is_near = np.abs(value - accepted) <= ESTIMATES_DRIFT * np.abs(accepted)
    return is_near | (np.isnan(accepted) & ~np.isnan(value))


def overrides_table(overrides: Sequence[Override], calendar: Calendar, run: int) -> pa.Table:
    rows = []
    for override in overrides:
        unit, group, period, variable = override.cell
        decision = (override.action, override.value, override.who, override.why, override.file)
        rows.append((unit, group, calendar.first_day(period), variable, *decision, run, override.published))
    return pa.table([list(column) for column in zip(*rows, strict=True)], schema=OVERRIDES)


def overrides_in(table: pa.Table, calendar: Calendar) -> list[Override]:
    return [
        Override(
            (row["unit"], row["group"], calendar.period_of(row["period"]), row["variable"]),
            *(row[name] for name in ("action", "value", "who", "why", "file", "run")),
            published=row.get("published"),
        )
        for row in table.to_pylist()
    ]


class Decisions(NamedTuple):
    """The overrides in force, each (series, period, variable)."""

    values: Floats
    """Those that were set, else NaN."""
    confirmed: Mask
    set_aside: Mask
    covers: Ints
    """The periods over which a return is to be spread, else 0."""
    factor: Floats


def lay_over(
    spec: Spec, series: pd.DataFrame, periods: range, reported: Floats, tables: Sequence[tuple[pa.Table, int]]
) -> Decisions:
    """Each table comes with the first period for which it counts; a later decision on a cell replaces an
    earlier.

    A factor holds from its period until the next, beside any other decision, unless it is withdrawn. An
    acceptance changes no value, and replaces nothing.
    """
    action, number = np.full(reported.shape, -1, np.int8), np.full_like(reported, np.nan)
    factor, factors = np.ones_like(reported), defaultdict[tuple[int, int], dict[int, float]](dict)
    for table, counts_from in tables:
        row, period = places(series, table), period_numbers(spec.calendar, table["period"])
        variable = pd.Index(spec.variables).get_indexer(table["variable"].to_pandas())
        value, kind = table["value"].to_numpy(), pd.Index(ACTIONS).get_indexer(table["action"].to_pandas())
        first = max(periods.start, counts_from)
        is_laid_over = ~np.isin(kind, (ACTIONS.index(VOID), ACTIONS.index(ACCEPT)))
        # In order, as one run may hold two decisions on a cell.
        for k in np.flatnonzero((row >= 0) & (variable >= 0) & (period < periods.stop) & is_laid_over):
            its_factors = factors[row[k], variable[k]]
            if ACTIONS[kind[k]] == RESCALE:
                its_factors[period[k]] = value[k]
            elif period[k] >= first:
                at = row[k], period[k] - periods.start, variable[k]
                action[at], number[at] = kind[k], value[k]
            if ACTIONS[kind[k]] == RESCALE or (
                ACTIONS[kind[k]] == WITHDRAW and its_factors.pop(period[k], 0)
            ):
                for start, times in [(first, 1.0), *sorted(its_factors.items())]:
                    factor[row[k], max(start, first) - periods.start :, variable[k]] = times

    def decided(name: str) -> Mask:
        return action == ACTIONS.index(name)

    return Decisions(
        values=np.where(decided(SET), number, np.nan),
        confirmed=decided(CONFIRM) & (number == reported),
        set_aside=decided(IMPUTE) & (number == reported),
        covers=np.where(decided(SPREAD), number, 0).astype(np.int8),
        factor=factor,
    )
