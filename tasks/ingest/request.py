"""What the operator asked for."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path

from ...config.calendar import Calendar
from ...config.errors import InputError


@dataclass(frozen=True)
class Retract:
    run: int
    who: str
    why: str
    file: str | None = None


@dataclass(frozen=True)
class Request:
    """Only paths, periods and switches, so that Prefect may record it."""

    survey: str | Path
    store: str | Path
    period: str
    """The period to run, or the last period of a backfill; for a retraction, the latest."""
    files: Sequence[str | Path] = ()
    _: KW_ONLY
    first: str | None = None
    """The first period of a backfill."""
    inbox: str | Path | None = None
    overrides: Sequence[str | Path] = ()
    register: str | Path | None = None
    register_from: str | None = None
    reopen: str | None = None
    force: bool = False
    accept_survey: bool = False
    accept_totals: str | None = None
    workers: int | None = None
    retract: Retract | None = None
    dry_run: bool = False

    @property
    def command(self) -> str:
        return "retract" if self.retract else "run" if self.first is None else "backfill"

    def periods(self, calendar: Calendar) -> range:
        if self.first is None:
            period = calendar.parse(self.period, "--period")
            return range(period, period + 1)
        periods = range(calendar.parse(self.first, "--from"), calendar.parse(self.period, "--to") + 1)
        if not periods:
            raise InputError(f"--to {self.period} is before --from {self.first}. Swap them.")
        return periods

    def reopen_from(self, calendar: Calendar) -> int | None:
        return None if self.reopen is None else calendar.parse(self.reopen, "--reopen")
