"""Temporal disaggregation and benchmarking: months or quarters that add up to given totals."""

from .comparison import compare_methods, rank_indicators
from .result import Disaggregation, Disaggregations
from .series import disaggregate

__all__ = ["Disaggregation", "Disaggregations", "compare_methods", "disaggregate", "rank_indicators"]
