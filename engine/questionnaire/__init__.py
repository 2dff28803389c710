"""The methods for a survey with sums, limits, negative values or many bases. Internal.

They differ only in the coefficients of the forecast: `pooled` fits them, and the office methods fix them.
"""

from typing import ClassVar

from ..panel.reasons import Basis
from ..panel.state import Memory
from ..panel.workspace import Shard
from .coefficients import CoefficientsFit, FirstCoefficientsFit, FixedCoefficients
from .errors import ErrorsFit
from .model import ReturnMethod, ReturnModel, TrackModel
from .peers import PeersFit


class _ByTrack(ReturnMethod):
    basis: ClassVar[Basis]

    def model(self, shard: Shard, memory: Memory) -> ReturnModel:
        return TrackModel(shard, memory, self.basis, self.reads_auxiliaries)


class Pooled(_ByTrack):
    passes = ((PeersFit(),), (FirstCoefficientsFit(),), (CoefficientsFit(),), (ErrorsFit(),))
    basis, reads_auxiliaries = Basis.POOLED, True


class CarryForward(_ByTrack):
    passes = ((PeersFit(), FixedCoefficients()), (ErrorsFit(),))
    basis = Basis.CARRY_FORWARD


class RatioOfMeans(_ByTrack):
    passes = ((PeersFit(), FixedCoefficients(link=1)), (ErrorsFit(),))
    basis = Basis.RATIO_OF_MEANS


class YearAgo(_ByTrack):
    passes = ((PeersFit(), FixedCoefficients(year_ago_moved=1)), (ErrorsFit(),))
    basis = Basis.YEAR_AGO
