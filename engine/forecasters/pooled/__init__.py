"""The pooled method: a VAR for each series, whose coefficients are mostly learnt from its peers."""

from ...panel.state import Memory
from ...panel.workspace import Shard
from ...screening.policy import Policy
from ...screening.priors import MATERIAL
from ..method import COMMON_FITS, Method, UnitModel
from .model import PooledModel
from .peers import PeerIndexFit
from .regressions import GroupRegressionsFit
from .rests import RestsFit


class PooledPolicy(Policy):
    undoes_slips_by_default = True
    least_jump = MATERIAL


class Pooled(Method):
    # The regressions take the peers' index as a regressor, and so need a pass of their own.
    passes = ((*COMMON_FITS, PeerIndexFit(), RestsFit()), (GroupRegressionsFit(),))
    policy_class = PooledPolicy
    reads_auxiliaries = True

    def model(self, shard: Shard, memory: Memory) -> UnitModel:
        return PooledModel(shard, memory)
