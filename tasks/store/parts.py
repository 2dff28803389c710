"""The Parquet files of a run."""

import errno
import zlib
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyarrow import parquet

from ...config.errors import SurveymendError

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def part_path(run: Path, table: str, part: int = 0) -> Path:
    return run / table / f"{part:04}.parquet"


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


def checksum(path: Path) -> int:
    """A quick one, to notice damage to a file that can be made again."""
    total = 0
    with path.open("rb") as file:
        while chunk := file.read(1 << 20):
            total = zlib.crc32(chunk, total)
    return total
