"""The record of a run, kept as `run.json`, and which run holds each period."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, field_serializer

from ...config.calendar import CALENDARS, Calendar, read_period


def _period(given: Any) -> Any:
    found = read_period(given) if isinstance(given, str) else None
    return found[1] if found else given


Period = Annotated[int, BeforeValidator(_period)]
"""A period's number in memory, and its label in the file."""


class InputFile(BaseModel):
    model_config = ConfigDict(frozen=True)

    role: Literal["returns", "register", "overrides"]
    name: str
    sha256: str
    size: int


class Run(BaseModel):
    """Unknown keys are ignored, so a later version can add some without raising the store's format."""

    model_config = ConfigDict(frozen=True)

    format: int = 1
    """Of its files. A store keeps each run in the format in which it was written."""
    number: int
    id: str
    command: str
    frequency: str = "monthly"
    period: Period
    """The period that was asked for."""
    first: Period | None
    """The run holds the cells of `first` to `latest`; None when it only kept inputs for other periods."""
    latest: Period
    """The store's latest published period."""
    start: Period
    """The store's first period after the start-up history."""
    open_from: Period
    """Earlier periods were frozen when the run had finished."""
    forced: bool = False
    """A period passed the gate's limit, and was published all the same."""
    files: tuple[InputFile, ...] = ()
    returns: dict[Period, int] = {}
    """How many new or revised returns it kept, by period."""
    overrides: dict[Period, int] = {}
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

    @field_serializer("period", "first", "latest", "start", "open_from", when_used="json-unless-none")
    def _label(self, period: int) -> str:
        return self.calendar.label(period)

    @field_serializer("returns", "overrides", when_used="json")
    def _by_label(self, counts: dict[int, int]) -> dict[str, int]:
        return {self.calendar.label(period): count for period, count in counts.items()}

    @property
    def calendar(self) -> Calendar:
        return CALENDARS[self.frequency]

    @property
    def periods(self) -> range:
        return range(0) if self.first is None else range(self.first, self.latest + 1)

    def line(self) -> str:
        """For a list of runs."""
        added = {"returns": self.returns, "overrides": self.overrides}
        marks = {"register": self.register_changed, "survey file": self.survey_changed}
        facts = [
            f"computed {self.calendar.range_label(self.periods) if self.periods else 'nothing'}",
            *(f"{name}: {sum(counts.values()):,}" for name, counts in added.items() if counts),
            *(f"new {name}" for name, changed in marks.items() if changed),
            *(["FORCED past the gate"] if self.forced else []),
        ]
        when = f"{self.finished.astimezone(UTC):%Y-%m-%d %H:%M} UTC"
        asked = f"{self.command:<8} {self.calendar.label(self.period)}"
        return f"Run {self.number:<3} {when}  {self.user}  {asked}  {'; '.join(facts)}"


def holders(runs: Sequence[Run]) -> dict[int, int]:
    """For each published period, in order, the number of the run that computed it last."""
    return dict(sorted({period: run.number for run in runs for period in run.periods}.items()))
