"""The end of a run: the report, and the summary for the operator."""

from dataclasses import dataclass
from pathlib import Path

from ...config.text import printable
from ..ingest.job import Job
from ..ingest.planning import waiting_notes
from ..review.cell_notes import POINTED_OUT, cells_to_point_out, notes_on_cells
from ..review.counts import Counts, count
from ..store import Run, Store, database, layout, writing
from ..store.views import connect


@dataclass(frozen=True)
class RunSummary:
    store: Store
    runs: tuple[Run, ...]
    """Those that were added; none when nothing changed."""
    counts: Counts
    report: Path
    verdict: str | None
    """The report's headline, if it has just been written."""
    notes: tuple[str, ...]
    """For the operator alone: they may name units."""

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
        new, old = (
            [period for period in periods if period > was],
            [period for period in periods if period <= was],
        )
        done = [
            f"{verb} {range_label(part)}" for verb, part in (("published", new), ("revised", old)) if part
        ]
        return f"{runs} {' and '.join(done)}."

    def lines(self) -> list[str]:
        return [
            self.headline,
            *self.counts.lines(),
            *(f"Note: {printable(note)}" for note in self.notes),
            f"Tables: {_shown(self.store.path / layout.DATABASE)}",
            f"Report: {_shown(self.report)}" + (f" ({self.verdict})" if self.verdict else ""),
        ]


def report(job: Job) -> RunSummary:
    """Write the report and sum up. This also makes good what an interrupted run left undone."""
    store, added, first_asked = job.store, job.added_runs, job.request.first
    calendar, range_label = store.calendar, store.calendar.range_label
    writing.clear_work(store.path)
    notes = [*(note for run in added for note in run.notes), *job.notes, *waiting_notes(store.runs())]
    if not database.is_current(store):
        notes += writing.refresh_database(store)
    last, periods = store.run(), range(max(job.asked.start, store.periods().start), job.asked.stop)
    page = store.report_path(last)
    verdict = None if page.exists() else _write_report(store, last.period, page)
    if first_asked is not None and periods.start < last.start:
        notes.append(
            f"{range_label(range(periods.start, min(periods.stop, last.start)))} stayed start-up history. "
            f"Add --reopen {first_asked} to process those {calendar.noun}s in order."
        )
    with connect(store) as connection:
        query = "FROM totals WHERE level = 'survey' AND period >= ?"
        totals = connection.sql(query, params=[calendar.first_day(periods.start)]).to_arrow_table()
        if computed := [period for run in added for period in run.periods if period >= last.start]:
            query = "FROM cells WHERE period >= ? AND list_contains(?, reason)"
            cells = connection.sql(query, params=[calendar.first_day(min(computed)), POINTED_OUT])
            notes += notes_on_cells(cells_to_point_out(cells.to_arrow_table()), calendar)
    return RunSummary(store, added, count(totals, calendar, periods), page, verdict, tuple(notes))


def _write_report(store: Store, period: int, path: Path) -> str:
    from ..review.report import write_report

    draft = writing.new_work_folder(store.path) / path.name
    verdict = write_report(store, period, draft)
    path.parent.mkdir(exist_ok=True)
    draft.replace(path)
    return verdict


def _shown(path: Path) -> Path:
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
