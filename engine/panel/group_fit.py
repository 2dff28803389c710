"""A model that the series of a group have in common."""

from abc import ABC, abstractmethod
from typing import Generic, TypeVar

from .records import Record, Sums
from .spec import Spec
from .state import Memory
from .workspace import Shard

S = TypeVar("S", bound=Sums)


class GroupFit(ABC, Generic[S]):
    """Each shard tallies its series, and the model is solved once from the tallies' sum."""

    sums: type[S]

    @abstractmethod
    def tally(self, shard: Shard, memory: Memory) -> S:
        """`memory` has a row for each series."""

    @abstractmethod
    def solve(self, spec: Spec, periods: range, sums: S, memory: Memory) -> Record:
        """Later steps get this from `Shard.common`. `memory` has a row for each of the `Strata`."""
