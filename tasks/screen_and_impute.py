"""Screen and impute: test each return against its forecast, correct it, and fill its gaps.

`engine.pipeline.screen_and_impute` says why these are one stage. Here its results are written: the cells and
the models into the run's draft, and the shard's share of the totals into the work folder.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

from ..engine import pipeline
from ..engine.numerics.arrays import Ints
from ..engine.panel.block import Block, Cells
from ..engine.panel.spec import Spec
from .store.parts import part_path
from .tables.accepted import with_acceptances
from .tables.cells import cells_table, model_table
from .tables.parquet import write_parquet
from .tables.totals import total_sums
from .work.folder import WorkFolder

_PERIODS_IN_A_ROW_GROUP = 12  # small in memory, and quick to pick from the file
_NO_SUMS = pa.table({"level": pa.array([], pa.string())})


def screen_and_impute(folder: Path, batch: int) -> None:
    work = WorkFolder(folder)
    for shard in work.batch(batch):
        _write_shard(work, shard)


def _write_shard(work: WorkFolder, shard: int) -> None:
    series = work.series(shard)
    sums, unused_overrides, rule_counts = [], [], []

    def row_groups() -> Iterator[pa.Table]:
        for imputed in pipeline.screen_and_impute(work, shard):
            for block, cells in _published_parts(imputed, work):
                decided = with_acceptances(work.spec, series, block, cells, work.overrides)
                table = cells_table(series, work.spec, block, decided)
                sums.append(total_sums(table, work.registers.design(series, block.first)))
                rule_counts.extend(_rule_counts(work.spec, block))
                if block.overrides is not None:
                    unused_overrides.append(np.isfinite(block.overrides[~cells.present]).sum())
                yield table
            if imputed.model and work.plan.describe_models and imputed.block.periods.stop == work.plan.stop:
                tables = {"models": imputed.model.coefficients(), "diagnostics": imputed.model.diagnostics()}
                for name, figures in tables.items():
                    write_parquet(part_path(work.draft, name, shard), [model_table(series, figures)])

    write_parquet(part_path(work.draft, "cells", shard), row_groups())
    write_parquet(work.totals_path(shard), [part for part in sums if part.num_rows] or [_NO_SUMS])
    np.save(work.rule_counts_path(shard), rule_counts)
    work.unused_overrides_path(shard).write_text(str(sum(unused_overrides)), "ascii")


def _rule_counts(spec: Spec, block: Block) -> Iterator[Ints]:
    """Of the returns as they were reported."""
    for at, asked in enumerate(spec.is_asked(block.periods)):
        rows = block.received[:, at]
        yield spec.rulebook.counts(block.reported[rows, at], block.group[rows], asked)


def _published_parts(imputed: pipeline.Imputed, work: WorkFolder) -> Iterator[tuple[Block, Cells]]:
    """A row group at a time, each under one register. Periods before the plan's first only
    updated the state."""
    periods = imputed.block.periods
    for stretch in work.registers.stretches(range(max(work.plan.first, periods.start), periods.stop)):
        for first in stretch[::_PERIODS_IN_A_ROW_GROUP]:
            part = range(first, min(first + _PERIODS_IN_A_ROW_GROUP, stretch.stop))
            places = slice(part.start - periods.start, part.stop - periods.start)
            yield imputed.block.during(part), imputed.cells.during(places)
