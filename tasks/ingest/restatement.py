"""Taking returns back: the history of the returns concerned is played again, without them.

The run that does so stores their whole history as it would have been, which replaces that in the earlier
runs.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from ...config.survey import Survey
from ...engine.numerics.arrays import Floats, Ints
from ..store import Run, Store
from ..store.parts import read_part
from ..store.returns import measures_in, stored_returns
from ..tables.keys import places
from ..tables.periods import period_numbers
from ..tables.returns import Returns, key
from .late_returns import differ, merged_measures

ANY_FILE = -1
"""Of a row whose file is not known: the run had only one, or is of format 1."""


class SentRows(NamedTuple):
    """Rows as they came to one run."""

    key: Ints
    file: Ints
    values: Floats


class Void(NamedTuple):
    run: int
    key: int
    values: Floats
    """Of the variables, in the version that is void."""


@dataclass(frozen=True)
class Scenario:
    """What is left out."""

    files: set[tuple[int, str]]
    voids: Sequence[Void]


@dataclass(frozen=True)
class Restatement:
    rows: Returns
    run: Ints
    """(row,); 0 for a row that only says that the earlier versions of its return are gone."""
    counts: dict[int, dict[int, int]]
    """How each run's number of returns changes, by period."""
    periods: set[int]
    """Those in which any version has changed."""
    sent_again: int
    """The returns that stand as they were, since another file had them too."""


class ReturnHistory:
    """`arriving` are the rows of the run to come."""

    def __init__(self, store: Store, survey: Survey, series: pd.DataFrame, arriving: SentRows | None) -> None:
        self._store, self._survey, self._series, self._arriving = store, survey, series, arriving

    def restate(self, before: Scenario, after: Scenario) -> Restatement | None:
        keys = self._keys_concerned(before, after)
        if not len(keys):
            return None
        sent = {run.number: self._sent(run, keys) for run in self._store.runs()}
        if self._arriving:
            sent[len(sent) + 1] = _only(self._arriving, np.isin(self._arriving.key, keys))
        old, new = (self._replay(keys, sent, scenario) for scenario in (before, after))

        counts: dict[int, Counter[int]] = defaultdict(Counter)
        for versions, sign in ((old, -1), (new, 1)):
            for (run, period), count in Counter(
                zip(versions["run"], _period(versions["key"]), strict=True)
            ).items():
                counts[int(run)][int(period)] += sign * count
        different = pd.concat([old, new]).drop_duplicates(keep=False)["key"]
        last = pd.concat(
            [versions.drop_duplicates("key", keep="last").drop(columns="run") for versions in (old, new)]
        )
        rows = pd.concat([pd.DataFrame({"key": keys, "run": 0}), new]).sort_values(["key", "run"])
        row_key, values = rows["key"].to_numpy(), rows.drop(columns=["key", "run"]).to_numpy(float)
        return Restatement(
            rows=Returns(self._series, row_key >> 32, _period(row_key), values),
            run=rows["run"].to_numpy(),
            counts={run: {p: n for p, n in by_period.items() if n} for run, by_period in counts.items()},
            periods=set(_period(different).tolist()),
            sent_again=int(last.duplicated().sum()),
        )

    def _keys_concerned(self, before: Scenario, after: Scenario) -> Ints:
        voids = [{(void.run, void.key) for void in scenario.voids} for scenario in (before, after)]
        keys: list[Ints] = [np.array([its_key for _, its_key in voids[0] ^ voids[1]], np.int64)]
        for run in self._store.runs():
            if files := _places_of(run, before.files ^ after.files):
                sent = self._sent(run, None)
                keys.append(sent.key[np.isin(sent.file, [*files, ANY_FILE])])
        return np.unique(np.concatenate(keys))

    def _sent(self, run: Run, keys: Ints | None) -> SentRows:
        """A run's rows for `keys`, or all of them."""
        store, survey = self._store, self._survey
        parts = [SentRows(np.zeros(0, np.int64), np.zeros(0, int), np.zeros((0, len(survey.measures))))]
        for table in map(read_part, store.files(run, "sent") or store.files(run, "returns")):
            file = table["file"].to_numpy() if "file" in table.column_names else np.full(len(table), ANY_FILE)
            its_keys = key(places(self._series, table), period_numbers(survey.calendar, table["period"]))
            parts.append(SentRows(its_keys, file, measures_in(table, survey)))
        for table in map(read_part, store.files(run, "repeats")):
            its_keys, file = self._repeated(table, keys)
            values, _ = stored_returns(
                store.as_of(run.number - 1), survey, self._series, its_keys >> 32, _period(its_keys)
            )
            parts.append(SentRows(its_keys, file, values))
        sent = SentRows(*map(np.concatenate, zip(*parts, strict=True)))
        return sent if keys is None else _only(sent, np.isin(sent.key, keys))

    def _repeated(self, table: pa.Table, keys: Ints | None) -> tuple[Ints, Ints]:
        series, calendar = places(self._series, table), self._survey.calendar
        first, last = (key(series, period_numbers(calendar, table[end])) for end in ("first", "last"))
        if keys is not None:
            first, last = np.searchsorted(keys, first), np.searchsorted(keys, last, side="right") - 1
        length = last - first + 1
        each = np.repeat(first - np.cumsum(length) + length, length) + np.arange(length.sum())
        return each if keys is None else keys[each], np.repeat(table["file"].to_numpy(), length)

    def _replay(self, keys: Ints, sent: dict[int, SentRows], scenario: Scenario) -> pd.DataFrame:
        """The versions that the store would have kept: `key`, `run`, and a column for each measure."""
        width, runs = len(self._survey.variables), self._store.runs()
        standing, known = np.full((len(keys), len(self._survey.measures)), np.nan), np.zeros(len(keys), bool)
        versions = pd.DataFrame(standing[:0]).assign(key=keys[:0], run=keys[:0])
        for number in range(1, len(runs) + 2):
            if number in sent and len(sent[number].key):
                rows = sent[number]
                survey = self._store.survey(number) if number <= len(runs) else self._survey
                gone = _places_of(runs[number - 1], scenario.files) if number <= len(runs) else []
                its_keys, values = _one_row_each(
                    _only(rows, ~np.isin(rows.file, [*gone, ANY_FILE] * bool(gone))), survey
                )
                at = np.searchsorted(keys, its_keys)
                merged = merged_measures(self._survey.model_copy(update={"production": survey.production}))
                values = np.where(np.isnan(values) & merged, standing[at], values)
                changed = ~known[at] | differ(values, standing[at])
                standing[at], known[at] = values, True
                kept = pd.DataFrame(values[changed]).assign(key=its_keys[changed], run=number)
                versions = pd.concat([versions, kept], ignore_index=True)
            for void in (void for void in scenario.voids if void.run == number and void.key in keys):
                at = np.searchsorted(keys, void.key)
                if known[at] and not differ(standing[None, at, :width], void.values[None])[0]:
                    *earlier, last = versions.index[versions["key"] == void.key]
                    standing[at] = (
                        versions.loc[earlier[-1]].to_numpy()[: standing.shape[1]] if earlier else np.nan
                    )
                    versions, known[at] = versions.drop(index=last), bool(earlier)
        return versions


def _one_row_each(rows: SentRows, survey: Survey) -> tuple[Ints, Floats]:
    """As the reader settles rows with the same key in several files."""
    order = np.lexsort((rows.file, rows.key))
    by_key = pd.DataFrame(rows.values[order]).groupby(rows.key[order])
    has_all = survey.input.variable_column is None  # or a file may have only some of a return's variables
    if survey.input.repeated == "sum":
        sums = by_key.sum(min_count=1, skipna=not has_all)
        settled = sums.where(~np.isclose(sums, sums.round(6), rtol=1e-14, atol=0), sums.round(6))
    else:
        settled = by_key.last(skipna=not has_all)
    return settled.index.to_numpy(), settled.to_numpy(float, copy=True)


def _places_of(run: Run, files: Iterable[tuple[int, str]]) -> list[int]:
    return [place for place, file in enumerate(returns_files(run)) if (run.number, file) in files]


def returns_files(run: Run) -> Iterator[str]:
    """Their checksums, in the order in which they were read."""
    return (file.sha256 for file in run.files if file.role == "returns")


def _only(sent: SentRows, rows: np.ndarray) -> SentRows:
    return SentRows._make(column[rows] for column in sent)


def _period(keys: Ints | pd.Series) -> Ints:
    return (np.asarray(keys, np.int64) & 0xFFFFFFFF) - (1 << 31)
