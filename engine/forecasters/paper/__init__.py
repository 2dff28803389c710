"""The method of Guerrero and Gaspar, as they published it."""

from ...panel.state import Memory
from ...panel.workspace import Shard
from ...screening.policy import Policy
from ..method import Method, UnitModel
from ..office import RatioOfMeans
from .model import PaperModel


class PaperPolicy(Policy):
    clips_by_default = trusts_earlier_variables = tests_whole_return = True


class Paper(Method):
    passes = RatioOfMeans.passes  # which stands in where a series has no VAR
    policy_class = PaperPolicy
    settings = (*Method.settings, "order", "seasonal", "interventions")

    def model(self, shard: Shard, memory: Memory) -> UnitModel:
        return PaperModel(shard, memory)
