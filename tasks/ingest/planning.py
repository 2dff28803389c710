"""Which periods a request computes, and in how many runs.

A period is computed from whatever had arrived by the run that holds it. So it is out of date exactly when a
later run brought something for it, and that is all the runs' records need to tell.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import ceil

from ...config.calendar import Calendar
from ...config.errors import InputError
from ...config.survey import Survey
from ..store import Run
from ..store.runs import holders, retracted_files
from .request import Request

_MOST_STEPS = 10  # each costs a round of tasks, and an interruption loses at most one
_WAITING = {"returns": "Returns", "auxiliary": "Auxiliary values", "overrides": "Overrides"}


@dataclass(frozen=True)
class News:
    """What a request brings that the store does not have."""

    returns: Mapping[int, int]
    """How many, by period."""
    overrides: Mapping[int, int]
    register: bool
    survey: bool
    auxiliary: Mapping[int, int] = field(default_factory=dict)
    reach: int = 0
    """How many periods back a new return or override can bear on."""
    lasting: bool = False
    """An override may hold from its period on."""
    register_from: int | None = None
    taken_back: frozenset[int] = frozenset()
    """The periods of input that is retracted or void. They are recomputed even if they are frozen."""
    latest: int | None = None
    """Set if a retraction leaves the last periods with no returns, so that they are withdrawn."""
    recorded: bool = False
    """A retraction, or an acceptance of the totals, is to be recorded whatever else it changes."""

    def __bool__(self) -> bool:
        return bool(
            self.returns or self.auxiliary or self.overrides or self.register or self.survey or self.recorded
        )


@dataclass(frozen=True)
class Step:
    """One run to be added to the store."""

    periods: range
    """Those that it computes, up to the store's latest; empty if it only keeps what arrived."""
    start: int
    """The first period after the start-up history."""
    final: bool
    inputs_from: int | None = None
    """Set if earlier periods are recomputed too, but from the input that they had."""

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

    last, held = runs[-1], holders(runs, inputs=True)
    if news.latest is not None:
        last, asked = last.model_copy(update={"latest": news.latest}), range(news.latest, news.latest + 1)
    stop = max(asked.stop, last.latest + 1)
    # As period-by-period runs would have it: the window is that of the first new period.
    open_from = min(last.latest + 1, stop - 1) - window
    stale = {
        period for period in (*waiting(runs, news), *_outdated(runs, news, held)) if period <= last.latest
    }
    arrived = [*news.returns, *news.overrides]
    stale |= {period - back for period in arrived for back in range(1, news.reach) if period - back in held}
    if news.recorded:
        stale.add(last.latest)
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
    taken_back = min(news.taken_back, default=stop) - news.reach
    if taken_back >= first:
        return _steps(calendar, first, start, last.latest + 1, stop)
    earliest = min(held) if taken_back < start else taken_back
    step, *later = _steps(calendar, min(earliest, first), start, last.latest + 1, stop)
    inputs_from = min(first, max(open_from, step.periods.start))
    return [replace(step, inputs_from=inputs_from if inputs_from > step.periods.start else None), *later]


def waiting(runs: Sequence[Run], news: News | None = None, kind: str | None = None) -> Counter[int]:
    """How many returns, auxiliary values and overrides, or those of one `kind`, each period
    has that it has not used."""
    held, counts, retracted = holders(runs, inputs=True), Counter[int](), retracted_files(runs)
    for name in [kind] if kind else _WAITING:
        kept = returns_kept(runs) if name == "returns" else {run.number: getattr(run, name) for run in runs}
        for run in runs:
            files = [(run.number, file.sha256) for file in run.files if file.role == name]
            if name == "returns" or not retracted.issuperset(files):
                counts.update({p: n for p, n in kept[run.number].items() if run.number > held.get(p, 0)})
        counts.update(getattr(news, name, {}))
    return counts


def returns_kept(
    runs: Sequence[Run], restated: Mapping[int, Mapping[int, int]] | None = None
) -> dict[int, Counter[int]]:
    """By run and period, how many of its returns have not been taken back."""
    kept = defaultdict(Counter[int], {run.number: Counter(run.returns) for run in runs})
    for changes in (*(run.restated for run in runs), restated or {}):
        for number, by_period in changes.items():
            kept[number].update(by_period)
    return {number: +counts for number, counts in kept.items()}


def waiting_notes(runs: Sequence[Run]) -> list[str]:
    notes, calendar = [], runs[-1].calendar
    for kind, noun in _WAITING.items():
        counts = waiting(runs, kind=kind)
        frozen = {period: count for period, count in counts.items() if period <= runs[-1].latest}
        if frozen:
            notes.append(
                f"{noun} for frozen {calendar.noun}s, kept but not used: {sum(frozen.values()):,} "
                f"({calendar.range_label(frozen)}). Add --reopen {calendar.label(min(frozen))} to use them."
            )
        if ahead := {period: count for period, count in counts.items() if period not in frozen}:
            notes.append(
                f"{noun} for later {calendar.noun}s, kept until those are run: {sum(ahead.values()):,} "
                f"({calendar.range_label(ahead)})."
            )
    return notes


def _outdated(runs: Sequence[Run], news: News, held: Mapping[int, int]) -> list[int]:
    """The periods that were computed under another register or survey file."""
    changes = [(run.number, run.register_from) for run in runs if run.register_changed]
    changes += [(run.number, None) for run in runs if run.survey_changed]
    changes += [(len(runs) + 1, news.register_from)] * news.register + [(len(runs) + 1, None)] * news.survey
    return [
        period
        for period, run in held.items()
        if any(run < changed and (since is None or period >= since) for changed, since in changes)
    ]


def _steps(calendar: Calendar, first: int, start: int, new: int, stop: int) -> list[Step]:
    """Periods from `new` on are cut into runs of a year or more, so that a backfill can resume."""
    length = max(calendar.per_year, ceil((stop - new) / _MOST_STEPS))
    ends = [*range(new + length, stop, length), stop]
    return [Step(range(a, b), start, b == stop) for a, b in zip([first, *ends], ends, strict=False)]


def _check_reaches(calendar: Calendar, asked: range, earliest: int) -> None:
    if asked[-1] < earliest:
        raise InputError(
            f"{calendar.label(asked[-1])} is before the survey's first {calendar.noun}, "
            f"{calendar.label(earliest)}. Ask for that {calendar.noun} or a later one."
        )
