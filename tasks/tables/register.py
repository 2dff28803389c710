"""The unit register: when each unit is open, its design weight, and the domains it belongs to."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from ...config.calendar import Calendar
from ...engine.numerics.arrays import Floats, Ints, Mask
from ...engine.panel.block import CLOSED, OPEN, UNLISTED
from .keys import KEYS, places
from .periods import period_numbers

REGISTER = pa.schema([*KEYS, ("opened", pa.date32()), ("closed", pa.date32()), ("weight", pa.float64())])
"""A column of text follows for each domain, and `from`, `to` and `successor` where the file has them."""
ALWAYS = 10**6
"""A period beyond any, which stands in for a blank end."""
SIZE = "measure_of_size"
"""The column that `[model] size` names is kept as this."""
SUCCESSOR = pa.field("successor", pa.string(), metadata={"domain": "no"})
"""A domain may have the name of any optional column, so those are told by their type, or by this mark."""
_ENDS = (("from", -ALWAYS), ("to", ALWAYS))


class Register(NamedTuple):
    """One file, as it was given."""

    table: pa.Table
    counts_from: int = -ALWAYS
    """Earlier periods were frozen when it came."""
    holds_from: int | None = None
    """It was given for the periods from this one on, and as the whole of the survey."""

    @property
    def start(self) -> int:
        return max(self.counts_from, -ALWAYS if self.holds_from is None else self.holds_from)


def entries(register: pa.Table, series: pd.DataFrame, own: bool = False) -> Ints:
    """Each series' row: its own, else (unless `own`) its unit's row without a group, else −1.
    Of several, the last."""
    listed = register.select(["unit", "group"]).to_pandas()
    index = pd.MultiIndex.from_arrays([listed["unit"], listed["group"].fillna("")])
    rows = np.flatnonzero(~index.duplicated(keep="last"))
    of_series, of_unit = (
        np.append(rows, -1)[index[rows].get_indexer(pd.MultiIndex.from_arrays([series["unit"], group]))]
        for group in (series["group"].fillna(""), [""] * len(series))
    )
    return of_series if own else np.where(of_series >= 0, of_series, of_unit)


def _is_domain(column: pa.Field) -> bool:
    return pa.types.is_string(column.type) and column.name not in KEYS.names and not column.metadata


def _has_own(register: pa.Table, name: str) -> bool:
    return name in register.column_names and not _is_domain(register.field(name))


def periods_in(register: pa.Table, column: str, calendar: Calendar, blank: int) -> Ints:
    if not _has_own(register, column):
        return np.full(len(register), blank)
    days = register[column].to_numpy()
    return np.where(np.isnat(days), blank, calendar.periods_of(days))


@dataclass(frozen=True)
class Registers:
    """All that have been given, oldest first. A period has the last of those that start by then."""

    calendar: Calendar
    given: Sequence[Register] = ()

    def __bool__(self) -> bool:
        return bool(self.given)

    def stretches(self, periods: range) -> Iterator[range]:
        """Within each, the same rows hold."""
        edges = {periods.start, periods.stop, *(register.start for register in self.given)}
        for register in self.given:
            edges |= {*periods_in(register.table, "from", self.calendar, ALWAYS).tolist()}
            edges |= {*(periods_in(register.table, "to", self.calendar, ALWAYS) + 1).tolist()}
        inside = sorted(edge for edge in edges if periods.start <= edge <= periods.stop)
        return (range(*ends) for ends in pairwise(inside))

    def in_force(self, period: int) -> Register | None:
        return next((register for register in reversed(self.given) if register.start <= period), None)

    def rows(self, period: int) -> pa.Table | None:
        """Those that hold in a period."""
        if (register := self.in_force(period)) is None:
            return None
        first, last = (periods_in(register.table, end, self.calendar, blank) for end, blank in _ENDS)
        return register.table.filter((first <= period) & (period <= last))

    def status(self, series: pd.DataFrame, periods: range) -> tuple[Ints, Mask]:
        """(series, period); OPEN, CLOSED or UNLISTED, and whether the series' own row expects a return."""
        status = np.full((len(series), len(periods)), UNLISTED, np.int8)
        due = np.zeros(status.shape, bool)
        for stretch in self.stretches(periods):
            register, rows = self.in_force(stretch.start), self.rows(stretch.start)
            if register is None or rows is None:
                continue
            row, period = entries(rows, series), np.array(stretch)
            opened, closed = (
                np.append(periods_in(rows, end, self.calendar, blank), blank)[row, None]
                for end, blank in (("opened", -ALWAYS), ("closed", ALWAYS))
            )
            said = np.where((period < opened) | (period > closed), CLOSED, OPEN)
            said[((opened == -ALWAYS) & (closed == ALWAYS))[:, 0]] = UNLISTED
            # It has left the survey, or not yet joined it.
            said[(row < 0) & ((register.holds_from is not None) | (entries(register.table, series) >= 0))] = (
                CLOSED
            )
            within = slice(stretch.start - periods.start, stretch.stop - periods.start)
            status[:, within] = said
            due[:, within] = (said != CLOSED) & (entries(rows, series, own=True) >= 0)[:, None]
        return status, due

    def sizes(self, series: pd.DataFrame, periods: range) -> Floats:
        """(series, period); NaN where there is none."""
        sizes = np.full((len(series), len(periods)), np.nan)
        for stretch in self.stretches(periods):
            if (rows := self.rows(stretch.start)) is not None and _has_own(rows, SIZE):
                within = slice(stretch.start - periods.start, stretch.stop - periods.start)
                sizes[:, within] = np.append(rows[SIZE].to_numpy(), np.nan)[entries(rows, series), None]
        return sizes

    def weights(self, cells: pa.Table) -> Floats:
        """The design weight of each row's series in its period; 1 where there is none."""
        weights = np.ones(len(cells))
        if not (self.given and len(cells)):
            return weights
        series = cells.select(KEYS.names).group_by(KEYS.names, use_threads=False).aggregate([]).to_pandas()
        of_series = places(series, cells)
        period = period_numbers(self.calendar, cells["period"])
        for stretch in self.stretches(range(period.min(), period.max() + 1)):
            if (rows := self.rows(stretch.start)) is not None:
                listed = np.append(rows["weight"].to_numpy(), 1.0)[entries(rows, series)]
                within = (period >= stretch.start) & (period < stretch.stop)
                weights[within] = np.nan_to_num(listed, nan=1.0)[of_series[within]]
        return weights

    def design(self, series: pd.DataFrame, period: int) -> pd.DataFrame | None:
        """`unit`, `group`, `weight` and the domains of those `series` that are listed for a period."""
        if (rows := self.rows(period)) is None:
            return None
        row = entries(rows, series)
        facts = rows.select(["weight", *(column.name for column in rows.schema if _is_domain(column))]).take(
            row[row >= 0]
        )
        return pd.concat([series[row >= 0].reset_index(drop=True), facts.to_pandas()], axis=1)

    def successions(self, series: pd.DataFrame) -> pd.DataFrame:
        """Each of `series` that has a successor: its keys, `successor`, and the `period` from
        which it has."""
        found = [series.iloc[:0].assign(successor="", period=0)]
        for register in self.given:
            if _has_own(table := register.table, SUCCESSOR.name):
                table = table.filter(table["successor"].is_valid())
                last = np.minimum(
                    *(periods_in(table, end, self.calendar, ALWAYS) for end in ("closed", "to"))
                )
                row = entries(table, series)
                row, its_series = row[row >= 0], series[row >= 0]
                found.append(
                    its_series.assign(
                        successor=table["successor"].take(row).to_pylist(), period=last[row] + 1
                    )
                )
        return pd.concat(found).drop_duplicates(["unit", "group"], keep="last")
