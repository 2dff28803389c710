"""Reading a store, as it is or as it was after any run. Readers take no lock: runs never change."""

import json
from os import PathLike
from pathlib import Path

import pandas as pd

from ...config.calendar import Calendar
from ...config.errors import InputError, SurveymendError
from ...config.loading import load_recorded_survey
from ...config.survey import Survey
from ..tables.keys import sorted_series
from . import layout
from .parts import part_path, read_part
from .runs import Run


class Store:
    """The runs that were complete when it was opened. `as_of` is a run's number; None is the latest."""

    def __init__(self, path: Path, runs: tuple[Run, ...], draft: Path | None = None) -> None:
        """`draft` is the folder of the last run, while that is being written."""
        self.path, self._runs, self._draft = path, runs, draft

    @classmethod
    def open(cls, path: str | PathLike[str]) -> "Store":
        """Open a store that has published something."""
        store = cls.find(path)
        if not store.runs():
            what = "has published nothing yet" if store.exists else "is not a store"
            raise InputError(f"{path} {what}. Check --store, or start one with `surveymend run`.")
        return store

    @classmethod
    def find(cls, path: str | PathLike[str]) -> "Store":
        """Open a store that may have no runs, or not exist yet."""
        path = Path(path).absolute()
        if not (path / layout.STAMP).is_file():
            return cls(path, ())
        _check_format(path / layout.STAMP)
        last = max((int(folder.name) for folder in (path / layout.RUNS).glob("[0-9]" * 6)), default=0)
        return cls(path, tuple(_read_run(run_folder(path, number)) for number in range(1, last + 1)))

    @property
    def exists(self) -> bool:
        return (self.path / layout.STAMP).is_file()

    def runs(self, as_of: int | None = None) -> tuple[Run, ...]:
        """The runs up to `as_of`, oldest first."""
        if as_of is not None and not 1 <= as_of <= len(self._runs):
            raise InputError(
                f"{self.path} has no run {as_of}: its runs are 1 to {len(self._runs)}. "
                "`surveymend runs` lists them."
            )
        return self._runs[:as_of]

    def run(self, as_of: int | None = None) -> Run:
        return self.runs(as_of)[-1]

    @property
    def calendar(self) -> Calendar:
        return self.run().calendar

    def periods(self, as_of: int | None = None) -> range:
        """The published periods."""
        runs = self.runs(as_of)
        return range(min(run.first for run in runs if run.first is not None), runs[-1].latest + 1)

    def as_of(self, number: int) -> "Store":
        """The store as it was after a run; 0 gives an empty one."""
        return Store(self.path, self._runs[:number], self._draft if number == len(self._runs) else None)

    def survey(self, as_of: int | None = None) -> Survey:
        return load_recorded_survey(self._folder(self.run(as_of)) / layout.SURVEY).asking_from(
            self.run(as_of).asked_from
        )

    def report_path(self, run: Run) -> Path:
        return self.path / layout.REPORTS / f"{run.calendar.label(run.period)}_run{run.number}.html"

    def files(self, run: Run, table: str) -> list[Path]:
        """The Parquet files that one run wrote for a table."""
        files = [part_path(self._folder(run), table, part) for part in range(run.parts.get(table, 0))]
        if lost := next((file for file in files if not file.is_file()), None):
            raise SurveymendError(f"{lost} is missing. Restore it from a backup.")
        return files

    def side_tables(self) -> list[Path]:
        """The files of derived tables, which belong to no run."""
        return sorted((self.path / layout.TABLES).glob("[a-z]*.parquet"))

    def series(self, as_of: int | None = None) -> pd.DataFrame:
        """`unit` and `group` of every series that has sent a return or has been in a register, sorted."""
        parts = [read_part(file) for run in self.runs(as_of) for file in self.files(run, "series")]
        return sorted_series(parts)

    def _folder(self, run: Run) -> Path:
        if self._draft and run.number == len(self._runs):
            return self._draft
        return run_folder(self.path, run.number)


def run_folder(store: Path, number: int) -> Path:
    return store / layout.RUNS / f"{number:06}"


def _check_format(stamp: Path) -> None:
    try:
        found = int(json.loads(stamp.read_bytes())["format"])
    except (ValueError, KeyError, TypeError):
        raise SurveymendError(f"{stamp} is damaged. Restore it from a backup.") from None
    if found > layout.FORMAT:
        raise InputError(
            f"{stamp.parent} has store format {found}, and this version of surveymend knows formats up to "
            f"{layout.FORMAT}. Upgrade surveymend."
        )


def _read_run(folder: Path) -> Run:
    try:
        return Run.model_validate_json((folder / layout.RECORD).read_bytes())
    except (FileNotFoundError, ValueError):
        raise SurveymendError(
            f"{folder / layout.RECORD} is missing or damaged. Restore that run's folder from a backup."
        ) from None
