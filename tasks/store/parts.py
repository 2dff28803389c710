"""The Parquet files of a run."""

import errno
import zlib
from collections.abc import Iterable
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from ...config.errors import SurveymendError
from ...engine.arrays import Ints
from ..writing import replacing

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_ESTIMATES = ("lower", "upper", "p_value", "expected", "risk", "coefficient", "statistic")
"""Columns with all their digits in use, which pack best byte by byte."""


def part_path(run: Path, table: str, part: int = 0) -> Path:
    return run / table / f"{part:04}.parquet"


def write_part(path: Path, row_groups: Iterable[pa.Table]) -> None:
    """Readers skip the row groups that their filter rules out. There must be one, if only an empty one."""
    rest = iter(row_groups)
    first = next(rest)
    options: dict[str, Any] = {
        "compression": "zstd",
        "use_dictionary": [field.name for field in first.schema if not pa.types.is_floating(field.type)],
        "use_byte_stream_split": [name for name in first.column_names if name in _ESTIMATES],
    }
    with replacing(path) as draft, parquet.ParquetWriter(draft, first.schema, **options) as writer:
        for table in chain([first], rest):
            writer.write_table(table)


def read_part(path: Path, **options: Any) -> pa.Table:
    try:
        if options:
            return parquet.read_table(path, partitioning=None, use_threads=False, **options)  # pyright: ignore
        with parquet.ParquetFile(path) as file:
            return file.read()
    except (pa.ArrowInvalid, OSError) as error:
        if getattr(error, "errno", None):
            raise
        raise SurveymendError(f"{path} is damaged. Restore it from a backup.") from None


def dates(months: Ints) -> pa.Array:
    return pa.array(np.asarray(months, np.int64).astype("datetime64[M]").astype("datetime64[D]"))


def month_numbers(column: pa.ChunkedArray) -> Ints:
    # Converting is slow, and there are few different dates.
    coded = column.combine_chunks().dictionary_encode()
    months = coded.dictionary.to_numpy(zero_copy_only=False).astype("datetime64[M]").astype(np.int64)
    return months[coded.indices.to_numpy()]


def checksum(path: Path) -> int:
    """A quick one, to notice damage to a file that can be made again."""
    total = 0
    with path.open("rb") as file:
        while chunk := file.read(1 << 20):
            total = zlib.crc32(chunk, total)
    return total
