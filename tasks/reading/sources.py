"""From a path or a DataFrame to a table."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import pyarrow as pa
from pyarrow import csv, parquet

from ...config.input import Input
from .table import Table


def expand(sources: Sequence[str | Path]) -> list[Path]:
    paths = map(Path, sources)
    return [file for path in paths for file in (sorted(path.iterdir()) if path.is_dir() else [path])]


def read_table(
    path: str | Path, columns: Sequence[str] = (), optional: Sequence[str] = (), options: Input | None = None
) -> Table:
    if Path(path).suffix == ".parquet":
        return Table(str(path), parquet.read_table(path))
    types = dict.fromkeys(csv.open_csv(path).schema.names, pa.string())
    return Table(str(path), csv.read_csv(path, convert_options=csv.ConvertOptions(column_types=types)))


def frame_table(
    frame: pd.DataFrame,
    columns: Sequence[str] = (),
    optional: Sequence[str] = (),
    options: Input | None = None,
) -> Table:
    return Table("the DataFrame", pa.Table.from_pandas(frame))
