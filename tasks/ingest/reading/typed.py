"""Sources whose columns have names and types already: Parquet, DuckDB and DataFrames."""

from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from ....config.errors import InputError, did_you_mean
from .grid import SHEET_CELL, Grid
from .header import Wanted, matches
from .limits import check_shape, check_size
from .text import cell_text, listed, quoted


def read_parquet(path: Path, wanted: Wanted) -> Grid:
    try:
        metadata = pyarrow.parquet.read_metadata(path)
        names = metadata.schema.to_arrow_schema().names
        read = wanted.locate(str(path), names)
        check_shape(str(path), rows=metadata.num_rows)
        expanded = sum(metadata.row_group(at).total_byte_size for at in range(metadata.num_row_groups))
        check_size(str(path), path.stat().st_size, max(expanded, 8 * metadata.num_rows))
        chosen = [names[at] for at in read]
        # Text is read as codes, so that one long value repeated in every row takes no room.
        with pyarrow.parquet.ParquetFile(
            path, read_dictionary=set(chosen) & set(metadata.schema.names)
        ) as file:
            table = file.read(chosen)
        table.validate(full=True)
        return _grid(str(path), {name: _from_arrow(table, names[at]) for at, name in read.items()})
    except (pa.ArrowException, OSError, KeyError, UnicodeError) as error:
        raise InputError(f"{path}: cannot be read as Parquet ({error}). Copy or export it again.") from None


def _from_arrow(table: pa.Table, name: str) -> pa.ChunkedArray:
    """pandas stores its periods as bare counts, with the frequency in the type."""
    field = table.schema.field(name)
    extension = (field.metadata or {}).get(b"ARROW:extension:name", b"").decode()
    if getattr(field.type, "extension_name", extension) != "pandas.period":
        return table[name]
    if not extension:
        return _from_pandas(table[name].to_pandas())
    frequency = field.metadata[b"ARROW:extension:metadata"].decode().split('"')[3]
    ordinals = table[name].fill_null(np.iinfo(np.int64).min).to_numpy()
    return _from_pandas(pd.Series(pd.PeriodIndex.from_ordinals(ordinals, freq=frequency)))


def read_duckdb(path: Path, wanted: Wanted, named: str | None) -> Grid:
    import duckdb

    try:
        with duckdb.connect(config={"autoinstall_known_extensions": False}) as database:
            literal = str(path).replace("'", "''")
            database.execute(f"ATTACH '{literal}' AS source (READ_ONLY, TYPE duckdb)")
            # A view in the file must not reach other files or the network.
            database.execute("USE source; SET enable_external_access = false")
            tables = database.execute(
                "SELECT schema_name, table_name, list(column_name ORDER BY column_index) "
                "FROM duckdb_columns() WHERE database_name = 'source' AND NOT internal "
                "GROUP BY ALL ORDER BY ALL"
            ).fetchall()
            schema, table, names = tables[_choose_table(str(path), tables, wanted, named)]
            place = f"{path}, table {quoted(table)}"
            read = wanted.locate(place, names)
            columns = ", ".join(_identifier(names[at]) for at in read)
            relation = database.sql(f"SELECT {columns} FROM {_identifier(schema)}.{_identifier(table)}")
            check_shape(place, rows=len(relation))
            return _grid(place, dict(zip(read.values(), relation.to_arrow_table().columns, strict=True)))
    except duckdb.Error as error:
        raise InputError(
            f"{path}: cannot be read as a DuckDB file ({str(error).splitlines()[0]}). "
            "Close any program that is writing to it, or export the table as Parquet."
        ) from None


def _choose_table(
    place: str, tables: list[tuple[str, str, list[str]]], wanted: Wanted, named: str | None
) -> int:
    names = [table if schema == "main" else f"{schema}.{table}" for schema, table, _ in tables]
    if not names:
        raise InputError(f"{place}: the database has no table. Check that it is the right file.")
    if named:
        if not (found := matches(named, names)):
            raise InputError(f"{place}: there is no table {quoted(named)}.{did_you_mean(named, names)}")
        return found[0]
    merits = [wanted.found_in(columns) for _, _, columns in tables]
    fitting = [
        name for name, merit in zip(names, merits, strict=True) if merit == max(*merits, len(wanted.required))
    ]
    if len(fitting) > 1:
        raise InputError(
            f"{place}: the tables {listed(fitting)} could each be the one. Export one as Parquet or, for "
            f"returns, set table = {quoted(fitting[0])} under [input] in the survey file."
        )
    return merits.index(max(merits))


def _identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def read_frame(frame: pd.DataFrame, wanted: Wanted, place: str = "the DataFrame") -> Grid:
    """Named levels of the index count as columns. Rows are numbered by position, from 0."""
    levels = [name for name in frame.index.names if isinstance(name, str) and name not in frame.columns]
    names = [str(name) for name in [*frame.columns, *levels]]
    columns = {}
    for at, name in wanted.locate(place, names).items():
        level = at - frame.shape[1]
        cells = frame.iloc[:, at] if level < 0 else pd.Series(frame.index.get_level_values(levels[level]))
        columns[name] = _from_pandas(cells)
    return Grid(place, columns, np.arange(len(frame), dtype=np.int32))


def _from_pandas(cells: pd.Series) -> pa.ChunkedArray:
    if isinstance(cells.dtype, pd.PeriodDtype):
        codes, periods = pd.factorize(cells)
        array = pa.DictionaryArray.from_arrays(
            codes, pa.array(map(str, periods), pa.string()), mask=codes < 0
        )
    elif cells.dtype == object or (isinstance(cells.dtype, pd.CategoricalDtype) and not _holds_text(cells)):
        present = zip(cells.astype(object), cells.notna(), strict=True)
        array = pa.array([_mixed_cell(cell if is_there else None) for cell, is_there in present], SHEET_CELL)
    else:
        try:
            array = pa.array(cells, from_pandas=True)
        except (pa.ArrowException, TypeError):
            return _from_pandas(cells.astype(object))
    return array if isinstance(array, pa.ChunkedArray) else pa.chunked_array([array])


def _holds_text(categories: pd.Series) -> bool:
    return categories.cat.categories.inferred_type == "string"


def _mixed_cell(cell: object) -> tuple[str, float | None]:
    if isinstance(cell, np.number):
        cell = cell.item()
    if isinstance(cell, int | float | Decimal) and not isinstance(cell, bool):
        return cell_text(cell), float(cell)
    return cell_text(cell), None


def _grid(place: str, columns: dict[str, pa.ChunkedArray]) -> Grid:
    for name, cells in columns.items():
        if pa.types.is_nested(cells.type):
            columns[name] = pa.chunked_array([pa.repeat(f"<{cells.type}>", len(cells))])
    return Grid(place, columns, np.arange(1, len(next(iter(columns.values()), [])) + 1, dtype=np.int32))
