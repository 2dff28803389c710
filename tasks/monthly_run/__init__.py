"""The stages of a production run as plain functions. The flows call them as tasks."""

from . import shards
from .job import Job, open_job
from .outcome import Outcome
from .request import Request

__all__ = ["Job", "Outcome", "Request", "open_job", "run_directly"]


def run_directly(request: Request) -> Outcome:
    """What the flows do, on one thread and without Prefect."""
    with open_job(request) as job:
        for step in job.steps:
            work, count = job.ingest(step)
            for stage in shards.STAGES if count else ():
                for batch in range(count):
                    shards.on_batch(stage.on_shard, work, batch)
                if stage.combine:
                    stage.combine(work)
            job.publish(step, work)
        return job.report()
