"""A check, a period's verdict, and both as rows of the table `checks`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import pyarrow as pa

from ....config.calendar import Calendar
from ....config.text import printable
from ...tables.checks import CHECKS

READY = "Ready to publish"
Outcome = Literal["pass", "accepted", "look", "hold"]
Row = dict[str, Any]


@dataclass(frozen=True)
class Check:
    name: str
    outcome: Outcome
    finding: str
    """It names no unit and no total, so that Prefect may record it."""
    detail: str = ""

    @property
    def fails(self) -> bool:
        return self.outcome in ("look", "hold")


@dataclass(frozen=True)
class Verdict:
    period: int
    headline: str
    checks: Sequence[Check]

    @property
    def outcome(self) -> Outcome:
        outcomes = {check.outcome for check in self.checks}
        return "hold" if "hold" in outcomes else "look" if "look" in outcomes else "pass"

    def reasons(self) -> list[str]:
        return [
            printable(f"{check.name}: {check.finding} {check.detail}".strip())
            for check in self.checks
            if check.outcome != "pass"
        ]


def graded(name: str, fails: object, finding: str, detail: str = "") -> Check:
    return Check(name, "look" if fails else "pass", finding, detail)


def checks_table(verdicts: Sequence[Verdict], calendar: Calendar) -> pa.Table:
    rows = [
        (calendar.first_day(each.period), each.headline, c.name, c.outcome, c.finding, c.detail or None)
        for each in verdicts
        for c in each.checks
    ]
    return pa.Table.from_pylist([dict(zip(CHECKS.names, row, strict=True)) for row in rows], CHECKS)


def stored_verdict(period: int, rows: Sequence[Row]) -> Verdict:
    checks = [Check(row["check"], row["outcome"], row["finding"], row["detail"] or "") for row in rows]
    return Verdict(period, rows[0]["verdict"], checks)
