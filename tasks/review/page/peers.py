"""How the other respondents of a group moved in a period."""

from typing import Any

import numpy as np

from ..vintage import Vintage

_NEAREST, _FEWEST_FOR_QUARTILES = 5, 4


class PeerChanges:
    """Those that reported both in the period and in the one before, and whose value is not flagged."""

    def __init__(self, vintage: Vintage, period: int) -> None:
        pairs = vintage.frame(
            """SELECT a.unit, coalesce(a."group", '') AS "group", a.variable, b.value AS before, a.value
            FROM cells a JOIN cells b ON a.unit = b.unit AND a."group" IS NOT DISTINCT FROM b."group"
                AND a.variable = b.variable
            WHERE a.period = ? AND b.period = ? AND a.status = 'reported' AND b.status = 'reported'
                AND NOT a.flagged AND abs(b.value) > 1e-100 ORDER BY before, a.unit""",
            *map(vintage.calendar.first_day, (period, period - 1)),
        )
        self._units, self._before, self._value = (
            pairs[name].to_numpy() for name in ("unit", "before", "value")
        )
        self._rows: dict[Any, Any] = pairs.groupby(["group", "variable"]).indices
        self._known: dict[tuple[str, str], tuple[np.ndarray, list[float] | None]] = {}

    def of(self, unit: str, group: str | None, variable: str, size: float | None) -> dict[str, Any]:
        """Their number, the quartiles of their changes, and those nearest to `size`: [unit, before, now]."""
        key = group or "", variable
        rows = self._rows.get(key, np.zeros(0, int))
        if key not in self._known:
            before = self._before[rows]
            changes = np.clip((self._value[rows] - before) / np.abs(before), -1e9, 1e9)
            has_enough = len(rows) >= _FEWEST_FOR_QUARTILES
            self._known[key] = (
                before,
                np.quantile(changes, [0.25, 0.5, 0.75]).round(4).tolist() if has_enough else None,
            )
        before, quartiles = self._known[key]
        at = len(rows) // 2 if size is None else int(np.searchsorted(before, size))
        near = [row for row in rows[max(at - _NEAREST, 0) : at + _NEAREST + 1] if self._units[row] != unit]
        near = sorted(near, key=lambda row: abs(self._before[row] - (size or 0)))[:_NEAREST]
        nearest = [
            [self._units[row], self._before[row], self._value[row]] for row in sorted(near, reverse=True)
        ]
        return {"count": len(rows), "quartiles": quartiles, "nearest": nearest}
