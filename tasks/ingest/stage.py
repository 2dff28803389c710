"""The stage itself: draft a run that holds the new inputs, and lay out the work on it."""

from pathlib import Path

from ..store import Store, checkpoint, layout, writing
from ..store.parts import part_path, read_part
from ..store.returns import write_returns
from ..tables.overrides import overrides_table
from ..tables.parquet import write_parquet
from ..work.blocks import reach
from ..work.folder import Plan, Source, WorkFolder
from ..work.sharding import cut_shards
from .job import Job
from .planning import Step


def ingest(job: Job, step: Step) -> Path:
    """Gives the work folder."""
    with job.timed("ingest"):
        work = WorkFolder(writing.new_work_folder(job.store.path))
        _write_inputs(job, work.draft)
        if step.periods:
            _lay_out(job, step, work)
    job.delivery.returns = None  # they may be many, and are on disk now
    return work.folder


def _write_inputs(job: Job, draft: Path) -> None:
    delivery, number = job.delivery, len(job.store.runs()) + 1
    draft.mkdir()
    (draft / layout.SURVEY).write_bytes(job.survey_text.encode())
    if delivery.returns is not None:
        write_returns(part_path(draft, "returns"), delivery.returns, job.survey, number)
    if delivery.new_series.num_rows:
        write_parquet(part_path(draft, "series"), [delivery.new_series])
    if delivery.overrides:
        overrides = overrides_table(delivery.overrides, job.survey.calendar, number)
        write_parquet(part_path(draft, "overrides"), [overrides])
    if delivery.register is not None:
        write_parquet(part_path(draft, "register"), [delivery.register])


def _lay_out(job: Job, step: Step, work: WorkFolder) -> None:
    store, first, production = job.store, step.periods.start, job.survey.production
    resume = None if job.news.survey else checkpoint.find(store, first)
    earliest = min(first, store.periods().start) if store.runs() else first
    begin = resume.period if resume else earliest
    # The next run may have to go back to the oldest open period, but a backfill goes straight on.
    keep = max(step.start, step.latest - production.revision_window) if step.final else step.periods.stop
    series, periods = job.delivery.series, range(begin, step.periods.stop)
    cuts = cut_shards(job.survey, series, len(periods), job.workers)
    most_batches = len(cuts) if production.dask else max(4 * job.workers, 8)
    overrides = _sources(store, "overrides", work.draft, first, periods)
    distance = reach(job.survey, [read_part(path) for path, _ in overrides])
    around = range(periods.start - 2 * distance, periods.stop + distance)
    plan = Plan(
        store=store.path,
        begin=begin,
        first=first,
        start=step.start,
        stop=periods.stop,
        next_checkpoint=keep if keep > begin else None,
        resume=resume,
        describe_models=step.final,
        groups=job.delivery.groups,
        cuts=cuts,
        batches=min(len(cuts) - 1, most_batches),
        returns=_sources(store, "returns", work.draft, first, around),
        overrides=overrides,
        registers=_sources(store, "register", work.draft, first, around),
    )
    work.lay_out(plan, series, store.series(resume.run) if resume else None)


def _sources(store: Store, table: str, draft: Path, first: int, periods: range) -> list[Source]:
    """The files that bear on `periods`, oldest first. Each counts for the periods computed after it."""
    sources = [(path, first)] if (path := part_path(draft, table)).exists() else []
    for run in reversed(store.runs()):
        if table == "register" and sources and sources[0][1] <= periods.start:
            break
        first = first if run.first is None else min(first, run.first)
        if table != "returns" or any(period in periods for period in run.returns):  # a factor lasts
            sources[:0] = [(path, first) for path in store.files(run, table)]
    return sources
