"""The end of a run: the report, and the summary for the operator."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ...config.months import first_day
from ...config.text import printable
from ..results.summary import Counts, count
from ..store import Run, Store, database, layout, writing
from ..store.runs import span_text
from .planning import waiting_notes
from .request import Request


@dataclass(frozen=True)
class Outcome:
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
        first, last = self.runs[0].number, self.runs[-1].number
        runs = f"Run {last}" if first == last else f"Runs {first} to {last}"
        months = [month for run in self.runs for month in run.months]
        if not months:
            return f"{runs} kept what arrived. No published figure changed."
        start, was = self.runs[-1].start, self.store.run(first - 1).latest if first > 1 else None
        if was is None:
            history = [month for month in months if month < start]
            tail = f", with {span_text(history)} as start-up history" if history else ""
            return f"{runs} published {span_text(range(start, months[-1] + 1))}{tail}."
        new, old = [month for month in months if month > was], [month for month in months if month <= was]
        done = [f"{verb} {span_text(part)}" for verb, part in (("published", new), ("revised", old)) if part]
        return f"{runs} {' and '.join(done)}."

    def lines(self) -> list[str]:
        return [
            self.headline,
            *self.counts.lines(),
            *(f"Note: {printable(note)}" for note in self.notes),
            f"Tables: {_shown(self.store.path / layout.DATABASE)}",
            f"Report: {_shown(self.report)}" + (f" ({self.verdict})" if self.verdict else ""),
        ]


def conclude(store: Store, added: tuple[Run, ...], request: Request, notes: Sequence[str]) -> Outcome:
    """Write the report and sum up. This also makes good what an interrupted run left undone."""
    writing.clear_work(store.path)
    notes = [*(note for run in added for note in run.notes), *notes, *waiting_notes(store.runs())]
    if not database.is_current(store):
        notes += writing.refresh_database(store)
    last, months = store.run(), range(max(request.months.start, store.months().start), request.months.stop)
    report = store.report_path(last)
    verdict = None if report.exists() else _write_report(store, last.period, report)
    if request.first is not None and months.start < last.start:
        notes.append(
            f"{span_text(range(months.start, min(months.stop, last.start)))} stayed start-up history. "
            f"Add --reopen {request.first} to process those months in order."
        )
    with store.connect() as connection:
        query = "FROM totals WHERE level = 'survey' AND period >= ?"
        totals = connection.sql(query, params=[first_day(months.start)]).to_arrow_table()
    return Outcome(store, added, count(totals, months), report, verdict, tuple(notes))


def _write_report(store: Store, month: int, path: Path) -> str:
    from ..report import write_report

    draft = writing.new_work_folder(store.path) / path.name
    verdict = write_report(store, month, draft)
    path.parent.mkdir(exist_ok=True)
    draft.replace(path)
    return verdict


def _shown(path: Path) -> Path:
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
