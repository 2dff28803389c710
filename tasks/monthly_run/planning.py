"""Which months a request computes, and in how many runs.

A month is computed from whatever had arrived by the run that holds it. So it is out of date exactly when a
later run brought something for it, and that is all the runs' records need to tell.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ...config.errors import InputError
from ...config.months import month_text
from ..store import Run
from ..store.runs import holders, span_text
from .request import Request

_YEAR = 12
_MOST_STEPS = 10  # each costs a round of tasks, and an interruption loses at most one


@dataclass(frozen=True)
class News:
    """What a request brings that the store does not have."""

    returns: Mapping[int, int]
    """How many, by month."""
    overrides: Mapping[int, int]
    register: bool
    survey: bool

    def __bool__(self) -> bool:
        return bool(self.returns or self.overrides or self.register or self.survey)


@dataclass(frozen=True)
class Step:
    """One run to be added to the store."""

    months: range
    """Those that it computes, up to the store's latest; empty if it only keeps what arrived."""
    start: int
    """The first month after the start-up history."""
    final: bool

    @property
    def latest(self) -> int:
        return self.months.stop - 1


def plan(runs: Sequence[Run], news: News, request: Request, window: int, version: str) -> list[Step]:
    """No steps means that the request changes nothing."""
    asked, reopened = request.months, request.reopen_from
    if not runs:
        earliest = min(news.returns)
        _check_reaches(asked, earliest)
        start = max(asked.start, earliest)
        return _steps(earliest, start, start, asked.stop)

    last, held = runs[-1], holders(runs)
    stop = max(asked.stop, last.latest + 1)
    # As month-by-month runs would have it: the window is that of the first new month.
    open_from = min(last.latest + 1, stop - 1) - window
    stale = {month for month in (*waiting(runs, news), *_outdated(runs, news, held)) if month <= last.latest}
    if reopened is not None:
        open_from = min(open_from, reopened)
        stale |= {m for m, run in held.items() if m >= reopened and runs[run - 1].version != version}
    first = min((month for month in stale if month >= open_from), default=last.latest + 1)
    start = last.start
    if request.first is not None and asked.start >= open_from:  # a backfill's months are no start-up history
        start = min(start, max(asked.start, min(first, *held)))
        first = min(first, start) if start < last.start else first
    if first < last.start:  # start-up months are filled from each other
        first = min(first, max(open_from, min(held)))
    _check_reaches(asked, min(first, *held))
    if first == stop and not news:
        return []
    return _steps(first, start, last.latest + 1, stop)


def waiting(runs: Sequence[Run], news: News | None = None, kind: str | None = None) -> Counter[int]:
    """How many returns and overrides, or those of one `kind`, each month has that it has not used."""
    held, counts = holders(runs), Counter[int]()
    for name in [kind] if kind else ["returns", "overrides"]:
        for run in runs:
            counts.update({m: n for m, n in getattr(run, name).items() if run.number > held.get(m, 0)})
        counts.update(getattr(news, name, {}))
    return counts


def waiting_notes(runs: Sequence[Run]) -> list[str]:
    notes = []
    for kind in ("returns", "overrides"):
        counts = waiting(runs, kind=kind)
        frozen = {month: count for month, count in counts.items() if month <= runs[-1].latest}
        if frozen:
            notes.append(
                f"{kind.capitalize()} for frozen months, kept but not used: {sum(frozen.values()):,} "
                f"({span_text(frozen)}). Add --reopen {month_text(min(frozen))} to use them."
            )
        if ahead := {month: count for month, count in counts.items() if month not in frozen}:
            notes.append(
                f"{kind.capitalize()} for later months, kept until those are run: {sum(ahead.values()):,} "
                f"({span_text(ahead)})."
            )
    return notes


def _outdated(runs: Sequence[Run], news: News, held: Mapping[int, int]) -> list[int]:
    """The months that were computed under another register or survey file."""
    changed = max((run.number for run in runs if run.register_changed or run.survey_changed), default=0)
    return [month for month, run in held.items() if news.register or news.survey or run < changed]


def _steps(first: int, start: int, new: int, stop: int) -> list[Step]:
    """Months from `new` on are cut into runs of a year or more, so that a backfill can resume."""
    length = max(_YEAR, -((new - stop) // _MOST_STEPS))
    ends = [*range(new + length, stop, length), stop]
    return [Step(range(a, b), start, b == stop) for a, b in zip([first, *ends], ends, strict=False)]


def _check_reaches(asked: range, earliest: int) -> None:
    if asked[-1] < earliest:
        raise InputError(
            f"{month_text(asked[-1])} is before the survey's first month, {month_text(earliest)}. "
            "Ask for that month or a later one."
        )
