"""The imputation methods of the UK Office for National Statistics' methods library. Internal."""

from ..construction import LevelsFit
from ..panel.state import Memory
from ..panel.workspace import Shard
from ..questionnaire.model import ReturnMethod, ReturnModel
from .links import MeanOfRatiosFit, RatioOfMeansFit
from .model import LinkModel


class RatioOfMeans(ReturnMethod):
    passes = ((RatioOfMeansFit(), LevelsFit(auxiliary_by_default=True)),)
    settings = ("construction", "size", "weight", "weight_periodicity_multiplier")
    reads_auxiliaries = constructs = True

    def model(self, shard: Shard, memory: Memory) -> ReturnModel:
        return LinkModel(shard, memory)


class MeanOfRatios(RatioOfMeans):
    passes = ((MeanOfRatiosFit(), LevelsFit(auxiliary_by_default=True)),)
    settings = (*RatioOfMeans.settings, "include_zeros", "lower_trim", "upper_trim", "trim_threshold")
