"""The stage itself: draft a run that holds the new inputs, and lay out the work on it."""

from pathlib import Path

from ..store import checkpoint, layout, writing
from ..store.inputs import Inputs, read_registers
from ..store.parts import part_path
from ..store.returns import ROW_GROUP, write_returns
from ..tables.overrides import overrides_table
from ..tables.parquet import write_parquet
from ..work.folder import Plan, WorkFolder
from ..work.sharding import cut_shards
from .job import Job
from .late_returns import Arrival
from .planning import Step

_YEARS_AROUND = 2  # before the periods in hand, from which a declared or inherited return can bear on them


def ingest(job: Job, step: Step) -> Path:
    """Gives the work folder."""
    with job.timed("ingest"):
        work = WorkFolder(writing.new_work_folder(job.store.path))
        _write_inputs(job, work.draft)
        if step.periods:
            _lay_out(job, step, work)
    job.delivery.arrival = Arrival(None)  # they may be many, and are on disk now
    return work.folder


def _write_inputs(job: Job, draft: Path) -> None:
    delivery, number = job.delivery, len(job.store.runs()) + 1
    draft.mkdir()
    (draft / layout.SURVEY).write_bytes(job.survey_text.encode())
    if delivery.returns is not None:
        write_returns(part_path(draft, "returns"), delivery.returns, job.survey, run=number)
    if sent := delivery.arrival.sent:
        write_returns(part_path(draft, "sent"), sent[0], job.survey, file=sent[1])
    if delivery.arrival.repeats is not None:
        write_parquet(part_path(draft, "repeats"), [delivery.arrival.repeats])
    if restated := delivery.restatement:
        write_returns(
            part_path(draft, "restated"), restated.rows, job.survey, run=restated.run, restated_by=number
        )
    if delivery.new_series.num_rows:
        write_parquet(part_path(draft, "series"), [delivery.new_series])
    for part, table in enumerate(delivery.auxiliary):
        groups = (table.slice(start, ROW_GROUP) for start in range(0, len(table), ROW_GROUP))
        write_parquet(part_path(draft, "auxiliary", part), groups)
    if delivery.overrides:
        overrides = overrides_table(delivery.overrides, job.survey.calendar, number)
        write_parquet(part_path(draft, "overrides"), [overrides])
    if delivery.register is not None:
        write_parquet(part_path(draft, "register"), [delivery.register])


def _lay_out(job: Job, step: Step, work: WorkFolder) -> None:
    store, first, production = job.store, step.periods.start, job.survey.production
    inputs_from = first if step.inputs_from is None else step.inputs_from
    inputs = Inputs(store, inputs_from, work.draft, job.delivery.retraction)
    year = job.survey.calendar.per_year
    registers = inputs.registers(job.delivery.register_from)
    successors = not read_registers(registers, job.survey.calendar).successions(job.delivery.series).empty
    # A successor's model learns from returns that came before the checkpoint.
    new_successors = (successors and job.news.register) or job.delivery.retraction
    resume = None if job.news.survey or new_successors else checkpoint.find(store, first)
    earliest = min(first, store.periods().start) if store.runs() else first
    begin = resume.period if resume else earliest
    # The next run may have to go back to the oldest open period, but a backfill goes straight on.
    keep = max(step.start, step.latest - production.revision_window) if step.final else step.periods.stop
    series, periods = job.delivery.series, range(begin, step.periods.stop)
    cuts = cut_shards(job.survey, series, len(periods), job.workers)
    most_batches = len(cuts) if production.dask else max(4 * job.workers, 8)
    around = (
        range(periods.start - _YEARS_AROUND * year, periods.stop + year)
        if job.news.reach or successors
        else periods
    )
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
        asked_from=job.asked_from,
        returns=inputs.returns(around),
        auxiliary=inputs.auxiliary(),
        overrides=inputs.overrides(),
        registers=registers,
    )
    work.lay_out(plan, series, store.series(resume.run) if resume else None)
