"""Pure numerics. Only the names in `__all__` are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .disaggregation import (
        Disaggregation,
        Disaggregations,
        compare_methods,
        disaggregate,
        rank_indicators,
    )
    from .forecasting import Forecast, forecast
    from .reconciliation import Reconciliation, reconcile
    from .restriction import Restricted, restrict

__all__ = [
    "Disaggregation",
    "Disaggregations",
    "Forecast",
    "Reconciliation",
    "Restricted",
    "compare_methods",
    "disaggregate",
    "forecast",
    "rank_indicators",
    "reconcile",
    "restrict",
]

_HOMES = {
    "Disaggregation": "disaggregation",
    "Disaggregations": "disaggregation",
    "Forecast": "forecasting",
    "Reconciliation": "reconciliation",
    "Restricted": "restriction",
    "compare_methods": "disaggregation",
    "disaggregate": "disaggregation",
    "forecast": "forecasting",
    "rank_indicators": "disaggregation",
    "reconcile": "reconciliation",
    "restrict": "restriction",
}


def __getattr__(name: str) -> Any:
    """Imports on first use, so that a survey's run does not pay for the time-series tools."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)
