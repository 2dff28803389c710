"""The stages, in order: edit, fit, and screen and impute.

Every stage is a recursive filter that needs only the stages before it. So one pass serves any number of
periods, and neither the shards nor the spans change a bit of the results.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol, TypeVar

from .completion.construction import LevelsFit, construct
from .forecasters import Method, UnitModel, method_of
from .panel.block import Block, Cells
from .panel.group_fit import GroupFit
from .panel.spec import Spec
from .panel.state import Memory
from .panel.workspace import MemoryWorkspace, Shard, Workspace
from .period import run_periods
from .screening.first_look import MovesFit, sound_values
from .screening.hard_edits import apply_edits

T = TypeVar("T")
Result = TypeVar("Result", covariant=True)


class Stages(Protocol[Result]):
    """Runs this module's function of the same name on every shard, wherever the shards are."""

    def edit(self) -> None: ...

    def fit(self, fit_pass: int) -> None: ...

    def combine(self, fit_pass: int) -> None: ...

    def screen_and_impute(self) -> Result: ...


def fit_passes(method: type[Method]) -> range:
    """The first look, and then the method's own."""
    return range(1 + len(method.passes))


def run(method: type[Method], stages: Stages[T]) -> T:
    stages.edit()
    for fit_pass in fit_passes(method):
        stages.fit(fit_pass)
        stages.combine(fit_pass)
    return stages.screen_and_impute()


def edit(workspace: Workspace, shard: int) -> None:
    """Put the analysts' values in place, and keep the returns that fail a hard edit out of the fits."""
    returns = workspace.returns(shard)
    for span in workspace.spans:
        block = returns.during(span)
        workspace.save(block, span, shard)
        workspace.save(apply_edits(workspace.spec, block), span, shard)


def fit(workspace: Workspace, shard: int, fit_pass: int) -> None:
    """Add the shard's share to the models that a group's series have in common."""
    stage = _fit_stage(fit_pass)
    state = workspace.state(stage, shard)
    for span in workspace.spans:
        data = Shard(workspace, shard, span)
        memory = Memory(state, len(data.block.group))
        if fit_pass == 1:
            data.note(sound_values(data, memory, needs_a_past=method_of(data.spec).follows_a_library))
        for group_fit in _fits(workspace.spec, fit_pass):
            workspace.add(group_fit.tally(data, memory), span, shard)
        state = memory.saved()
        workspace.keep_state(state, span, stage, shard)


def combine(workspace: Workspace, fit_pass: int) -> None:
    """Solve those models, from the sums of all the shards."""
    spec, stage = workspace.spec, _fit_stage(fit_pass)
    state = workspace.state(stage)
    for span in workspace.spans:
        memory = Memory(state, len(spec.strata.above))
        for group_fit in _fits(spec, fit_pass):
            sums = workspace.added(group_fit.sums, span)
            workspace.save(group_fit.solve(spec, span, sums, memory), span)
        state = memory.saved()
        workspace.keep_state(state, span, stage)


@dataclass(frozen=True)
class Imputed:
    """One span of one shard."""

    shard: int
    block: Block
    cells: Cells
    model: UnitModel | None
    """As it stands after the span's last period."""


def screen_and_impute(workspace: Workspace, shard: int) -> Iterator[Imputed]:
    """Period by period: forecast each return, screen it, complete it, and update its series' own model.

    These cannot be stages of their own. To tell which value of a return is wrong takes its forecast, and
    that forecast rests on what was published for the period before.
    """
    state = workspace.state("impute", shard)
    for span in workspace.spans:
        data = Shard(workspace, shard, span)
        memory = Memory(state, len(data.block.group))
        cells, model = _recursion(data, memory)
        state = memory.saved()
        workspace.keep_state(state, span, "impute", shard)
        yield Imputed(shard, data.block, cells, model)


def _recursion(data: Shard, memory: Memory) -> tuple[Cells, UnitModel]:
    method = method_of(data.spec)(data.spec)
    model = method.model(data, memory)
    cells = run_periods(data, method, model, memory)
    if _constructs(data.spec):
        construct(data, cells, memory)
    return cells, model


def _fits(spec: Spec, fit_pass: int) -> tuple[GroupFit[Any], ...]:
    if fit_pass == 0:
        return (MovesFit(),)
    own = method_of(spec).passes[fit_pass - 1]
    return (*own, LevelsFit()) if _constructs(spec) and fit_pass == 1 else own


def _constructs(spec: Spec) -> bool:
    return spec.model.construction and not method_of(spec).follows_a_library


def _fit_stage(fit_pass: int) -> str:
    return f"fit{fit_pass + 1}"


class EachShard(Protocol):
    def __call__(self, stage: str, work: Sequence[Callable[[], T]], /) -> Iterable[T]:
        """The results of the work on each shard, in order. It can be pickled."""
        ...


def _in_turn(_: str, work: Sequence[Callable[[], T]]) -> Iterable[T]:
    return (each() for each in work)


def run_in_memory(
    workspace: MemoryWorkspace, each_shard: EachShard = _in_turn, with_models: bool = True
) -> Iterator[Imputed]:
    """The results, by shard and then by span. The last stage works as they are asked for."""
    return run(method_of(workspace.spec), _InMemory(workspace, each_shard, with_models))


@dataclass(frozen=True)
class _InMemory:
    workspace: MemoryWorkspace
    each_shard: EachShard
    with_models: bool

    def edit(self) -> None:
        for shard in self.workspace.shards:
            edit(self.workspace, shard)

    def fit(self, fit_pass: int) -> None:
        list(self._on_parts("fit", partial(fit, fit_pass=fit_pass)))

    def combine(self, fit_pass: int) -> None:
        combine(self.workspace, fit_pass)

    def screen_and_impute(self) -> Iterator[Imputed]:
        for spans in self._on_parts("impute", partial(_finish, with_models=self.with_models)):
            self.workspace.forget(spans[0].shard)
            yield from spans

    def _on_parts(self, stage: str, work: Callable[[MemoryWorkspace, int], T]) -> Iterator[T]:
        parts = [partial(self.workspace.part(shard).news, work) for shard in self.workspace.shards]
        for result, news in self.each_shard(stage, parts):
            self.workspace.take_in(news)
            yield result


def _finish(workspace: MemoryWorkspace, shard: int, with_models: bool) -> list[Imputed]:
    spans = screen_and_impute(workspace, shard)
    return [each if with_models else replace(each, model=None) for each in spans]
