"""Where the stages find their input and leave their results: the same whether that is memory or disk."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol, TypeVar

from ..numerics.arrays import Arrays
from ..rules.bounds import Bounds
from .block import Block, Edited
from .records import Record, Sums
from .spec import Spec

T = TypeVar("T")
R = TypeVar("R", bound=Record)
S = TypeVar("S", bound=Sums)
States = dict[tuple[str, int | None], Arrays]
"""By stage and shard."""


class Workspace(Protocol):
    """A record is known by its class, its span and its shard. With no shard it is common to them all."""

    @property
    def spec(self) -> Spec: ...

    @property
    def shards(self) -> range: ...

    @property
    def spans(self) -> Sequence[range]:
        """The periods to process, cut wherever the state is to be kept."""
        ...

    def returns(self, shard: int) -> Block:
        """For all the spans."""
        ...

    def save(self, record: Record, span: range, shard: int | None = None) -> None: ...

    def load(self, kind: type[R], span: range, shard: int | None = None) -> R: ...

    def add(self, sums: Sums, span: range, shard: int) -> None: ...

    def added(self, kind: type[S], span: range) -> S:
        """The sum over all shards."""
        ...

    def state(self, stage: str, shard: int | None = None) -> Arrays:
        """What a stage starts from."""
        ...

    def keep_state(self, state: Arrays, after: range, stage: str, shard: int | None = None) -> None: ...


@dataclass
class MemoryWorkspace:
    spec: Spec
    shards: range
    spans: Sequence[range]
    read: Callable[[int], Block] | None
    states: States | None = None
    """If given, the stages start from these states, and leave their last ones here."""
    _records: dict[int | None, dict[tuple[type, range], Any]] = field(default_factory=dict)
    _sums: dict[tuple[type, range], Any] = field(default_factory=dict)

    def returns(self, shard: int) -> Block:
        assert self.read is not None
        return self.read(shard)

    def save(self, record: Record, span: range, shard: int | None = None) -> None:
        self._records.setdefault(shard, {})[type(record), span] = record

    def load(self, kind: type[R], span: range, shard: int | None = None) -> R:
        # A new record of the same arrays, so that what it caches is freed with the stage that used it.
        return kind.from_arrays(self._records[shard][kind, span].to_arrays())

    def add(self, sums: Sums, span: range, shard: int) -> None:
        earlier = self._sums.get((type(sums), span))
        self._sums[type(sums), span] = sums if earlier is None else earlier + sums

    def added(self, kind: type[S], span: range) -> S:
        return self._sums.pop((kind, span))

    def state(self, stage: str, shard: int | None = None) -> Arrays:
        return (self.states or {}).get((stage, shard), {})

    def keep_state(self, state: Arrays, after: range, stage: str, shard: int | None = None) -> None:
        if self.states is not None:
            self.states[stage, shard] = state

    def part(self, shard: int) -> "MemoryWorkspace":
        """All that a stage after the first needs for one shard. It can be sent to another process."""
        records = {key: dict(self._records.get(key, {})) for key in (None, shard)}
        states = (
            None if self.states is None else {key: s for key, s in self.states.items() if key[1] == shard}
        )
        return MemoryWorkspace(self.spec, range(shard, shard + 1), self.spans, None, states, records)

    def news(self, work: "Callable[[MemoryWorkspace, int], T]") -> "tuple[T, MemoryWorkspace]":
        """Work on a part, which is then spent. Gives the result, and a workspace of only what the work has
        left in it."""
        before = {shard: set(records) for shard, records in self._records.items()}
        result = work(self, self.shards[0])
        new = {
            shard: {k: r for k, r in self._records[shard].items() if k not in old}
            for shard, old in before.items()
        }
        news, self._records, self._sums = replace(self, _records=new), {}, {}
        return result, news

    def take_in(self, news: "MemoryWorkspace") -> None:
        (shard,) = news.shards
        self._records[shard] |= news._records[shard]
        for (_, span), sums in news._sums.items():
            self.add(sums, span, shard)
        if self.states is not None:
            self.states |= news.states or {}

    def forget(self, shard: int) -> None:
        del self._records[shard]


class Shard:
    """One span of one shard, with all that the earlier stages found about it."""

    def __init__(self, workspace: Workspace, number: int, periods: range) -> None:
        self._workspace, self._number = workspace, number
        self.spec, self.periods = workspace.spec, periods

    @cached_property
    def block(self) -> Block:
        return self.own(Block)

    @cached_property
    def edited(self) -> Edited:
        return self.own(Edited)

    @cached_property
    def bounds(self) -> Bounds:
        return self.spec.bounds(self.block.group)

    def following(self) -> "Shard | None":
        """The same series in the next span."""
        span = next((span for span in self._workspace.spans if span.start == self.periods.stop), None)
        return None if span is None else Shard(self._workspace, self._number, span)

    def own(self, kind: type[R]) -> R:
        """What a stage noted about these series."""
        return self._workspace.load(kind, self.periods, self._number)

    def common(self, kind: type[R]) -> R:
        """What a fit found about the groups."""
        return self._workspace.load(kind, self.periods)

    def note(self, record: Record) -> None:
        """Keep a record about these series for the later stages."""
        self._workspace.save(record, self.periods, self._number)
