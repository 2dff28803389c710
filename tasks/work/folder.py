"""A run's work folder: the plan that every task reads, and the files that they pass to each other."""

import operator
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property, partial, reduce
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import feather
from pydantic import BaseModel

from ...config.loading import load_recorded_survey
from ...config.survey import Survey
from ...engine.numerics.arrays import Arrays
from ...engine.panel.block import Block
from ...engine.panel.records import Record, Sums
from ...engine.panel.spec import Spec
from ...engine.panel.strata import Strata
from ...engine.panel.workspace import R, S
from ..store import checkpoint, layout
from ..store.errors import ShareableError
from ..store.inputs import Source, read_overrides_of, read_registers
from ..store.returns import read_auxiliary_of, read_returns_of
from ..tables.keys import keys_table, places
from ..tables.register import Registers
from .blocks import BlockMaker


class Plan(BaseModel):
    store: Path
    begin: int
    """The engine starts here: at the checkpoint, or else at the survey's first period."""
    first: int
    """Cells are kept from here on."""
    start: int
    stop: int
    next_checkpoint: int | None
    resume: checkpoint.Checkpoint | None
    describe_models: bool
    groups: tuple[str | None, ...]
    cuts: tuple[int, ...]
    """Shard k has the series from `cuts[k]` up to `cuts[k + 1]`."""
    batches: int
    """A task takes a batch of shards, one after another, since Prefect spends a tenth of a second on each."""
    asked_from: dict[str, int]
    returns: list[Source]
    auxiliary: list[Source]
    overrides: list[Source]
    registers: list[Source]

    @property
    def spans(self) -> list[range]:
        """The periods of each block: cut in two where the state is to be kept."""
        edges = {edge for edge in (self.begin, self.next_checkpoint, self.stop) if edge is not None}
        return [range(a, b) for a, b in pairwise(sorted(edges))]


class WorkFolder:
    """The pipeline's `Workspace` on disk. Tasks share nothing but this folder, so they can run anywhere."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        self.draft = self.folder / "run"
        """Becomes the run's folder in the store."""
        self.checkpoint = self.folder / "checkpoint"

    def lay_out(self, plan: Plan, series: pd.DataFrame, resumed_series: pd.DataFrame | None) -> None:
        (self.folder / "plan.json").write_text(plan.model_dump_json(), encoding="utf-8")
        keys = keys_table(series)
        feather.write_feather(keys, self.folder / "series.arrow", compression="uncompressed")
        if resumed_series is not None:
            np.save(self.folder / "resumed.npy", places(resumed_series, keys))

    @cached_property
    def plan(self) -> Plan:
        return Plan.model_validate_json((self.folder / "plan.json").read_bytes())

    @cached_property
    def survey(self) -> Survey:
        return load_recorded_survey(self.draft / layout.SURVEY).asking_from(self.plan.asked_from)

    @property  # pyright takes no cached_property for the protocol's property
    def spec(self) -> Spec:
        return self._spec

    @cached_property
    def _spec(self) -> Spec:
        return Spec.of(self.survey, self.plan.groups)

    @property
    def shards(self) -> range:
        return range(len(self.plan.cuts) - 1)

    @property
    def spans(self) -> list[range]:
        return self.plan.spans

    def batch(self, number: int) -> Iterator[int]:
        """A batch's shards, for as long as the run goes on."""
        for shard in self.shards[number :: self.plan.batches]:
            if (self.folder / "abandoned").exists():
                raise ShareableError("The run was stopped before this task had finished.")
            yield shard

    def abandon(self) -> None:
        with suppress(OSError):
            (self.folder / "abandoned").touch()

    def series(self, shard: int) -> pd.DataFrame:
        return feather.read_table(self.folder / "series.arrow")[self._rows(shard)].to_pandas()

    @cached_property
    def registers(self) -> Registers:
        return read_registers(self.plan.registers, self.survey.calendar)

    @cached_property
    def overrides(self) -> list[tuple[pa.Table, int]]:
        return read_overrides_of(self.plan.overrides)

    def returns(self, shard: int) -> Block:
        return self._blocks.block(self.series(shard))

    @cached_property
    def _blocks(self) -> BlockMaker:
        plan, all_series = self.plan, feather.read_table(self.folder / "series.arrow")
        return BlockMaker(
            self.survey,
            self.spec,
            range(plan.begin, plan.stop),
            read=lambda series, periods, known_by: read_returns_of(
                self.survey, series, periods, plan.returns, known_by
            ),
            registers=self.registers,
            # Start-up periods are filled from each other only when they are to be published.
            history=max(plan.start - plan.begin, 0) if plan.first < plan.start else 0,
            overrides=self.overrides,
            successions=self.registers.successions(all_series.to_pandas()) if self.registers else None,
            read_auxiliary=partial(read_auxiliary_of, self.survey, plan.auxiliary),
            arrivals=[
                first
                for source in plan.returns
                for first in (source.by_run or {0: source.counts_from}).values()
            ],
        )

    def save(self, record: Record, span: range, shard: int | None = None) -> None:
        checkpoint.save_arrays(self._record_path(type(record), span, shard), record.to_arrays())

    def load(self, kind: type[R], span: range, shard: int | None = None) -> R:
        return kind.from_arrays(checkpoint.load_arrays(self._record_path(kind, span, shard)))

    def add(self, sums: Sums, span: range, shard: int) -> None:
        self.save(sums, span, shard)

    def added(self, kind: type[S], span: range) -> S:
        return reduce(operator.add, (self.load(kind, span, shard) for shard in self.shards))

    def state(self, stage: str, shard: int | None = None) -> Arrays:
        """What a stage, or without a shard its combining step, starts from."""
        if (resume := self.plan.resume) is None:
            return {}
        folder = checkpoint.checkpoint_folder(self.plan.store)
        if shard is None:
            before = Strata(self.survey, resume.groups)
            return checkpoint.pooled_state(folder, before, stage, self.spec.strata)
        rows = checkpoint.load_array(self.folder / "resumed.npy")[self._rows(shard)]
        return checkpoint.shard_state(folder, resume.cuts, stage, rows)

    def keep_state(self, state: Arrays, after: range, stage: str, shard: int | None = None) -> None:
        """Save it if the next checkpoint falls after these periods."""
        if after.stop == self.plan.next_checkpoint:
            checkpoint.save_arrays(checkpoint.state_path(self.checkpoint, stage, shard), state)

    def totals_path(self, shard: int) -> Path:
        """Of what the shard adds to the totals."""
        return self.folder / f"total-sums-{shard}.parquet"

    def rule_counts_path(self, shard: int) -> Path:
        """Of an array (period, rule, outcome), for the periods that are published."""
        return self.folder / f"rule-counts-{shard}.npy"

    def unused_overrides_path(self, shard: int) -> Path:
        """Of the number of its overrides that are for a period in which their series is not open."""
        return self.folder / f"unused-overrides-{shard}.txt"

    def _record_path(self, kind: type[Record], span: range, shard: int | None) -> Path:
        return self.folder / f"{kind.__name__}-{span.start}-{'common' if shard is None else shard}.npz"

    def _rows(self, shard: int) -> slice:
        return slice(*self.plan.cuts[shard : shard + 2])
