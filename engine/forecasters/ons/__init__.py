"""The imputation methods of the UK Office for National Statistics' methods library. Internal."""

from ...completion.construction import LevelsFit
from ...panel.state import Memory
from ...panel.workspace import Shard
from ..links import LinksFit
from ..method import COMMON_FITS, Method, UnitModel
from .links import MeanOfRatiosFit, RatioOfMeansFit
from .model import LinkModel


class RatioOfMeans(Method):
    passes = ((*COMMON_FITS, LinksFit(), RatioOfMeansFit(), LevelsFit(auxiliary_by_default=True)),)
    settings = ("construction", "size", "weight", "weight_periodicity_multiplier")
    reads_auxiliaries = follows_a_library = True

    def model(self, shard: Shard, memory: Memory) -> UnitModel:
        return LinkModel(shard, memory)


class MeanOfRatios(RatioOfMeans):
    passes = ((*COMMON_FITS, LinksFit(), MeanOfRatiosFit(), LevelsFit(auxiliary_by_default=True)),)
    settings = (*RatioOfMeans.settings, "include_zeros", "lower_trim", "upper_trim", "trim_threshold")
