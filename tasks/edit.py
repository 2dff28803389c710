"""Edit: put the analysts' values in place, and check the returns against the hard edits.

Like `fit` and `screen_and_impute`, it takes a path and a number, and gives the same files however often it is
run, so it can be retried.
"""

from pathlib import Path

from ..engine import pipeline
from .work.folder import WorkFolder


def edit(folder: Path, batch: int) -> None:
    work = WorkFolder(folder)
    for shard in work.batch(batch):
        pipeline.edit(work, shard)
