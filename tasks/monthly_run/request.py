"""What the operator asked for."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path

from ...config.errors import InputError
from ...config.months import parse_month


@dataclass(frozen=True)
class Request:
    """Only paths, months and switches, so that Prefect may record it."""

    survey: str | Path
    store: str | Path
    period: str
    """The month to run, or the last month of a backfill."""
    files: Sequence[str | Path] = ()
    _: KW_ONLY
    first: str | None = None
    """The first month of a backfill."""
    inbox: str | Path | None = None
    overrides: Sequence[str | Path] = ()
    register: str | Path | None = None
    reopen: str | None = None
    force: bool = False
    accept_survey: bool = False
    workers: int | None = None

    @property
    def command(self) -> str:
        return "run" if self.first is None else "backfill"

    @property
    def months(self) -> range:
        if self.first is None:
            month = parse_month(self.period, "--period")
            return range(month, month + 1)
        months = range(parse_month(self.first, "--from"), parse_month(self.period, "--to") + 1)
        if not months:
            raise InputError(f"--to {self.period} is before --from {self.first}. Swap them.")
        return months

    @property
    def reopen_from(self) -> int | None:
        return None if self.reopen is None else parse_month(self.reopen, "--reopen")
