"""What a method consists of."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..arrays import Floats, Mask
from ..panel.block import ModelTable
from ..panel.spec import Spec
from ..panel.state import Memory
from ..panel.workspace import Shard
from ..return_forecast import ReturnForecast
from ..screening.assessment import LevelShift
from ..screening.policy import Policy
from .continuity import ContinuityFit
from .description import coefficients_table, diagnostics_table
from .group_fit import GroupFit
from .usual import UsualRatiosFit

COMMON_FITS = (UsualRatiosFit(), ContinuityFit())
"""What screening needs to know of the other units, under any method."""


@dataclass(frozen=True)
class Published:
    """What a model may learn from a period. Arrays are (series, variable), NaN where there is no value."""

    sent: Floats
    """The returns as they came, unless they broke a hard edit or are explained as an error."""
    value: Floats
    """As published, but with the forecast in place of a value that is in doubt."""
    observed: Mask
    """The value was reported, overridden or corrected in place; it is no forecast."""
    confirmed: Mask
    """An analyst stands behind the value."""
    shift: LevelShift


class Described:
    """What a shard's models tell the store about themselves."""

    def __init__(self, shard: Shard) -> None:
        self.spec, self.block, self.bounds = shard.spec, shard.block, shard.bounds

    def coefficients(self) -> ModelTable:
        """The store's table `models`."""
        return coefficients_table(self.spec, [], np.empty((len(self.block.group), self.spec.width, 0)))

    def diagnostics(self) -> ModelTable:
        """The store's table `diagnostics`."""
        none = np.zeros(len(self.block.group), int)
        return diagnostics_table(self.spec, none, none > 0, {}, {})


class UnitModel(Described, ABC):
    """Each series' own model, for one shard: `forecast` and then `learn`, once for each period in turn."""

    @abstractmethod
    def forecast(self, at: int) -> list[ReturnForecast]:
        """Forecasts that together cover each series once."""

    def informed(self, at: int, forecast: ReturnForecast) -> ReturnForecast:
        """With what auxiliary data say. They come after the evidence on errors has been weighed, so that a
        wrong auxiliary value cannot have a sound return rescaled."""
        return forecast

    @abstractmethod
    def learn(self, at: int, published: Published) -> None: ...


class Fitted:
    """What the stages need to know of any method, for a chain or for a questionnaire."""

    passes: ClassVar[tuple[tuple[GroupFit[Any], ...], ...]] = (COMMON_FITS,)
    """The fits of each pass over the shards; a later pass may read an earlier one. For a chain, the first has
    the `COMMON_FITS`."""
    settings: ClassVar[tuple[str, ...]] = ("parent_class", "construction", "size")
    """The keys of `[model]` that it reads."""
    reads_auxiliaries: ClassVar[bool] = False
    constructs: ClassVar[bool] = False
    """It has a construction of its own, whatever the setting."""


class Method(Fitted, ABC):
    """A method for a chain owns its fits, its series' model and its editing policy. The rest is common."""

    policy_class: ClassVar[type[Policy]] = Policy

    def __init__(self, spec: Spec) -> None:
        self.policy = self.policy_class.of(spec.edit)

    @abstractmethod
    def model(self, shard: Shard, memory: Memory) -> UnitModel:
        """Whatever the model takes from `memory` is carried from one run to the next."""
