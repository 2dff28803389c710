"""The end of a run: the report, and the summary for the operator."""

import math
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ...config.text import plural, printable
from ..ingest.job import Job
from ..ingest.planning import waiting_notes
from ..review.cell_notes import POINTED_OUT, cells_to_point_out, notes_on_cells
from ..review.counts import Counts, count
from ..review.guesses import awaiting_a_decision, note_on_other_periods
from ..review.overturned import notes_on_overturned, overturned_since
from ..review.review_list import review_period
from ..review.verdict import Verdict, periods_covered, verdicts_on
from ..review.vintage import Vintage, open_vintage
from ..review.wording import aligned, number, percent, records
from ..store import Run, Store, database, layout, writing
from ..store.errors import ShareableError
from ..store.views import period_number
from ..tables.naming import some_of

_MOST_CHANGES = 24
_REVIEW = "_review.html"


class NotReadyError(ShareableError):
    """With the summary, for a command to print."""

    def __init__(self, message: str, summary: "RunSummary | None" = None) -> None:
        super().__init__(message)
        self.summary = summary


@dataclass(frozen=True)
class RunSummary:
    store: Store
    runs: tuple[Run, ...]
    """Those that were added; none when nothing changed."""
    counts: Counts
    report: Path
    verdicts: tuple[Verdict, ...]
    """On the periods that were asked for, and on those that are published for the first time."""
    notes: tuple[str, ...]
    """For the operator alone: they may name units."""
    changes: tuple[str, ...] = ()
    """A table of the survey's totals before and after, for a dry run or a retraction."""
    dry_run: bool = False
    must_be_ready: bool = False

    @property
    def review_page(self) -> Path:
        return _review_page_beside(self.report)

    @property
    def worst(self) -> Verdict:
        """Of equals, the latest."""
        return max(self.verdicts, key=lambda each: (each.outcome.severity, each.period))

    @property
    def verdict(self) -> str:
        return self.worst.headline

    @property
    def verdict_line(self) -> str:
        calendar, line = self.store.calendar, f"Verdict: {self.verdict}"
        if len(self.verdicts) == 1 or self.worst.is_ready:
            return line
        failing = [calendar.label(each.period) for each in reversed(self.verdicts) if not each.is_ready]
        share = f"{len(failing):,} of {plural(len(self.verdicts), calendar.noun)}"
        return f"{line} ({calendar.label(self.worst.period)}). {share} did not pass: {some_of(failing)}"

    @property
    def headline(self) -> str:
        if not self.runs:
            return f"Nothing changed: the store is already up to date, as of run {self.store.run().number}."
        range_label = self.store.calendar.range_label
        first, last = self.runs[0].number, self.runs[-1].number
        runs = f"Run {last}" if first == last else f"Runs {first} to {last}"
        periods = [period for run in self.runs for period in run.periods]
        if not periods:
            return f"{runs} kept what arrived. No published figure changed."
        start, was = self.runs[-1].start, self.store.run(first - 1).latest if first > 1 else None
        if was is None:
            history = [period for period in periods if period < start]
            tail = f", with {range_label(history)} as start-up history" if history else ""
            return f"{runs} published {range_label(range(start, periods[-1] + 1))}{tail}."
        new = [period for period in periods if period > was]
        old = [period for period in periods if period <= was]
        done = [
            f"{verb} {range_label(part)}" for verb, part in (("published", new), ("revised", old)) if part
        ]
        if was > self.runs[-1].latest:
            done.append(f"withdrew {range_label(range(self.runs[-1].latest + 1, was + 1))}")
        if by := self.runs[0].retraction:
            done[0] = (
                f"retracted {'' if by.whole else 'a file of '}run {by.run}, "
                f"{'' if done[1:] else 'and '}{done[0]}"
            )
        return f"{runs} {' and '.join(done)}."

    def lines(self) -> list[str]:
        places = [f"Tables: {_shown(self.store.path / layout.DATABASE)}", f"Report: {_shown(self.report)}"]
        places.append(f"Review: {_shown(self.review_page)}")
        return [
            *(["Dry run: this is what would happen."] if self.dry_run else []),
            self.headline,
            *self.counts.lines(),
            *self.changes,
            *(f"Note: {printable(note)}" for note in self.notes),
            self.verdict_line,
            *(f"  {reason}" for reason in self.worst.reasons()),
            *(["Nothing was written to the store."] if self.dry_run else places),
        ]

    def insist_on_ready(self) -> None:
        """Fail if the survey file asks for that. The error's message may go to Prefect."""
        if self.must_be_ready and not self.worst.is_ready:
            findings = [f"{check.name}: {check.finding}" for check in self.worst.checks if check.fails]
            raise NotReadyError(
                f"{self.store.calendar.label(self.worst.period)} is not ready, and [production] has "
                f"require_ready. {self.verdict}. {' '.join(findings)} The run is in the store: see its "
                "report.",
                self,
            )


def report(job: Job) -> RunSummary:
    """Write the report and sum up. This also makes good what an interrupted run left undone."""
    store, added, request = job.store, job.added_runs, job.request
    calendar, last, page = store.calendar, store.run(), store.report_path(store.run())
    writing.clear_work(store.path)
    notes = [*(note for run in added for note in run.notes), *job.notes, *waiting_notes(store.runs())]
    if not request.dry_run:
        notes += [] if database.is_current(store) else writing.refresh_database(store)
        if not page.exists():
            _write_report(store, last.period, page)
        if not _review_page_beside(page).exists():
            _write_review_page(store, last.period, _review_page_beside(page))
    periods = range(max(job.asked.start, store.periods().start), job.asked.stop)
    if request.first is not None and periods.start < last.start:
        notes.append(
            f"{calendar.range_label(range(periods.start, min(periods.stop, last.start)))} stayed start-up "
            f"history. Add --reopen {request.first} to process those {calendar.noun}s in order."
        )
    before = last.number - len(added)
    first_new = store.run(before).latest + 1 if before else last.start
    with open_vintage(store, since=before if added and before else None) as vintage:
        query = "FROM totals WHERE level = 'survey' AND period >= ?"
        counts = count(vintage.table(query, calendar.first_day(periods.start)), calendar, periods)
        if computed := [period for run in added for period in run.periods if period >= last.start]:
            query = "FROM cells WHERE period >= ? AND list_contains(?, reason)"
            cells = vintage.table(query, calendar.first_day(min(computed)), POINTED_OUT)
            notes += notes_on_cells(cells_to_point_out(cells), calendar)
        judged = range(min(max(periods.start, last.start), first_new, periods[-1]), periods.stop)
        verdicts = verdicts_on(vintage, judged).verdicts
        notes += _notes_on_guesses(vintage, added, judged)
        changes = _changes(vintage, first_new) if added and (request.dry_run or request.retract) else ()
    must_be_ready = job.survey.production.require_ready and not (request.retract or request.dry_run)
    return RunSummary(
        store, added, counts, page, tuple(verdicts), tuple(notes), changes, request.dry_run, must_be_ready
    )


def _notes_on_guesses(vintage: Vintage, added: tuple[Run, ...], judged: range) -> list[str]:
    """In the periods that were computed, start-up history included."""
    first = min((run.periods.start for run in added if run.periods), default=None)
    if first is None:
        return []
    latest = vintage.run.latest
    notes = notes_on_overturned(overturned_since(vintage, first), vintage.calendar, latest)
    covered = periods_covered(vintage, judged)
    if first in covered and latest in covered:
        return notes
    guesses = awaiting_a_decision(vintage, range(first, latest + 1))
    unseen = [guess for guess in guesses if guess.period not in covered]
    return [*notes, *note_on_other_periods(unseen, vintage.survey)]


def _changes(vintage: Vintage, first_new: int) -> tuple[str, ...]:
    calendar = vintage.calendar
    totals = vintage.frame(
        f"""SELECT *, {period_number(calendar)} FROM (
            FROM total_revisions UNION ALL BY NAME FROM totals WHERE period >= ?)
        WHERE level = 'survey' ORDER BY period, variable""",
        calendar.first_day(first_new),
    )
    if totals.empty:
        return ("No total of the whole survey changes.",)
    rows = [
        [
            calendar.label(row["period_number"]),
            printable(row["variable"]),
            *(number(row[name]) for name in ("value_before", "value")),
            percent(row["change"] / (row["value_before"] or math.nan), signed=True),
        ]
        for row in records(totals.tail(_MOST_CHANGES))
    ]
    lines = aligned([[calendar.noun, "total", "before", "after", "change"], *rows], "<<>>>")
    more = [f"  and {len(totals) - len(rows):,} earlier totals"] * (len(totals) > len(rows))
    return (*(f"  {line}" for line in lines), *more)


def _write_report(store: Store, period: int, path: Path) -> None:
    from ..review.report import write_report

    draft = writing.new_work_folder(store.path) / path.name
    write_report(store, period, draft)
    path.parent.mkdir(exist_ok=True)
    draft.replace(path)


def _review_page_beside(report: Path) -> Path:
    return report.with_name(report.stem + _REVIEW)


def _write_review_page(store: Store, period: int, path: Path) -> None:
    """Only the latest is kept: it is large, and `review --as-of` makes any other again."""
    from ..review.page import write_page

    with open_vintage(store) as vintage:
        write_page(vintage, review_period(vintage, period), period, path)
    for earlier in set(path.parent.glob(f"*_run*{_REVIEW}")) - {path}:
        with suppress(OSError):  # it is open elsewhere, and the next run tries again
            earlier.unlink()


def _shown(path: Path) -> Path:
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
