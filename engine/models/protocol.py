"""What the monthly stages ask of a method's model."""

from dataclasses import dataclass
from typing import Protocol

from ..arrays import Floats, Mask
from ..editing.forecast import Forecast


@dataclass(frozen=True)
class Outcome:
    """How a month ended. Arrays are (series, variable), NaN where there is no value."""

    sent: Floats
    """The returns that kept the hard edits, as they came."""
    value: Floats
    """What was published."""
    observed: Mask
    """The value was reported, overridden or mended in place; it is no forecast."""
    vouched: Mask
    """An analyst set or confirmed the value."""


class Model(Protocol):
    """A recursive model of a shard: `forecast` and then `learn`, once for each month of the block in turn."""

    def forecast(self, at: int, sent: Floats) -> list[Forecast]:
        """Forecasts that together cover each series once. `sent` only confirms changes of level."""
        ...

    def learn(self, at: int, outcome: Outcome) -> None: ...
