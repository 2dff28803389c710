"""The record of a run, kept as `run.json`, and which run holds each month."""

from collections.abc import Collection, Sequence
from datetime import UTC, datetime
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainSerializer

from ...config.months import month_text, parse_month


def _month(given: Any) -> Any:
    return parse_month(given, "month") if isinstance(given, str) else given


Month = Annotated[int, BeforeValidator(_month), PlainSerializer(month_text, when_used="json")]
"""A month's number in memory, and YYYY-MM in the file."""


class InputFile(BaseModel):
    model_config = ConfigDict(frozen=True)

    role: Literal["returns", "register", "overrides"]
    name: str
    sha256: str
    size: int


class Run(BaseModel):
    """Unknown keys are ignored, so a later version can add some without raising the store's format."""

    model_config = ConfigDict(frozen=True)

    number: int
    id: str
    command: str
    period: Month
    """The month that was asked for."""
    first: Month | None
    """The run holds the cells of `first` to `latest`; None when it only kept inputs for other months."""
    latest: Month
    """The store's latest published month."""
    start: Month
    """The store's first month after the start-up history."""
    open_from: Month
    """Earlier months were frozen when the run had finished."""
    forced: bool = False
    """A month passed the gate's limit, and was published all the same."""
    files: tuple[InputFile, ...] = ()
    returns: dict[Month, int] = {}
    """How many new or revised returns it kept, by month."""
    overrides: dict[Month, int] = {}
    register_changed: bool = False
    survey_changed: bool = False
    """In a way that changes figures."""
    parts: dict[str, int] = {}
    """How many Parquet files it wrote for each table, so that a lost one is noticed."""
    notes: tuple[str, ...] = ()
    version: str
    user: str
    started: datetime
    finished: datetime
    seconds: dict[str, float] = {}
    flow_run: str | None = None

    @property
    def months(self) -> range:
        return range(0) if self.first is None else range(self.first, self.latest + 1)

    def line(self) -> str:
        """For a list of runs."""
        added = {"returns": self.returns, "overrides": self.overrides}
        marks = {"register": self.register_changed, "survey file": self.survey_changed}
        facts = [
            f"computed {span_text(self.months) if self.months else 'nothing'}",
            *(f"{name}: {sum(counts.values()):,}" for name, counts in added.items() if counts),
            *(f"new {name}" for name, changed in marks.items() if changed),
            *(["FORCED past the gate"] if self.forced else []),
        ]
        when = f"{self.finished.astimezone(UTC):%Y-%m-%d %H:%M} UTC"
        asked = f"{self.command:<8} {month_text(self.period)}"
        return f"Run {self.number:<3} {when}  {self.user}  {asked}  {'; '.join(facts)}"


def span_text(months: Collection[int]) -> str:
    first, last = month_text(min(months)), month_text(max(months))
    return first if first == last else f"{first} to {last}"


def holders(runs: Sequence[Run]) -> dict[int, int]:
    """For each published month, in order, the number of the run that computed it last."""
    return dict(sorted({month: run.number for run in runs for month in run.months}.items()))
