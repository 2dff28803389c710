"""Series that add up, to each other and over the year."""

from .result import Reconciliation
from .series import reconcile

__all__ = ["Reconciliation", "reconcile"]
