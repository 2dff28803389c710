"""Can a period be published? Checks on its totals, each with its finding in words."""

from .assessment import assess, verdicts_on
from .facts import periods_covered
from .outcome import READY, Check, Outcome, Topic, Verdict, checks_table

__all__ = [
    "READY",
    "Check",
    "Outcome",
    "Topic",
    "Verdict",
    "assess",
    "checks_table",
    "periods_covered",
    "verdicts_on",
]
