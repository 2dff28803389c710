"""Edit, fit and impute, one shard at a time, with a reduction over the shards after the first two.

Each takes a path and a number, and gives the same files however often it is run, so it can be retried.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from ...engine.arrays import Arrays, Ints
from ...engine.monthly import stages
from ...engine.monthly.block import Block, Cells
from ...engine.monthly.state import add
from ..cells import cells_table, figures_table
from ..store.parts import part_path, read_part, write_part
from ..totals import total_sums, totals_table
from .work import Work

_ROW_GROUP_MONTHS = 12
_NO_SUMS = pa.table({"level": pa.array([], pa.string())})


def on_batch(stage: Callable[[Path, int], None], folder: Path, batch: int) -> None:
    for shard in Work(folder).batch(batch):
        stage(folder, shard)


def edit(folder: Path, shard: int) -> None:
    work = Work(folder)
    inputs, state = work.read_inputs(shard), work.state("edit", shard)
    work.save(inputs, "inputs", shard)
    for months in work.plan.spans:
        edited, sums, state = stages.edit(work.spec, work.block(inputs, months), state)
        work.save(edited, "edited", months.start, shard)
        work.save(sums, "edit-sums", months.start, shard)
        work.keep_state(state, months, "edit", shard)


def combine_edits(folder: Path) -> None:
    work = Work(folder)
    state = work.state("edit")
    for months in work.plan.spans:
        sums = add(work.load("edit-sums", months.start, shard) for shard in work.shards)
        peers, state = stages.combine_edits(work.spec, sums, state)
        work.save(peers, "peers", months.start)
        work.keep_state(state, months, "edit")


def fit(folder: Path, shard: int) -> None:
    work = Work(folder)
    inputs, state = work.load("inputs", shard), work.state("fit", shard)
    for months in work.plan.spans:
        edited, peers = work.load("edited", months.start, shard), work.load("peers", months.start)
        fitted, sums, state = stages.fit(work.spec, work.block(inputs, months), edited, peers, state)
        work.save(fitted, "fitted", months.start, shard)
        work.save(sums, "fit-sums", months.start, shard)
        work.keep_state(state, months, "fit", shard)


def combine_fits(folder: Path) -> None:
    work = Work(folder)
    state = work.state("fit")
    for months in work.plan.spans:
        sums = add(work.load("fit-sums", months.start, shard) for shard in work.shards)
        pool, state = stages.combine_fits(work.spec, sums, work.load("peers", months.start), state)
        work.save(pool, "pool", months.start)
        work.keep_state(state, months, "fit")
    work.save(state, "pool-state")


def impute(folder: Path, shard: int) -> None:
    """Writes the shard's cells and models into the run's draft, and what it adds to the totals."""
    work = Work(folder)
    inputs, state, series = work.load("inputs", shard), work.state("impute", shard), work.series(shard)
    design, sums, unused = work.design(series), [], 0

    def row_groups() -> Iterator[pa.Table]:
        nonlocal state, unused
        for months in work.plan.spans:
            block = work.block(inputs, months)
            edited, pool = work.load("edited", months.start, shard), work.load("pool", months.start)
            edited |= work.load("fitted", months.start, shard)
            cells, state = stages.impute(work.spec, block, edited, pool, state)
            work.keep_state(state, months, "impute", shard)
            for year, its_cells in _years(block, cells, work.plan.first):
                table = cells_table(series, work.spec.variables, year, its_cells)
                sums.append(total_sums(table, design))
                unused += (
                    0 if year.overrides is None else np.isfinite(year.overrides[~its_cells.present]).sum()
                )
                yield table

    write_part(part_path(work.draft, "cells", shard), row_groups())
    write_part(work.path("total-sums", shard), [part for part in sums if part.num_rows] or [_NO_SUMS])
    work.save({"count": np.array(unused)}, "unused-overrides", shard)
    if work.plan.describe_models:
        _describe_models(work, shard, series, inputs["group"], state)


def gather_totals(work: Work) -> pa.Table:
    return totals_table(read_part(work.path("total-sums", shard)) for shard in work.shards)


def unused_overrides(work: Work) -> int:
    """How many are for a month in which their series is not open."""
    return sum(int(work.load("unused-overrides", shard)["count"]) for shard in work.shards)


def _years(block: Block, cells: Cells, first: int) -> Iterator[tuple[Block, Cells]]:
    """The months from `first` on, a year at a time: small in memory, and quick to pick from the file."""
    for at in range(max(first - block.first, 0), len(block.months), _ROW_GROUP_MONTHS):
        year = slice(at, at + _ROW_GROUP_MONTHS)
        overrides = None if block.overrides is None else block.overrides[:, year]
        yield (
            Block(
                block.first + at,
                block.reported[:, year],
                block.received[:, year],
                block.group,
                block.unit,
                overrides=overrides,
            ),
            Cells(**{field.name: getattr(cells, field.name)[:, year] for field in fields(cells)}),
        )


def _describe_models(work: Work, shard: int, series: pd.DataFrame, group: Ints, state: Arrays) -> None:
    for table, figures in (
        ("models", stages.models(work.spec, group, state, work.load("pool-state"))),
        ("diagnostics", stages.diagnostics(work.spec, state)),
    ):
        write_part(part_path(work.draft, table, shard), [figures_table(series, figures)])


@dataclass(frozen=True)
class Stage:
    name: str
    on_shard: Callable[[Path, int], None]
    combine: Callable[[Path], None] | None = None


STAGES = (Stage("edit", edit, combine_edits), Stage("fit", fit, combine_fits), Stage("impute", impute))
