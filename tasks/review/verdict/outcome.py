"""A check, a period's verdict, and both as rows of the table `checks`."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import pyarrow as pa

from ....config.calendar import Calendar
from ....config.text import printable
from ...tables.checks import CHECKS

READY = "Ready to publish"
Row = dict[str, Any]


class Topic(StrEnum):
    """What a check is about. Stores hold these values, so they never change."""

    RESPONSE = "Response"
    MOVEMENT = "Movement"
    GUESSES = "Guesses"
    LARGE_ERRORS = "Large errors"
    UNITS = "Units"
    REVISIONS = "Revisions"
    OPEN_DOUBTS = "Open doubts"
    ANALYSTS_VALUES = "Analysts' values"
    INPUTS = "Inputs"
    PRECISION = "Precision"
    COMPLETENESS = "Completeness"
    MODEL = "Model"


class Outcome(StrEnum):
    """From the best to the worst. Stores hold these values too."""

    PASS = "pass"
    ACCEPTED = "accepted"
    LOOK = "look"
    HOLD = "hold"

    @property
    def severity(self) -> int:
        return list(Outcome).index(self)


@dataclass(frozen=True)
class Check:
    topic: Topic
    outcome: Outcome
    finding: str
    """It names no unit and no total, so that Prefect may record it."""
    detail: str = ""

    @property
    def name(self) -> str:
        return self.topic.value

    @property
    def fails(self) -> bool:
        return self.outcome in (Outcome.LOOK, Outcome.HOLD)

    @property
    def listed(self) -> list[str]:
        """The lines of a detail that is a list."""
        return self.detail.split("\n") if self.topic is Topic.GUESSES and self.detail else []

    def lines(self) -> list[str]:
        first = f"{self.name}: {self.finding} {'' if self.listed else self.detail}".strip()
        return [printable(line) for line in (first, *(f"  {line}" for line in self.listed))]


@dataclass(frozen=True)
class Verdict:
    period: int
    headline: str
    checks: Sequence[Check]

    @property
    def outcome(self) -> Outcome:
        return worst_outcome(self.checks)

    @property
    def is_ready(self) -> bool:
        return self.outcome is Outcome.PASS

    def reasons(self) -> list[str]:
        return [line for check in self.checks if check.outcome is not Outcome.PASS for line in check.lines()]


def worst_outcome(checks: Iterable[Check]) -> Outcome:
    """An accepted check counts as passed."""
    failures = [check.outcome for check in checks if check.fails]
    return max(failures, key=lambda outcome: outcome.severity, default=Outcome.PASS)


def graded(topic: Topic, fails: object, finding: str, detail: str = "") -> Check:
    return Check(topic, Outcome.LOOK if fails else Outcome.PASS, finding, detail)


def checks_table(verdicts: Sequence[Verdict], calendar: Calendar) -> pa.Table:
    rows = [
        {
            "period": calendar.first_day(verdict.period),
            "verdict": verdict.headline,
            "check": check.topic.value,
            "outcome": check.outcome.value,
            "finding": check.finding,
            "detail": check.detail or None,
        }
        for verdict in verdicts
        for check in verdict.checks
    ]
    return pa.Table.from_pylist(rows, CHECKS)


def stored_verdict(period: int, rows: Sequence[Row]) -> Verdict:
    checks = [
        Check(Topic(row["check"]), Outcome(row["outcome"]), row["finding"], row["detail"] or "")
        for row in rows
    ]
    return Verdict(period, rows[0]["verdict"], checks)
