"""What a store had published after one run: the source of every export, review list and report."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import Any

import duckdb
import pandas as pd
import pyarrow as pa

from ...config.calendar import Calendar
from ...config.errors import InputError, SurveymendError, did_you_mean
from ...config.survey import Survey
from ..store import Run, Store
from ..store.inputs import Inputs, read_registers
from ..store.views import connect, period_number
from ..tables.register import Registers


@dataclass(frozen=True)
class Vintage:
    store: Store
    run: Run
    connection: duckdb.DuckDBPyConnection

    @cached_property
    def survey(self) -> Survey:
        return self.store.survey(self.run.number)

    @property
    def calendar(self) -> Calendar:
        return self.run.calendar

    @property
    def periods(self) -> range:
        return self.store.periods(self.run.number)

    def period(self, asked: int | None) -> int:
        """A period that is published; the latest when none is asked for."""
        if asked is not None and asked not in self.periods:
            calendar = self.calendar
            raise InputError(
                f"{calendar.label(asked)} is not published: as of run {self.run.number}, {self.store.path} "
                f"holds {calendar.range_label(self.periods)}. Choose one of those {calendar.noun}s."
            )
        return self.periods[-1] if asked is None else asked

    def period_named(self, text: str | None) -> int:
        """The same, from the flag --period."""
        return self.period(None if text is None else self.calendar.parse(text, "--period"))

    def check_series(self, unit: str, group: str | None) -> None:
        """From the flags --unit and --group."""
        groups = self.series.loc[self.series["unit"] == unit, "group"]
        if groups.empty:
            hint = did_you_mean(unit, self.series["unit"].unique())
            raise InputError(f'--unit: there is no unit "{unit}".{hint}')
        if group is not None and group not in groups.tolist():
            hint = did_you_mean(group, groups.dropna()) or " The survey has no groups: remove --group."
            raise InputError(f'--group: "{unit}" has no group "{group}".{hint}')

    def runs_of(self, period: int) -> list[Run]:
        """The runs that computed a period, oldest first; the last one's figures stand."""
        return [run for run in self.store.runs(self.run.number) if period in run.periods]

    def survey_of(self, period: int) -> Survey:
        """The survey file behind a period's figures; a frozen period may have other bounds or variables."""
        number = self.runs_of(period)[-1].number
        return self.survey if number == self.run.number else self.store.survey(number)

    def design(self, period: int) -> pd.DataFrame | None:
        """The weights and domains behind a period's totals."""
        return self.registers.design(self.series, period)

    @cached_property
    def series(self) -> pd.DataFrame:
        return self.store.series(self.run.number)

    @cached_property
    def registers(self) -> Registers:
        return self.registers_as_of(self.run.number)

    def registers_as_of(self, run: int) -> Registers:
        return read_registers(Inputs(self.store.as_of(run)).registers(), self.calendar)

    def cells(self, period: int) -> pd.DataFrame:
        return self.frame("FROM cells WHERE period = ?", self.calendar.first_day(period))

    def history(self, units: list[str], periods: range) -> pd.DataFrame:
        """Some units' cells, with `period_number`."""
        return self.frame(
            f"SELECT *, {period_number(self.calendar)} FROM cells WHERE period BETWEEN ? AND ? "
            f"AND unit IN ({', '.join('?' * len(units)) or 'NULL'}) ORDER BY period",
            self.calendar.first_day(periods[0]),
            self.calendar.first_day(periods[-1]),
            *units,
        )

    def table(self, query: str, *values: Any) -> pa.Table:
        """Users' text goes in `values`, never in the query."""
        return self.connection.sql(query, params=values).to_arrow_table()

    def frame(self, query: str, *values: Any) -> pd.DataFrame:
        return self.table(query, *values).to_pandas(date_as_object=False)


@contextmanager
def open_vintage(
    store: Store | str | PathLike[str], as_of: int | None = None, since: int | None = None
) -> Iterator[Vintage]:
    """The store as of a run, the latest by default. Its revisions are those since run `since`."""
    store = store if isinstance(store, Store) else Store.open(store)
    with connect(store, as_of, since) as connection:
        try:
            yield Vintage(store, store.run(as_of), connection)
        except duckdb.Error as error:  # a damaged Parquet file raises the base class itself
            raise SurveymendError(
                f"{store.path} cannot be read ({error}). If a file is damaged, restore it from a backup."
            ) from None
