"""From files to tables. A file's format is told by its content, not by its suffix."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import pandas as pd
import pyarrow as pa

from ....config.errors import InputError
from ....config.input import Input
from .archives import member_place, members_of, unpacked
from .delimited import delimited_sheet, read_delimited
from .encoding import Utf8, as_utf8
from .fixed_width import fixed_width_sheet
from .grid import Grid
from .header import NoColumnsError, Wanted, unnamed
from .limits import HEAD_ROWS
from .paths import UNREAD_TABLES, not_found
from .reshaping import reshape
from .sheet import Sheet
from .statistical import DAY_ZERO, package_of, read_package_file
from .stray_rows import skip_stray_rows
from .table import Table
from .text import quoted
from .typed import read_duckdb, read_frame, read_parquet
from .workbooks import Workbook

_FOREIGN = {
    "a web page or XML": rb"(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)",
    "JSON": rb'(\xef\xbb\xbf)?\s*\[?\s*\{\s*"',
    "a PDF": rb"%PDF",
    "an archive of another kind than zip and gzip": rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|\x28\xb5\x2f\xfd",
    "an SQLite database": rb"SQLite format",
}
_ZIP, _OLD_WORKBOOK = (b"PK\x03\x04", b"PK\x05\x06"), b"\xd0\xcf\x11\xe0"


def read_tables(source: Path | pd.DataFrame, wanted: Wanted, options: Input) -> Iterator[Table]:
    """One for a file, or for each of its sheets or members that is to be read."""
    if isinstance(source, pd.DataFrame):
        grid = read_frame(source, Wanted() if options.across else wanted)
        yield _table(
            reshape(Sheet.of_grid(grid), options, wanted) if options.across else grid, wanted, options
        )
        return
    grids, passed_over = list[Grid](), list[tuple[str, InputError]]()
    for file in _files_in(source, options):
        try:
            with file.opened() as opened:
                grids += opened.grids(wanted, options)
        except NoColumnsError as error:  # as with an archive's notes and metadata
            passed_over.append((file.place, error))
    if not grids:
        raise passed_over[0][1]
    grids[0].notes += [
        f"{place}: has none of the survey's columns, and was not read." for place, _ in passed_over
    ]
    while grids:
        yield _table(grids.pop(0), wanted, options)


def read_table(
    path: str | Path,
    columns: Sequence[str] = (),
    optional: Sequence[str] = (),
    options: Input | None = None,
    numeric: Sequence[str] = (),
) -> Table:
    """`numeric` names those of `columns` that hold numbers, each of which is evidence for the others."""
    wanted = Wanted(tuple(columns), tuple(optional), tuple(numeric))
    table, *others = read_tables(Path(path), wanted, options or Input())
    if others:
        raise InputError(f"{path}: holds several tables, where one is wanted. Unpack the one to read.")
    return table


def first_rows(path: Path, options: Input) -> Iterator[Sheet]:
    """Of each sheet or member that could hold a table, for finding its layout."""
    for file in _files_in(path, options):
        with file.opened() as opened:
            yield from opened.heads(options)


@dataclass(frozen=True)
class _File:
    path: Path
    member: str | None = None

    @property
    def place(self) -> str:
        return str(self.path) if self.member is None else member_place(self.path, self.member)

    @contextmanager
    def opened(self) -> Iterator["_Opened"]:
        if self.member is None:
            yield _Opened(self.path, self.place, self.path.name)
        else:
            with unpacked(self.path, self.member) as copy:
                yield _Opened(copy, self.place, PurePosixPath(self.member).name)


def _files_in(path: Path, options: Input) -> list[_File]:
    members = members_of(path, options.member) if _start_of(path).startswith(_ZIP) else None
    return [_File(path, member) for member in members or [None]]


def _start_of(path: Path) -> bytes:
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: is a folder, pipe or device. Give one file that is saved on disk.")
    try:
        with path.open("rb") as file:
            return file.read(64)
    except FileNotFoundError:
        raise not_found(path) from None
    except PermissionError:
        raise InputError(
            f"{path}: cannot be opened. Close it in other programs, and check its rights."
        ) from None


class _Opened:
    """One file on disk, which users know by its `place` and `name`."""

    def __init__(self, path: Path, place: str, name: str) -> None:
        self._path, self._place, self._name, self._start = path, place, name, _start_of(path)
        if self._start.startswith(_ZIP) and members_of(path, None):
            raise InputError(f"{place}: is an archive within an archive. Unpack the outer one.")

    def grids(self, wanted: Wanted, options: Input) -> Iterator[Grid]:
        def from_sheet(sheet: Sheet) -> Grid:
            return reshape(sheet, options, wanted) if options.across else sheet.as_grid(wanted)

        if book := self._workbook():
            wanted = wanted.without(options.sheet_column)
            grids = [from_sheet(book.sheet(name)) for name in book.chosen(wanted, options)]
        elif grid := self._typed(Wanted() if options.across else wanted, options):
            grids = [from_sheet(Sheet.of_grid(grid)) if options.across else grid]
        elif options.across or options.widths:
            grids = [from_sheet(self._text_sheet(options))]
        else:
            grids = [read_delimited(*self._text(options), wanted, options)]
        for grid in grids:
            grid.context["file"] = self._name
            yield grid

    def heads(self, options: Input) -> Iterator[Sheet]:
        if book := self._workbook():
            sheets = (book.sheet(name, HEAD_ROWS) for name in book.names(options.sheet))
        elif grid := self._typed(Wanted(), options):
            grid.columns = {name: cells[:HEAD_ROWS] for name, cells in grid.columns.items()}
            grid.rows = grid.rows[:HEAD_ROWS]
            sheets = [Sheet.of_grid(grid)] if grid.columns else []
        else:
            sheets = [self._text_sheet(options, HEAD_ROWS)]
        for sheet in sheets:
            sheet.origin.context["file"] = self._name
            yield sheet

    def _workbook(self) -> Workbook | None:
        zipped = self._start.startswith(_ZIP)
        return (
            Workbook(self._path, self._place, zipped)
            if zipped or self._start.startswith(_OLD_WORKBOOK)
            else None
        )

    def _typed(self, wanted: Wanted, options: Input) -> Grid | None:
        path, start = self._path, self._start
        if start.startswith(b"PAR1"):
            grid = read_parquet(path, wanted)
        elif start[8:12] == b"DUCK" and b"\0" in start:
            grid = read_duckdb(path, wanted, options.table)
        elif package := package_of(start):
            grid = read_frame(read_package_file(path, package, options.encoding), wanted, str(path))
            grid.rows, grid.day_zero = grid.rows + 1, DAY_ZERO.get(package)
        else:
            return None
        grid.place = grid.place.replace(str(path), self._place)
        return grid

    def _text(self, options: Input) -> tuple[Grid, Utf8]:
        kinds = [kind for kind, pattern in _FOREIGN.items() if re.match(pattern, self._start, re.IGNORECASE)]
        if (suffix := PurePosixPath(self._name).suffix.lower()) in UNREAD_TABLES:
            kinds.append(f"a file of the kind {quoted(suffix)}")
        if kinds:
            raise InputError(
                f"{self._place}: is {kinds[0]}, which is not read. Save it as CSV, xlsx or Parquet."
            )
        origin, text = Grid.at(self._place), as_utf8(self._path, options.encoding)
        if text.guessed:
            origin.guessed_encoding = True
            origin.notes.append(f"{self._place}: text that is not UTF-8 was read as Windows-1252.")
        return origin, text

    def _text_sheet(self, options: Input, most_rows: int | None = None) -> Sheet:
        return (fixed_width_sheet if options.widths else delimited_sheet)(
            *self._text(options), options, most_rows
        )


def _table(grid: Grid, wanted: Wanted, options: Input) -> Table:
    if not grid.columns:
        raise InputError(f"{grid.place}: has no columns. Export it again, with a header row.")
    table = Table(grid, options, wanted.numeric)
    if not table.is_reshaped:
        skip_stray_rows(table)
    if options.sheet_column and "sheet" in grid.context:
        grid.columns[options.sheet_column] = pa.chunked_array([pa.repeat(grid.context["sheet"], len(table))])
    table.fill_down([name for name in options.fill_down or () if table.has(name)])
    for at, name in enumerate(table.names):
        if name == unnamed(at) and len(grid.columns) > 1 and not any(table.labels(name).texts):
            del grid.columns[name]
    return table
