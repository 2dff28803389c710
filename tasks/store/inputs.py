"""Which of the store's input counts for which period.

A period is computed from whatever had arrived by the last run that found it open, less what has been taken
back.
"""

from collections.abc import Collection, Sequence
from pathlib import Path

import pyarrow as pa
from pydantic import BaseModel

from ...config.calendar import Calendar
from ..tables.register import ALWAYS, Register, Registers
from .parts import read_part
from .runs import Retraction, Run, retracted_files
from .store import Store


class Source(BaseModel):
    """A file of input."""

    path: Path
    counts_from: int
    """The first period for which it counts."""
    by_run: dict[int, int] | None = None
    """For restated returns, each of which counts as if an earlier run had brought it."""
    without: tuple[str, ...] = ()
    """For overrides, the files of decisions that have been retracted."""
    holds_from: int | None = None
    """For a register."""


class Inputs:
    """As the next run will see them, if it takes up new input from period `next_from`.

    That run may have a `draft` folder and a `retraction`. With no `next_from`, it is as they were published.
    """

    def __init__(
        self,
        store: Store,
        next_from: int = ALWAYS,
        draft: Path | None = None,
        retraction: Retraction | None = None,
    ) -> None:
        self._store, self._runs, self._draft = store, store.runs(), draft
        self.retracted = retracted_files(self._runs, retraction)
        self._next = len(self._runs) + 1
        self.counts_from = {self._next: next_from}
        """By run."""
        for run in reversed(self._runs):
            self.counts_from[run.number] = min([self.counts_from[run.number + 1], *run.updated[:1]])

    @classmethod
    def all_that_arrived(cls, store: Store) -> "Inputs":
        return cls(store, next_from=-ALWAYS)

    def returns(self, periods: Collection[int]) -> list[Source]:
        """Oldest first. Restated returns take the place of all earlier versions."""
        sources = []
        for number, run in self._each_run():
            counts_from = self.counts_from[number]
            if run is None or any(period in periods for period in run.returns):
                sources += [
                    Source(path=path, counts_from=counts_from) for path in self._files(run, "returns")
                ]
            restated = self._files(run, "restated")
            sources += [
                Source(path=path, counts_from=counts_from, by_run=self.counts_from) for path in restated
            ]
        return sources

    def auxiliary(self) -> list[Source]:
        """A run keeps each file of auxiliary data whole, as a part of its own."""
        sources = []
        for number, run in self._each_run():
            paths = self._files(run, "auxiliary")
            if run is not None:
                files = [file for file in run.files if file.role == "auxiliary"]
                paths = [
                    p for p, f in zip(paths, files, strict=True) if (number, f.sha256) not in self.retracted
                ]
            sources += [Source(path=path, counts_from=self.counts_from[number]) for path in paths]
        return sources

    def overrides(self) -> list[Source]:
        return [
            Source(
                path=path,
                counts_from=self.counts_from[number],
                without=self._retracted_names(run, "overrides"),
            )
            for number, run in self._each_run()
            for path in self._files(run, "overrides")
        ]

    def registers(self, next_holds_from: int | None = None) -> list[Source]:
        """Without those that later ones have replaced in every period."""
        sources: list[Source] = []
        for number, run in self._each_run():
            holds_from = run.register_from if run else next_holds_from
            for path in [] if self._retracted_names(run, "register") else self._files(run, "register"):
                if holds_from is None:
                    sources = [source for source in sources if source.counts_from < self.counts_from[number]]
                sources.append(Source(path=path, counts_from=self.counts_from[number], holds_from=holds_from))
        return sources

    def _each_run(self) -> list[tuple[int, Run | None]]:
        return [*((run.number, run) for run in self._runs), (self._next, None)]

    def _files(self, run: Run | None, table: str) -> list[Path]:
        if run is not None:
            return self._store.files(run, table)
        return sorted((self._draft / table).glob("*.parquet")) if self._draft else []

    def _retracted_names(self, run: Run | None, role: str) -> tuple[str, ...]:
        files = () if run is None else [f for f in run.files if (run.number, f.sha256) in self.retracted]
        return tuple(file.name for file in files if file.role == role)


def read_overrides_of(sources: Sequence[Source]) -> list[tuple[pa.Table, int]]:
    """Each table with the first period for which it counts."""
    tables = [(read_part(source.path), source) for source in sources]
    return [
        (table.filter(~table["file"].to_pandas().isin(source.without).to_numpy()), source.counts_from)
        for table, source in tables
    ]


def read_registers(sources: Sequence[Source], calendar: Calendar) -> Registers:
    return Registers(calendar, [Register(read_part(s.path), s.counts_from, s.holds_from) for s in sources])
