"""The whole method in memory, with no store and no Prefect."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from os import PathLike
from pathlib import Path
from typing import TypeVar

import pandas as pd
import pyarrow as pa
from threadpoolctl import threadpool_limits

from ..config.errors import InputError
from ..config.loading import load_survey
from ..config.months import month_text, parse_month
from ..config.survey import Survey
from ..engine.arrays import Arrays
from ..engine.monthly import stages
from ..engine.monthly.block import Block, Cells
from ..engine.monthly.reasons import FLAGGED_CODES, STATUS_NAMES
from ..engine.monthly.spec import Spec
from ..engine.monthly.state import add
from .cells import cells_table
from .ingest import frame_returns, read_returns
from .reading import expand
from .returns import Returns
from .sharding import default_workers
from .standing import StandingFiles
from .writing import check_target, write_table

T = TypeVar("T")
Progress = Callable[[str, int, int], None]
_WORKERS = default_workers()
_SHARD_SERIES = 2500
_SHARD_CELLS = 7_000_000  # bounds a worker's memory when the history is long


def impute(
    returns: pd.DataFrame,
    survey: Survey | str | PathLike[str],
    *,
    start: str | pd.Period | None = None,
    method: str | None = None,
) -> pd.DataFrame:
    """Edit and impute `returns`, and give the cells table, as `surveymend impute` does.

    `returns` has the columns that `survey` (a `Survey`, or a survey file's path) names. Months from
    `start` (YYYY-MM; by default the last month) on see only themselves and earlier months; those
    before it are start-up history. `method` overrides the survey's. What the command would
    print as notes is in the result's `attrs["notes"]`.
    """
    survey = (survey if isinstance(survey, Survey) else load_survey(survey)).with_method(method)
    first = None if start is None else parse_month(str(start), "start")
    checked = frame_returns(returns, survey)
    standing = StandingFiles.read(survey, checked)
    cells = pa.concat_tables(mend_returns(checked, survey, first, standing)).to_pandas(date_as_object=False)
    cells.attrs["notes"] = [*checked.notes, *standing.notes]
    return cells


def mend_files(
    sources: Sequence[str], survey: Survey, target: Path, start: int | None, progress: Progress
) -> tuple[dict[str, int], tuple[str, ...]]:
    """Write the cells table of some files. Gives counts of its cells, and the reader's notes."""
    check_target(target, inputs=expand(sources))
    progress("Reading", 0, 0)
    returns = read_returns(sources, survey)
    standing = StandingFiles.read(survey, returns)
    counts = Counter(dict.fromkeys(["cells", *STATUS_NAMES[:3], "unresolved", "flagged for review"], 0))

    def counted(table: pa.Table) -> pa.Table:
        statuses = {row["values"]: row["counts"] for row in table["status"].value_counts().to_pylist()}
        reasons = table["reason"].value_counts().to_pylist()
        flagged = sum(row["counts"] for row in reasons if row["values"] in FLAGGED_CODES)
        counts.update({"cells": len(table), "flagged for review": flagged, **statuses})
        return table

    write_table(map(counted, mend_returns(returns, survey, start, standing, progress)), target)
    return dict(counts), returns.notes + standing.notes


def mend_returns(
    returns: Returns,
    survey: Survey,
    start: int | None,
    standing: StandingFiles,
    progress: Progress | None = None,
) -> Iterator[pa.Table]:
    """The cells table, a shard at a time."""
    for shard, block, cells in mend_shards(returns, survey, start, standing, progress):
        yield cells_table(returns.series.iloc[shard], tuple(survey.variables), block, cells)


def mend_shards(
    returns: Returns,
    survey: Survey,
    start: int | None,
    standing: StandingFiles,
    progress: Progress | None = None,
) -> Iterator[tuple[slice, Block, Cells]]:
    """Each shard's series, returns and results, in order."""
    months = range(int(returns.row_month.min()), int(returns.row_month.max()) + 1)
    start = months[-1] if start is None else start
    if start > months[-1]:
        raise InputError(
            f"The first month to process, {month_text(start)}, is after the last month in the data, "
            f"{month_text(months[-1])}. Give an earlier month, or add the later returns."
        )
    spec, history = Spec.of(survey, returns.groups), max(start - months.start, 0)
    size = min(_SHARD_SERIES, _SHARD_CELLS // (len(months) * len(spec.variables)) + 1)
    rounds = -(-len(returns.series) // (size * _WORKERS))  # equal shards, in whole rounds of the workers
    shards = returns.shards(max(-(-len(returns.series) // (rounds * _WORKERS)) + 8, size // 2))

    def block(shard: slice) -> Block:
        part = returns.block(shard, months, spec.groups, history)
        return standing.apply(part, returns.series.iloc[shard], spec.variables)

    # A shard's notes are made again by each stage: that is quick, and keeps the memory to a shard a worker.
    def edit(shard: slice) -> Arrays:
        return stages.edit(spec, block(shard), {})[1]

    def fit(shard: slice) -> Arrays:
        part = block(shard)
        fitted[shard.start], sums, _ = stages.fit(spec, part, stages.edit(spec, part, {})[0], peers, {})
        return sums

    def complete(shard: slice) -> tuple[slice, Block, Cells]:
        part = block(shard)
        notes = stages.edit(spec, part, {})[0] | fitted.pop(shard.start)
        return shard, part, stages.impute(spec, part, notes, pool, {})[0]

    fitted: dict[int, Arrays] = {}
    peers, _ = stages.combine_edits(spec, add(_each(edit, shards, "Editing", progress)), {})
    pool, _ = stages.combine_fits(spec, add(_each(fit, shards, "Fitting", progress)), peers, {})
    yield from _each(complete, shards, "Imputing", progress)


def _each(
    work: Callable[[slice], T], shards: Sequence[slice], activity: str, progress: Progress | None
) -> Iterator[T]:
    """`work` on each shard, in order, with no more shards under way than there are workers."""
    with threadpool_limits(1), ThreadPoolExecutor(_WORKERS) as pool:
        for done in range(0, len(shards), _WORKERS):
            if progress:
                progress(activity, done, len(shards))
            yield from pool.map(work, shards[done : done + _WORKERS])
