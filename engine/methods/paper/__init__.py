"""The method of Guerrero and Gaspar, as they published it."""

from ...arrays import Floats, Mask
from ...panel.state import Memory
from ...panel.workspace import Shard
from ...return_forecast import ReturnForecast
from ...rules.bounds import Bounds
from ...screening.policy import Policy
from ..method import Method, UnitModel
from ..office import RatioOfMeans
from .model import PaperModel


class PaperPolicy(Policy):
    clips_by_default = True

    def out_of_bounds(self, forecast: ReturnForecast, bounds: Bounds, values: Floats, fixed: Mask) -> Mask:
        if self.clip:
            return bounds.first_breaches(values, fixed)
        return super().out_of_bounds(forecast, bounds, values, fixed)

    def incompatible(self, forecast: ReturnForecast, values: Floats, fixed: Mask) -> Mask:
        """The paper's test is of the whole return."""
        return (values > 0) & ~fixed


class Paper(Method):
    passes = RatioOfMeans.passes  # which stands in where a series has no VAR
    policy_class = PaperPolicy
    settings = (*Method.settings, "order", "seasonal", "interventions")

    def model(self, shard: Shard, memory: Memory) -> UnitModel:
        return PaperModel(shard, memory)
