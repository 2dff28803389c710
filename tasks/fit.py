"""Fit: the models that a group's series have in common, from the returns that passed the edits."""

from pathlib import Path

from ..engine import pipeline
from .work.folder import WorkFolder


def fit(folder: Path, batch: int, fit_pass: int) -> None:
    work = WorkFolder(folder)
    for shard in work.batch(batch):
        pipeline.fit(work, shard, fit_pass)


def combine(folder: Path, fit_pass: int) -> None:
    pipeline.combine(WorkFolder(folder), fit_pass)
