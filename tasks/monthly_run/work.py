"""A run's work folder: the plan that every task reads, and the files that they pass to each other."""

from bisect import bisect_left
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from pyarrow import feather
from pydantic import BaseModel

from ...config.loading import load_survey
from ...config.survey import Survey
from ...engine.arrays import Arrays
from ...engine.monthly.block import UNLISTED, Block
from ...engine.monthly.spec import Spec
from ..errors import ShareableError
from ..overrides import lay_over
from ..register import design_frame, standing
from ..sharding import cuts_between_units, group_numbers, unit_numbers
from ..store import checkpoint, layout
from ..store.parts import read_part
from ..store.returns import keys_table, places, read_returns_of

_SHARD_SERIES, _SHARD_SERIES_MONTHS = 4_000, 300_000  # the second keeps a worker's memory in bounds
_SMALLEST_SHARD = 500  # below this, a task costs more than it saves

Source = tuple[Path, int]
"""A file of inputs, and the first month for which it counts."""


class Plan(BaseModel):
    store: Path
    begin: int
    """The engine starts here: at the checkpoint, or else at the survey's first month."""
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
    returns: list[Source]
    overrides: list[Source]
    registers: list[Source]

    @property
    def spans(self) -> list[range]:
        """The months of each block: cut in two where the state is to be kept."""
        edges = {self.begin, self.stop} | (
            {self.next_checkpoint} if self.next_checkpoint is not None else set()
        )
        return [range(a, b) for a, b in pairwise(sorted(edges))]


def cut_shards(series: pd.DataFrame, months: int, size: int | None, workers: int) -> tuple[int, ...]:
    """Cuts between whole units. Unless `size` is set, the shards are equal and keep every worker busy."""
    if size is None:
        count = -(-len(series) // max(min(_SHARD_SERIES, _SHARD_SERIES_MONTHS // months), 1))
        count = max(count, min(-(-count // workers) * workers, len(series) // _SMALLEST_SHARD))
        size = -(-len(series) // count)
    return cuts_between_units(series, size)


class Work:
    """Tasks share nothing but this folder, so they can run in any process that sees it."""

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
            self.save({"rows": places(resumed_series, keys)}, "resumed")

    @cached_property
    def plan(self) -> Plan:
        return Plan.model_validate_json((self.folder / "plan.json").read_bytes())

    @cached_property
    def survey(self) -> Survey:
        return load_survey(self.draft / layout.SURVEY)

    @cached_property
    def spec(self) -> Spec:
        return Spec.of(self.survey, self.plan.groups)

    @property
    def shards(self) -> range:
        return range(len(self.plan.cuts) - 1)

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

    def design(self, series: pd.DataFrame) -> pd.DataFrame | None:
        return design_frame(read_part(self.plan.registers[-1][0]), series) if self.plan.registers else None

    def read_inputs(self, shard: int) -> Arrays:
        """A shard's returns, overrides and register for all the months to be processed."""
        plan, series, variables = self.plan, self.series(shard), self.spec.variables
        months = range(plan.begin, plan.stop)
        reported, received = read_returns_of(series, months, variables, plan.returns)
        inputs: Arrays = {
            "reported": reported,
            "received": received,
            "group": group_numbers(series, plan.groups),
            "unit": unit_numbers(series),
        }
        if plan.overrides:
            tables = [(read_part(path), counts_from) for path, counts_from in plan.overrides]
            inputs["overrides"] = lay_over(series, months, variables, reported, tables)
        if plan.registers:
            inputs["registered"] = np.full(received.shape, UNLISTED, np.int8)
            for path, counts_from in plan.registers:
                at = bisect_left(months, counts_from)
                inputs["registered"][:, at:] = standing(read_part(path), series, months[at:])
        return inputs

    def block(self, inputs: Arrays, months: range) -> Block:
        plan = self.plan
        within = slice(months.start - plan.begin, months.stop - plan.begin)
        arrays = {name: array[:, within] if array.ndim > 1 else array for name, array in inputs.items()}
        # Start-up months are filled from each other only when they are to be published.
        history = max(plan.start - months.start, 0) if plan.first < plan.start else 0
        return Block(first=months.start, history=history, **arrays)

    def state(self, stage: str, shard: int | None = None) -> Arrays:
        """What a stage, or without a shard its reduction, starts from."""
        if (resume := self.plan.resume) is None:
            return {}
        folder = checkpoint.checkpoint_folder(self.plan.store)
        if shard is None:
            return checkpoint.pooled_state(folder, resume.groups, stage, self.plan.groups)
        rows = self.load("resumed")["rows"][self._rows(shard)]
        return checkpoint.shard_state(folder, resume.cuts, stage, rows)

    def keep_state(self, state: Arrays, after: range, stage: str, shard: int | None = None) -> None:
        """Save it if the next checkpoint falls after these months."""
        if after.stop == self.plan.next_checkpoint:
            checkpoint.save_arrays(checkpoint.state_path(self.checkpoint, stage, shard), state)

    def save(self, arrays: Arrays, *name: object) -> None:
        checkpoint.save_arrays(self.path(*name).with_suffix(".npz"), arrays)

    def load(self, *name: object) -> Arrays:
        return checkpoint.load_arrays(self.path(*name).with_suffix(".npz"))

    def path(self, *name: object) -> Path:
        return self.folder / "-".join(map(str, name))

    def _rows(self, shard: int) -> slice:
        return slice(*self.plan.cuts[shard : shard + 2])
