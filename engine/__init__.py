"""Pure numerics. Only the names in `__all__` are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .numerics.restriction import Restricted, restrict
    from .series.disaggregation import (
        Disaggregation,
        Disaggregations,
        compare_methods,
        disaggregate,
        rank_indicators,
    )
    from .series.forecasting import Forecast, forecast
    from .series.reconciliation import Reconciliation, reconcile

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
    "Disaggregation": "series.disaggregation",
    "Disaggregations": "series.disaggregation",
    "Forecast": "series.forecasting",
    "Reconciliation": "series.reconciliation",
    "Restricted": "numerics.restriction",
    "compare_methods": "series.disaggregation",
    "disaggregate": "series.disaggregation",
    "forecast": "series.forecasting",
    "rank_indicators": "series.disaggregation",
    "reconcile": "series.reconciliation",
    "restrict": "numerics.restriction",
}


def __getattr__(name: str) -> Any:
    """Imports on first use, so that a survey's run does not pay for the time-series tools."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)
