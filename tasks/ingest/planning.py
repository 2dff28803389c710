"""Which periods a request computes, and in how many runs.

A period is computed from whatever had arrived by the run that holds it. So it is out of date exactly when a
later run brought something for it, and that is all the runs' records need to tell.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import ceil

from ...config.calendar import Calendar
from ...config.errors import InputError
from ...config.survey import Survey
from ..store import Run
from ..store.runs import holders
from .request import Request

_MOST_STEPS = 10  # each costs a round of tasks, and an interruption loses at most one


@dataclass(frozen=True)
class News:
    """What a request brings that the store does not have."""

    returns: Mapping[int, int]
    """How many, by period."""
    overrides: Mapping[int, int]
    register: bool
    survey: bool
    reach: int = 0
    """How many periods back a new return or override can bear on."""
    lasting: bool = False
    """An override may hold from its period on."""

    def __bool__(self) -> bool:
        return bool(self.returns or self.overrides or self.register or self.survey)


@dataclass(frozen=True)
class Step:
    """One run to be added to the store."""

    periods: range
    """Those that it computes, up to the store's latest; empty if it only keeps what arrived."""
    start: int
    """The first period after the start-up history."""
    final: bool

    @property
    def latest(self) -> int:
        return self.periods.stop - 1


def plan(runs: Sequence[Run], news: News, request: Request, survey: Survey, version: str) -> list[Step]:
    """No steps means that the request changes nothing."""
    calendar, window = survey.calendar, survey.production.revision_window
    asked, reopened = request.periods(calendar), request.reopen_from(calendar)
    if not runs:
        earliest = min(news.returns)
        _check_reaches(calendar, asked, earliest)
        start = max(asked.start, earliest)
        return _steps(calendar, earliest, start, start, asked.stop)

    last, held = runs[-1], holders(runs)
    stop = max(asked.stop, last.latest + 1)
    # As period-by-period runs would have it: the window is that of the first new period.
    open_from = min(last.latest + 1, stop - 1) - window
    stale = {
        period for period in (*waiting(runs, news), *_outdated(runs, news, held)) if period <= last.latest
    }
    arrived = [*news.returns, *news.overrides]
    stale |= {period - back for period in arrived for back in range(1, news.reach) if period - back in held}
    if news.lasting:
        stale |= {period for period in held if period >= min(news.overrides)}
    if reopened is not None:
        open_from = min(open_from, reopened)
        stale |= {m for m, run in held.items() if m >= reopened and runs[run - 1].version != version}
    first = min((period for period in stale if period >= open_from), default=last.latest + 1)
    start = last.start
    if request.first is not None and asked.start >= open_from:  # a backfill's periods are no start-up history
        start = min(start, max(asked.start, min(first, *held)))
        first = min(first, start) if start < last.start else first
    if first < last.start:  # start-up periods are filled from each other
        first = min(first, max(open_from, min(held)))
    _check_reaches(calendar, asked, min(first, *held))
    if first == stop and not news:
        return []
    return _steps(calendar, first, start, last.latest + 1, stop)


def waiting(runs: Sequence[Run], news: News | None = None, kind: str | None = None) -> Counter[int]:
    """How many returns and overrides, or those of one `kind`, each period has that it has not used."""
    held, counts = holders(runs), Counter[int]()
    for name in [kind] if kind else ["returns", "overrides"]:
        for run in runs:
            counts.update({m: n for m, n in getattr(run, name).items() if run.number > held.get(m, 0)})
        counts.update(getattr(news, name, {}))
    return counts


def waiting_notes(runs: Sequence[Run]) -> list[str]:
    notes, calendar = [], runs[-1].calendar
    for kind in ("returns", "overrides"):
        counts = waiting(runs, kind=kind)
        frozen = {period: count for period, count in counts.items() if period <= runs[-1].latest}
        if frozen:
            notes.append(
                f"{kind.capitalize()} for frozen months, kept but not used: {sum(frozen.values()):,} "
                f"({calendar.range_label(frozen)}). Add --reopen {calendar.label(min(frozen))} to use them."
            )
        if ahead := {period: count for period, count in counts.items() if period not in frozen}:
            notes.append(
                f"{kind.capitalize()} for later months, kept until those are run: {sum(ahead.values()):,} "
                f"({calendar.range_label(ahead)})."
            )
    return notes


def _outdated(runs: Sequence[Run], news: News, held: Mapping[int, int]) -> list[int]:
    """The periods that were computed under another register or survey file."""
    changed = max((run.number for run in runs if run.register_changed or run.survey_changed), default=0)
    return [period for period, run in held.items() if news.register or news.survey or run < changed]


def _steps(calendar: Calendar, first: int, start: int, new: int, stop: int) -> list[Step]:
    """Periods from `new` on are cut into runs of a year or more, so that a backfill can resume."""
    length = max(calendar.per_year, ceil((stop - new) / _MOST_STEPS))
    ends = [*range(new + length, stop, length), stop]
    return [Step(range(a, b), start, b == stop) for a, b in zip([first, *ends], ends, strict=False)]


def _check_reaches(calendar: Calendar, asked: range, earliest: int) -> None:
    if asked[-1] < earliest:
        raise InputError(
            f"{calendar.label(asked[-1])} is before the survey's first month, {calendar.label(earliest)}. "
            "Ask for that month or a later one."
        )
