"""The methods for a survey with sums, limits, negative values or many bases. Internal.

They differ only in the coefficients of the forecast: `pooled` fits them, and the office methods fix them.
"""

from ..methods import Fitted
from .coefficients import CoefficientsFit, FirstCoefficientsFit, FixedCoefficients
from .errors import ErrorsFit
from .peers import PeersFit


class Pooled(Fitted):
    passes = ((PeersFit(),), (FirstCoefficientsFit(),), (CoefficientsFit(),), (ErrorsFit(),))
    settings = (*Fitted.settings, "parent_class")


class CarryForward(Fitted):
    passes = ((PeersFit(), FixedCoefficients()), (ErrorsFit(),))


class RatioOfMeans(Fitted):
    passes = ((PeersFit(), FixedCoefficients(link=1)), (ErrorsFit(),))


class YearAgo(Fitted):
    passes = ((PeersFit(), FixedCoefficients(year_ago_moved=1)), (ErrorsFit(),))
