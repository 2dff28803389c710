"""Tables to Parquet, CSV and xlsx: written whole or not at all, with text that stays text."""

import math
from collections.abc import Iterable, Mapping
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute
import pyarrow.csv

from ...config.errors import InputError
from .files import check_target, replacing
from .parquet import write_parquet

pc: Any = pyarrow.compute  # its functions are made at import, so type checkers cannot see them

Form = Mapping[str, tuple[str, ...]]
"""The columns that a person is to fill in, each with its choices if it has any."""

SHEET_ROWS = 1_048_575  # Excel's limit, less the header
_CELL_CHARACTERS = 32_767

# A spreadsheet runs CSV text that starts like this as a formula, so it gets an apostrophe in front. Text
# that already looks guarded gets one more, so that a reader can always take exactly one off.
_FORMULA = r"^('*[=+\-@\t\r])"
_SIGNED_NUMBER = r"^[+-][0-9.]*$"


def write_table(
    tables: pa.Table | Iterable[pa.Table], path: str | PathLike[str], *, fill_in: Form | None = None
) -> None:
    """Write a table, or at least one part of a table, in the format that the suffix names.

    `fill_in` makes the file a form for a spreadsheet user: those columns are shaded in xlsx, and CSV gets
    the byte-order mark without which Excel garbles accents.
    """
    check_target(path)
    parts: Iterable[Any] = [tables] if isinstance(tables, pa.Table) else tables
    suffix = Path(path).suffix.lower()
    if suffix == ".parquet":
        write_parquet(Path(path), parts)
        return
    with replacing(path) as draft:
        if suffix == ".csv":
            _write_csv(parts, draft, marked=bool(fill_in))
        else:
            _write_workbook(_one_sheet(parts, path), draft, fill_in or {})


def _write_csv(parts: Iterable[pa.Table], path: Path, marked: bool) -> None:
    with path.open("wb") as file:
        file.write("\ufeff".encode() if marked else b"")
        for place, part in enumerate(parts):
            names = _guard(pa.chunked_array([part.column_names])).to_pylist()
            guarded = pa.table([_guard(column) for column in part.columns], names=names)
            pyarrow.csv.write_csv(guarded, file, pyarrow.csv.WriteOptions(include_header=place == 0))


def _guard(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if not _is_text(column.type) or not pc.any(pc.match_substring_regex(column.unique(), _FORMULA)).as_py():
        return column
    guarded = pc.replace_substring_regex(column, _FORMULA, r"'\1", max_replacements=1)
    return pc.if_else(pc.match_substring_regex(column, _SIGNED_NUMBER), column, guarded)


def _is_text(kind: pa.DataType) -> bool:
    return pa.types.is_string(kind) or pa.types.is_large_string(kind)


def _one_sheet(parts: Iterable[pa.Table], path: str | PathLike[str]) -> pa.Table:
    kept, rows = [], 0
    for part in parts:
        kept.append(part)
        rows += part.num_rows
        if rows > SHEET_ROWS:
            raise InputError(
                f"{path}: a sheet holds {SHEET_ROWS:,} rows, and the table has more. "
                "Write .parquet or .csv, or choose fewer months."
            )
    return pa.concat_tables(kept)


def _write_workbook(table: pa.Table, path: Path, fill_in: Form) -> None:
    import xlsxwriter
    from xlsxwriter.exceptions import FileCreateError

    book = xlsxwriter.Workbook(path, {"constant_memory": True, "remove_timezone": True, "use_zip64": True})
    sheet = book.add_worksheet()
    heading = book.add_format({"bold": True, "bottom": 1, "bg_color": "#E8EDF2"})
    styles = [book.add_format(_style(field, field.name in fill_in)) for field in table.schema]
    for place, name in enumerate(table.column_names):
        sheet.set_column(place, place, _width(name, table[place], name in fill_in))
        _write_cell(sheet, 0, place, name, heading)
        if choices := fill_in.get(name):
            sheet.data_validation(1, place, SHEET_ROWS, place, {"validate": "list", "source": list(choices)})
    sheet.freeze_panes(1, 0)
    sheet.autofilter(0, 0, table.num_rows, table.num_columns - 1)
    batches = table.to_batches(max_chunksize=10_000)
    rows = chain.from_iterable(zip(*(c.to_pylist() for c in b.columns), strict=True) for b in batches)
    for row, values in enumerate(rows, start=1):
        for place, value in enumerate(values):
            if value is not None or table.field(place).name in fill_in:
                _write_cell(sheet, row, place, value, styles[place])
    try:
        book.close()
    except FileCreateError as error:
        raise error.args[0] from None


def _write_cell(sheet: Any, row: int, place: int, value: Any, style: Any) -> None:
    if isinstance(value, float) and not math.isfinite(value):
        value = None if math.isnan(value) else str(value)
    if not isinstance(value, str):
        sheet.write(row, place, value, style)
    elif len(value) > _CELL_CHARACTERS:
        raise InputError(f'"{value[:40]}…" is too long for a spreadsheet cell. Write .parquet or .csv.')
    elif value.startswith("<r>") and value.endswith("</r>"):
        # XlsxWriter would take this for its own markup and write it unescaped.
        sheet.write_rich_string(row, place, value[:1], value[1:2], value[2:], style)
    else:
        sheet.write_string(row, place, value, style)


def _style(field: pa.Field, shaded: bool) -> dict[str, Any]:
    style: dict[str, Any] = {"bg_color": "#FFF8DC", "border": 1, "border_color": "#D9D2B0"} if shaded else {}
    if _is_text(field.type):
        style["num_format"] = "@"  # so that 007 and =1+1 stay text when the cell is edited
    elif pa.types.is_date(field.type):
        style["num_format"] = "yyyy-mm-dd"
    elif pa.types.is_timestamp(field.type):
        style["num_format"] = "yyyy-mm-dd hh:mm:ss"
    return style


def _width(name: str, column: pa.ChunkedArray, typed_in: bool) -> int:
    longest = (pc.max(pc.utf8_length(column)).as_py() or 0) if _is_text(column.type) else 11
    return min(max(longest + 2, len(name) + 4, 16 if typed_in else 0), 70)
