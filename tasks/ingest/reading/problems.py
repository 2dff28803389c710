"""Faults in the input, gathered so that one attempt shows them all."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from itertools import islice

from ....config.errors import InputError

EXAMPLES = 5
"""Shown of each kind in one column of one file."""
_MOST_LINES = 30
"""Shown of each kind over all files."""


class Problems:
    def __init__(self) -> None:
        self._messages: dict[str, list[str]] = defaultdict(list)
        self._counts: Counter[str] = Counter()

    def add(self, kind: str, messages: Iterable[str], count: int = 1) -> None:
        """Record `count` faults, of which `messages` describes the first."""
        self._messages[kind] += islice(messages, EXAMPLES)
        self._counts[kind] += count

    def raise_any(self) -> None:
        total = self._counts.total()
        if total == 1:
            raise InputError(next(iter(self._messages.values()))[0])
        if total:
            raise InputError(
                "\n\n".join([f"{total:,} problems in the input.", *map(self._group, self._counts)])
            )

    def _group(self, kind: str) -> str:
        lines, count = self._messages[kind][:_MOST_LINES], self._counts[kind]
        if count > len(lines):
            lines.append(f"… and {count - len(lines):,} more.")
        return "\n  ".join([f"{kind} ({count:,})", *(line.replace("\n", "\n  ") for line in lines)])
