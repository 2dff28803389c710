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

Role = Literal["returns", "auxiliary", "register", "overrides"]


class InputFile(BaseModel):
    model_config = ConfigDict(frozen=True)

    role: Role
    name: str
    sha256: str
    size: int


class Retraction(BaseModel):
    """Input that a run takes back."""

    model_config = ConfigDict(frozen=True)

    run: int
    files: tuple[tuple[int, str], ...]
    """Each as the number of a run that read it, and its checksum."""
    whole: bool
    """All of that run's input; if it was itself a retraction, that is undone."""
    who: str
    why: str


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
    inputs_from: Period | None = None
    """Set if it recomputed earlier periods than this, which are frozen, from the input that they had."""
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
    auxiliary: dict[Period, int] = {}
    overrides: dict[Period, int] = {}
    register_changed: bool = False
    survey_changed: bool = False
    """In a way that changes figures."""
    register_from: Period | None = None
    retraction: Retraction | None = None
    restated: dict[int, dict[Period, int]] = {}
    """How the `returns` of earlier runs change, now that some input is taken back."""
    asked_from: dict[str, Period] = {}
    """The first period of each variable that was added to the survey without one."""
    totals_accepted: str | None = None
    """Why the movements of the totals up to `latest` are real."""
    parts: dict[str, int] = {}
    """How many Parquet files it wrote for each table, so that a lost one is noticed."""
    notes: tuple[str, ...] = ()
    version: str
    user: str
    started: datetime
    finished: datetime
    seconds: dict[str, float] = {}
    flow_run: str | None = None

    @field_serializer(
        "period",
        "first",
        "latest",
        "start",
        "open_from",
        "inputs_from",
        "register_from",
        when_used="json-unless-none",
    )
    def _label(self, period: int) -> str:
        return self.calendar.label(period)

    @field_serializer("returns", "auxiliary", "overrides", when_used="json")
    def _by_label(self, counts: dict[int, int]) -> dict[str, int]:
        return {self.calendar.label(period): count for period, count in counts.items()}

    @field_serializer("restated", when_used="json")
    def _by_run(self, restated: dict[int, dict[int, int]]) -> dict[int, dict[str, int]]:
        return {run: self._by_label(counts) for run, counts in restated.items()}

    @field_serializer("asked_from", when_used="json")
    def _by_variable(self, periods: dict[str, int]) -> dict[str, str]:
        return {name: self._label(period) for name, period in periods.items()}

    @property
    def updated(self) -> range:
        """The periods for which it took up all that had arrived."""
        return self.periods if self.inputs_from is None else range(self.inputs_from, self.latest + 1)

    @property
    def calendar(self) -> Calendar:
        return CALENDARS[self.frequency]

    @property
    def periods(self) -> range:
        return range(0) if self.first is None else range(self.first, self.latest + 1)

    def line(self) -> str:
        """For a list of runs."""
        added = {"returns": self.returns, "auxiliary values": self.auxiliary, "overrides": self.overrides}
        marks = {"register": self.register_changed, "survey file": self.survey_changed}
        by = self.retraction
        what = by and f"{'run' if by.whole else 'a file of run'} {by.run}"
        facts = [
            f"computed {self.calendar.range_label(self.periods) if self.periods else 'nothing'}",
            *(f"{name}: {sum(counts.values()):,}" for name, counts in added.items() if counts),
            *(f"new {name}" for name, changed in marks.items() if changed),
            *([f'retracts {what} ({by.who}: "{by.why}")'] if by else []),
            *(["totals accepted"] if self.totals_accepted else []),
            *(["FORCED past the gate"] if self.forced else []),
        ]
        when = f"{self.finished.astimezone(UTC):%Y-%m-%d %H:%M} UTC"
        asked = f"{self.command:<8} {self.calendar.label(self.period)}"
        return f"Run {self.number:<3} {when}  {self.user}  {asked}  {'; '.join(facts)}"


def holders(runs: Sequence[Run], inputs: bool = False) -> dict[int, int]:
    """For each published period, in order, the number of the run that computed it last.

    With `inputs`, that of the last run whose input it has used. They differ after a retraction.
    """
    held: dict[int, int] = {}
    for run in runs:
        if run.retraction:  # it may have withdrawn the latest periods
            held = {period: number for period, number in held.items() if period <= run.latest}
        held |= dict.fromkeys(run.updated if inputs else run.periods, run.number)
    return dict(sorted(held.items()))


def retractions(runs: Sequence[Run], latest: Retraction | None = None) -> list[Retraction]:
    """Those that have not been retracted in turn. `latest` is one that is about to be made."""
    standing: list[Retraction] = []
    for number, retraction in [(0, latest), *((run.number, run.retraction) for run in reversed(runs))]:
        if retraction and not any(later.whole and later.run == number for later in standing):
            standing.append(retraction)
    return standing


def acceptances(runs: Sequence[Run], latest: Retraction | None = None) -> list[Run]:
    """The runs whose acceptance of the totals stands."""
    retracted = {retraction.run for retraction in retractions(runs, latest) if retraction.whole}
    return [run for run in runs if run.totals_accepted and run.number not in retracted]


def retracted_files(runs: Sequence[Run], latest: Retraction | None = None) -> set[tuple[int, str]]:
    """Each as a run's number and a checksum."""
    return {file for retraction in retractions(runs, latest) for file in retraction.files}
