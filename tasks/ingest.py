"""Ingest: files or a DataFrame of returns become checked `Returns`."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ..config.survey import Survey
from .reading import Table, expand, frame_table, read_table
from .returns import Returns


def read_returns(sources: Sequence[str | Path], survey: Survey, known_groups: Iterable[str] = ()) -> Returns:
    """Read files, folders and globs. `known_groups` are spellings already in use, as in a store."""
    return _returns([read_table(path) for path in expand(sources)], survey)


def frame_returns(frame: pd.DataFrame, survey: Survey) -> Returns:
    return _returns([frame_table(frame)], survey)


def _returns(tables: list[Table], survey: Survey) -> Returns:
    unit = np.concatenate([t.key(survey.unit) for t in tables])
    group = np.concatenate([t.text(survey.group) if survey.group else np.full(len(t), "") for t in tables])
    month = np.concatenate([t.months(survey.period) for t in tables])
    columns = [variable.column or name for name, variable in survey.variables.items()]
    values = np.concatenate([np.column_stack([t.numbers(c) for c in columns]) for t in tables])
    codes, keys = pd.MultiIndex.from_arrays([unit, group]).factorize(sort=True)
    series = keys.to_frame(index=False, name=["unit", "group"]).astype("str")
    series["group"] = series["group"].where(series["group"] != "")
    order = np.lexsort((month, codes))
    return Returns(series, codes[order], month[order], values[order])
