"""The store: immutable runs in Parquet, and what is derived from them. docs/store.md gives the format."""

from .runs import Run
from .store import Store

__all__ = ["Run", "Store"]
