"""The stage itself. All that needs room on the disk is written before the commit."""

import getpass
import uuid
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pyarrow as pa

from ..ingest.job import Job
from ..ingest.planning import Step
from ..review.verdict import assess, checks_table
from ..review.vintage import open_vintage
from ..store import Run, Store, checkpoint, database, layout, writing
from ..store.errors import ShareableError
from ..store.parts import part_path, read_part
from ..tables.checks import rules_table
from ..tables.parquet import write_parquet
from ..tables.totals import totals_table
from ..work.folder import WorkFolder
from . import gate


def publish(job: Job, step: Step, folder: Path) -> None:
    work, notes, forced = WorkFolder(folder), list(job.notes), []
    with job.timed("publish"):
        if step.periods:
            totals = totals_table(read_part(work.totals_path(shard)) for shard in work.shards)
            forced = _pass_gate(job, step, totals)
            write_parquet(part_path(work.draft, "totals"), [totals])
            counts = np.sum([np.load(work.rule_counts_path(shard)) for shard in work.shards], axis=0)
            write_parquet(part_path(work.draft, "rules"), [rules_table(work.spec, step.periods, counts)])
            if unused := sum(int(work.unused_overrides_path(shard).read_bytes()) for shard in work.shards):
                notes.append(f"Overrides with no effect, as their unit is not open then: {unused:,}.")
    run = _record(job, step, work.draft, (*notes, *forced), bool(forced))
    if step.periods:
        run = _with_verdicts(job, run, work.draft)
    with_draft = Store(job.store.path, (*job.store.runs(), run), work.draft)
    drafted = database.draft(with_draft, folder) if step.final and not job.request.dry_run else None
    writing.commit(job.store, run, work.draft)
    job.committed(run)

    # The run stands whatever happens now, and the report makes good a database that was not installed.
    with suppress(OSError):
        if drafted:
            database.install(job.store, drafted)
        if step.periods and (period := work.plan.next_checkpoint) is not None:
            checkpoint.install(job.store.path, work.checkpoint, run, period, work.plan.groups, work.plan.cuts)


def _with_verdicts(job: Job, run: Run, draft: Path) -> Run:
    """Check the drafted run's periods, and add the tables `checks` and `movements` to it."""
    if not (periods := range(max(run.periods.start, run.start), run.periods.stop)):
        return run
    with open_vintage(Store(job.store.path, (*job.store.runs(), run), draft)) as vintage:
        verdicts, movements, notes = assess(vintage, periods, job.delivery.warnings)
    write_parquet(part_path(draft, "checks"), [checks_table(verdicts, run.calendar)])
    write_parquet(part_path(draft, "movements"), [movements])
    parts = run.parts | {"checks": 1, "movements": 1}
    return run.model_copy(update={"parts": parts, "notes": (*run.notes, *notes)})


def _pass_gate(job: Job, step: Step, totals: pa.Table) -> list[str]:
    """Gives a note if it was forced."""
    objection = gate.objection(totals, step, job.store, job.survey)
    if objection is None:
        return []
    if job.request.force:
        return [f"{objection} Published all the same, because of --force."]
    if job.request.retract:
        return [f"{objection} Published all the same, as the input is retracted."]
    if job.request.dry_run:
        return [f"{objection} The gate would stop this run, unless it is given --force."]
    if job.added_runs:  # a backfill has got part of the way
        writing.refresh_database(job.store)
    # A run that is stopped prints no notes, and these may give the cause.
    doubts = "".join(f"{note}\n" for note in job.doubted_settings)
    raise ShareableError(
        f"The gate is closed. {objection} {job.what_is_published()}\n{doubts}"
        f"Check the {job.survey.calendar.noun}, and run it again with all its returns. "
        "To publish all the same, add --force, or raise max_imputed_share in [production]."
    )


def _record(job: Job, step: Step, draft: Path, notes: tuple[str, ...], forced: bool) -> Run:
    delivery, tables = job.delivery, (folder for folder in sorted(draft.iterdir()) if folder.is_dir())
    return Run(
        format=layout.FORMAT,
        number=len(job.store.runs()) + 1,
        id=str(uuid.uuid4()),
        command=job.request.command,
        frequency=job.survey.calendar.frequency,
        period=job.asked[-1] if step.final else step.latest,
        first=step.periods.start if step.periods else None,
        inputs_from=step.inputs_from,
        latest=step.latest,
        start=step.start,
        open_from=step.latest - job.survey.production.revision_window,
        forced=forced,
        files=tuple(delivery.files),
        returns=dict(job.news.returns),
        auxiliary=dict(job.news.auxiliary),
        overrides=dict(job.news.overrides),
        register_changed=job.news.register,
        survey_changed=job.news.survey,
        register_from=delivery.register_from if job.news.register else None,
        retraction=delivery.retraction,
        restated=delivery.restatement.counts if delivery.restatement else {},
        asked_from=job.asked_from,
        totals_accepted=job.request.accept_totals if step.final else None,
        parts={folder.name: len(list(folder.glob("*.parquet"))) for folder in tables},
        notes=notes,
        version=job.version,
        user=_user(),
        started=job.started,
        finished=datetime.now(UTC),
        seconds={stage: round(seconds, 3) for stage, seconds in job.seconds.items()},
        flow_run=job.flow_run,
    )


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return ""
