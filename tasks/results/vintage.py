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

from ...config.errors import InputError, SurveymendError
from ...config.months import first_day, month_text
from ...config.survey import Survey
from ..store import Run, Store


@dataclass(frozen=True)
class Vintage:
    store: Store
    run: Run
    connection: duckdb.DuckDBPyConnection

    @cached_property
    def survey(self) -> Survey:
        return self.store.survey(self.run.number)

    @property
    def months(self) -> range:
        return self.store.months(self.run.number)

    def month(self, asked: int | None) -> int:
        """A month that is published; the latest when none is asked for."""
        if asked is not None and asked not in self.months:
            first, last = month_text(self.months[0]), month_text(self.months[-1])
            raise InputError(
                f"{month_text(asked)} is not published: as of run {self.run.number}, {self.store.path} holds "
                f"{first} to {last}. Choose one of those months."
            )
        return self.months[-1] if asked is None else asked

    def runs_of(self, month: int) -> list[Run]:
        """The runs that computed a month, oldest first; the last one's figures stand."""
        return [run for run in self.store.runs(self.run.number) if month in run.months]

    def survey_of(self, month: int) -> Survey:
        """The survey file behind a month's figures; a frozen month may have other bounds or variables."""
        number = self.runs_of(month)[-1].number
        return self.survey if number == self.run.number else self.store.survey(number)

    def design(self, month: int) -> pd.DataFrame | None:
        """The weights and domains behind a month's totals."""
        return self.store.design(self.runs_of(month)[-1].number)

    def cells(self, month: int) -> pd.DataFrame:
        return self.frame("FROM cells WHERE period = ?", first_day(month))

    def history(self, units: list[str], months: range) -> pd.DataFrame:
        """Some units' cells, with `month` as a number."""
        return self.frame(
            f"SELECT *, {MONTH} FROM cells WHERE period BETWEEN ? AND ? "
            f"AND unit IN ({', '.join('?' * len(units)) or 'NULL'}) ORDER BY period",
            first_day(months[0]),
            first_day(months[-1]),
            *units,
        )

    def table(self, query: str, *values: Any) -> pa.Table:
        """Users' text goes in `values`, never in the query."""
        return self.connection.sql(query, params=values).to_arrow_table()

    def frame(self, query: str, *values: Any) -> pd.DataFrame:
        return self.table(query, *values).to_pandas(date_as_object=False)


MONTH = "(year(period) - 1970) * 12 + month(period) - 1 AS month"
"""A column of SQL: the period as a month's number."""


@contextmanager
def open_vintage(
    store: Store | str | PathLike[str], as_of: int | None = None, since: int | None = None
) -> Iterator[Vintage]:
    """The store as of a run, the latest by default. Its revisions are those since run `since`."""
    store = store if isinstance(store, Store) else Store.open(store)
    with store.connect(as_of, since) as connection:
        try:
            yield Vintage(store, store.run(as_of), connection)
        except duckdb.Error as error:  # a damaged Parquet file raises the base class itself
            raise SurveymendError(
                f"{store.path} cannot be read ({error}). If a file is damaged, restore it from a backup."
            ) from None
