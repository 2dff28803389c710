"""What a method consists of."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..numerics.arrays import Floats, Mask
from ..numerics.return_forecast import ReturnForecast
from ..panel.block import ModelTable
from ..panel.group_fit import GroupFit
from ..panel.results import PeriodResults
from ..panel.spec import Spec
from ..panel.state import Memory
from ..panel.workspace import Shard
from ..screening.continuity import ContinuityFit
from ..screening.levels import LevelShift
from ..screening.policy import Policy
from .description import coefficients_table, diagnostics_table
from .usual import UsualRatiosFit

COMMON_FITS = (UsualRatiosFit(), ContinuityFit())
"""What screening needs to know of the other units, under any method."""


@dataclass(frozen=True)
class Published:
    """What a model may learn from a period. Arrays are (series, variable), NaN where there is no value."""

    value: Floats
    believed: Floats
    """With a clear error put right, and without a jump that is in doubt."""
    observed: Mask
    """The believed value was reported, overridden, deduced or corrected in place; it is no forecast."""
    doubted: Mask
    """The published value is not the believed one."""
    sent: Floats
    """The returns as they came, unless they broke a hard edit or are explained as an error."""
    shift: LevelShift


class UnitModel(ABC):
    """Each series' own model, for one shard. Its steps are called in the order in which they stand here,
    once for each period in turn."""

    def __init__(self, shard: Shard) -> None:
        self.spec, self.block, self.bounds = shard.spec, shard.block, shard.bounds

    @abstractmethod
    def forecast(self, at: int) -> ReturnForecast:
        """Of every series, from what is believed of its past. Returns are screened against it."""

    def open(self, at: int, is_open: Mask) -> Mask:
        """The series that are to have values, where the method has a rule of its own for that."""
        return is_open

    def informed(self, at: int, forecast: ReturnForecast) -> ReturnForecast:
        """With what auxiliary data say. They come after the evidence on errors has been weighed, so that a
        wrong auxiliary value cannot have a sound return rescaled."""
        return forecast

    def for_estimates(self, at: int, forecast: ReturnForecast) -> ReturnForecast:
        """Where the method's definition asks for another forecast than the one that screening needs."""
        return forecast

    def annotate(self, at: int, now: PeriodResults) -> None:  # noqa: B027
        """Add to the period's reasons."""

    @abstractmethod
    def learn(self, at: int, published: Published) -> None: ...

    def coefficients(self) -> ModelTable:
        """The store's table `models`."""
        return coefficients_table(
            self.spec.variables, [], np.empty((len(self.block.group), self.spec.width, 0))
        )

    def diagnostics(self) -> ModelTable:
        """The store's table `diagnostics`."""
        none = np.zeros(len(self.block.group), int)
        return diagnostics_table(self.spec.variables, none, none > 0, {}, {})


class Method(ABC):
    """A method owns its fits, its series' model and its editing policy. The rest is common."""

    passes: ClassVar[tuple[tuple[GroupFit[Any], ...], ...]] = (COMMON_FITS,)
    """The fits of each pass over the shards, after the first look. A later pass may read an earlier one."""
    policy_class: ClassVar[type[Policy]] = Policy
    settings: ClassVar[tuple[str, ...]] = ("parent_class", "construction", "size")
    """The keys of `[model]` that it reads."""
    reads_auxiliaries: ClassVar[bool] = False
    follows_a_library: ClassVar[bool] = False
    """It has its own construction and its own way with the start-up history, and keeps a response out of its
    links only for a plain error."""

    def __init__(self, spec: Spec) -> None:
        self.policy = self.policy_class.of(spec.edit)

    @abstractmethod
    def model(self, shard: Shard, memory: Memory) -> UnitModel:
        """Whatever the model takes from `memory` is carried from one run to the next."""
