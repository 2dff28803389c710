"""The stages of a run, and all file I/O. Only the names in `__all__` are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .in_memory.evaluation import Evaluation, evaluate
    from .in_memory.imputation import impute
    from .series.charts import plot

__all__ = ["Evaluation", "evaluate", "impute", "plot"]

_HOMES = {
    "Evaluation": "in_memory.evaluation",
    "evaluate": "in_memory.evaluation",
    "impute": "in_memory.imputation",
    "plot": "series.charts",
}


def __getattr__(name: str) -> Any:
    """Imports on first use, so that a worker loads only the stage that it runs."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)
