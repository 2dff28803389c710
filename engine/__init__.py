"""Pure numerics. Only the names in `__all__` are public."""

from .restriction import Restricted, restrict

__all__ = ["Restricted", "restrict"]
