"""The one writer of Parquet files."""

from collections.abc import Iterable
from itertools import chain
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyarrow import parquet

from .files import replacing

_ESTIMATES = ("lower", "upper", "p_value", "expected", "risk", "coefficient", "statistic")
"""Columns with all their digits in use, which pack best byte by byte."""


def write_parquet(path: Path, row_groups: Iterable[pa.Table]) -> None:
    """Readers skip the row groups that their filter rules out. There must be one, if only an empty one."""
    rest = iter(row_groups)
    first = next(rest)
    floats = [field.name for field in first.schema if pa.types.is_floating(field.type)]
    options: dict[str, Any] = {
        "compression": "zstd",
        "use_dictionary": [name for name in first.column_names if name not in floats],
        "use_byte_stream_split": [name for name in floats if name in _ESTIMATES],
    }
    with replacing(path) as draft, parquet.ParquetWriter(draft, first.schema, **options) as writer:
        for table in chain([first], rest):
            writer.write_table(table)
