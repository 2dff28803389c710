"""CSV and its kin. Arrow reads a regular file; one with uneven rows is read row by row."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.csv

from ....config.errors import InputError
from ....config.input import Input
from ....config.text import plural
from .encoding import Utf8
from .fixed_width import likely_widths
from .grid import Grid, skipped
from .header import Wanted, find_header, is_figure, matches
from .limits import HEAD_ROWS, MOST_ROW_BYTES, check_cells, check_shape
from .problems import Problems
from .remarks import is_footnote
from .sheet import Sheet
from .text import clean, quoted

_DELIMITERS = "\t;|,"  # a comma comes last, since it may be a decimal mark in a file that has another
_SEP_LINE = re.compile(r'"?sep=(.)"?[\t;|,]*\s*', re.IGNORECASE)
_BATCH = 5_000


@dataclass(frozen=True)
class _Layout:
    delimiter: str
    head: list[list[str]]
    header: int
    offset: int
    """Bytes before the first row under the header."""
    as_written: list[str]
    """The header's row; in `head` its names are completed from the rows above."""

    @property
    def named(self) -> int:
        """Fields up to the last that has a name."""
        return max((at + 1 for at, name in enumerate(self.head[self.header]) if name.strip()), default=0)

    @property
    def width(self) -> int:
        """Fields in a row: those of the header, unless the rows below all end in more separators."""
        own, body = len(self.head[self.header]), [row for row in self.head[self.header + 1 :] if any(row)]
        usual = Counter(map(len, body)).most_common(1)[0][0] if body else own
        return usual if usual > own and not any("".join(row[self.named :]).strip() for row in body) else own


class NoDelimiterError(InputError):
    def __init__(self, place: str, widths: list[int]) -> None:
        super().__init__(
            f"{place}: no delimiter was found, and the fields seem to have a fixed width. Set widths = "
            f"{widths} under [input] in the survey file, or save it as CSV."
        )
        self.widths = widths


def read_delimited(origin: Grid, text: Utf8, wanted: Wanted, options: Input) -> Grid:
    layout, grid = _find_layout(origin.place, text, wanted, options.delimiter), origin.emptied()
    grid.delimiter, read = layout.delimiter, wanted.locate(origin.place, layout.head[layout.header])
    grid.describe_head(layout.head, layout.header, read)
    if not _read_regular(grid, text, layout, read, wanted):
        _read_uneven(grid, text, layout, read, wanted)
    return grid


def delimited_sheet(origin: Grid, text: Utf8, options: Input, most_rows: int | None = None) -> Sheet:
    layout = _find_layout(origin.place, text, Wanted(), options.delimiter)
    origin.delimiter, rows = layout.delimiter, list(layout.head)
    rows[layout.header] = layout.as_written
    if most_rows is None:
        check_cells(origin.place, _count_lines(text, 0), max(map(len, rows)))
        rows = [*rows[: layout.header + 1], *(row for _, row in _rows(origin.place, text, layout))]
        usual = Counter(map(len, rows)).most_common(1)[0][0]
        if short := [
            at + 1 for at, row in enumerate(rows) if len(row) < usual and any(map(is_figure, row[1:]))
        ]:
            origin.notes.append(
                f"{origin.place}: the last cells of {plural(len(short), 'short row')}, such as row "
                f"{short[-1]}, were taken as blank."
            )
    return Sheet.of_rows(origin, rows)


def _find_layout(place: str, text: Utf8, wanted: Wanted, delimiter: str | None) -> _Layout:
    with text.open() as stream:
        start = stream.read(4 * MOST_ROW_BYTES)
    lines = [line.decode(errors="ignore") for line in start.splitlines(keepends=True)[:HEAD_ROWS]]
    if not any(map(clean, lines)):
        raise InputError(f"{place}: the file is empty. Export it again, with a header row.")
    if declared := _SEP_LINE.fullmatch(lines[0]):
        delimiter = declared[1]
    try:
        layouts = [_layout(lines, mark, wanted, bool(declared)) for mark in delimiter or _DELIMITERS]
    except csv.Error:
        raise _overlong(place) from None
    layout = max(layouts, key=lambda layout: _merit(layout, wanted))
    if sum(not c.isprintable() for c in "".join(layout.head[layout.header]) if not c.isspace()) > 3:
        raise InputError(f"{place}: is not a table of text. Save it as CSV, xlsx or Parquet.")
    if _merit(layout, wanted) == (0, 0) and (widths := likely_widths(lines)):
        raise NoDelimiterError(place, widths)
    return layout


def _layout(lines: list[str], delimiter: str, wanted: Wanted, declared: bool) -> _Layout:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    head, ends = [], []
    for row in reader:
        head.append([] if declared and not head else row)
        ends.append(reader.line_num)
    header, names = find_header(head, wanted)
    as_written, head[header] = head[header], names
    return _Layout(delimiter, head, header, len("".join(lines[: ends[header]]).encode()), as_written)


def _merit(layout: _Layout, wanted: Wanted) -> tuple[int, int]:
    """Names found, and then rows as wide as the header."""
    header, width = layout.head[layout.header], layout.width
    alike = sum(len(row) == width for row in layout.head[layout.header :])
    return wanted.found_in(header), alike if len(header) > 1 else 0


def _read_regular(grid: Grid, text: Utf8, layout: _Layout, read: dict[int, str], wanted: Wanted) -> bool:
    """Fill the grid if each line is one row of the right width; say whether that was so."""
    header = layout.head[layout.header]
    if layout.width != len(header) or (text.has_quotes and not _has_plain_quotes(text, layout)):
        return False
    numeric = {at for name in wanted.numeric for at in matches(name, header)}
    codes = pa.dictionary(pa.int32(), pa.string())
    types = {str(at): codes if numeric and at not in numeric else pa.string() for at in read}
    lines = _count_lines(text, layout.offset)
    check_shape(grid.place, rows=lines)
    try:
        table = pyarrow.csv.read_csv(
            text.open(layout.offset),
            pyarrow.csv.ReadOptions(column_names=list(map(str, range(len(header)))), block_size=16 << 20),
            pyarrow.csv.ParseOptions(delimiter=layout.delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=types,
                include_columns=list(types),
                null_values=[""],
                strings_can_be_null=True,
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        return False
    if len(table) != lines:  # a quoted line break, or a stray quote that swallowed rows
        return False
    grid.columns = {name: table[str(at)] for at, name in read.items()}
    grid.rows = np.arange(layout.header + 2, layout.header + 2 + lines, dtype=np.int32)
    return True


def _has_plain_quotes(text: Utf8, layout: _Layout) -> bool:
    """Arrow takes a quote that follows a separator and a space for part of the text."""
    padded = re.compile(re.escape(layout.delimiter.encode()) + rb' +"')
    return not any(padded.search(block) for block in _blocks(text, layout.offset))


def _count_lines(text: Utf8, offset: int) -> int:
    lines, last = 0, b"\n"
    for block in _blocks(text, offset):
        octets = np.frombuffer(block, np.uint8)
        feeds = octets == 10
        lines += np.count_nonzero(feeds) - (last == b"\r" and block[:1] == b"\n")
        if b"\r" in block:
            returns = octets == 13
            lines += np.count_nonzero(returns) - np.count_nonzero(returns[:-1] & feeds[1:])
        last = block[-1:]
    return int(lines) + (last not in b"\r\n")


def _blocks(text: Utf8, offset: int) -> Iterator[bytes]:
    with text.open(offset) as stream:
        while block := stream.read(1 << 18):
            yield block


def _read_uneven(grid: Grid, text: Utf8, layout: _Layout, read: dict[int, str], wanted: Wanted) -> None:
    header = layout.head[layout.header]
    needed = max((at + 1 for name in wanted.required for at in matches(name, header)), default=1)
    rows = _even_rows(grid, text, layout, needed)
    chunks: dict[int, list[pa.Array]] = {at: [] for at in read}
    numbers = [np.empty(0, np.int32)]
    while batch := list(islice(rows, _BATCH)):
        numbers.append(np.array([number for number, _ in batch], np.int32))
        check_shape(grid.place, rows=batch[-1][0])
        for at, arrays in chunks.items():
            arrays.append(pa.array([row[at] or None for _, row in batch], pa.string()))
    grid.columns = {name: pa.chunked_array(chunks[at], pa.string()) for at, name in read.items()}
    grid.rows = np.concatenate(numbers)


def _even_rows(grid: Grid, text: Utf8, layout: _Layout, needed: int) -> Iterator[tuple[int, list[str]]]:
    """Each row with its number, at full width. A row whose cells may have shifted is refused."""
    width, named, problems = layout.width, layout.named, Problems()
    remarks, example, padded = [], "", 0
    for number, row in _rows(grid.place, text, layout):
        if len(row) == width or named <= len(row) < width or not any(map(clean, row)):
            yield number, row if len(row) == width else row + [""] * width
        elif is_footnote(row[0]) or (len(row) < needed and not any(map(is_figure, row))):
            remarks.append(number)
            example = example or layout.delimiter.join(row)
        elif needed <= len(row) < width:
            padded += 1
            yield number, row + [""] * width
        else:
            problems.add("Rows of the wrong length", [_wrong_length(grid.place, number, row, layout)])
    problems.raise_any()
    if remarks:
        grid.notes.append(skipped(grid.place, "of remarks", np.array(remarks), example))
    if padded:
        grid.notes.append(
            f"{grid.place}: the last cells of {plural(padded, 'short row')} were taken as blank."
        )


def _rows(place: str, text: Utf8, layout: _Layout) -> Iterator[tuple[int, list[str]]]:
    number, line, mark = layout.header + 1, 0, layout.delimiter
    separators = max(layout.named - 1, 1)
    with io.TextIOWrapper(text.open(layout.offset), "utf-8", newline="") as lines:
        reader = csv.reader(lines, delimiter=mark, skipinitialspace=True)
        try:
            for number, row in enumerate(reader, layout.header + 2):
                if reader.line_num > line + 1:
                    inner = [part for cell in row for part in cell.splitlines()[1:]]
                    if any(
                        part.count(mark) >= separators and any(map(is_figure, part.split(mark)))
                        for part in inner
                    ):
                        raise InputError(
                            f"{place}, row {number}: a quote is opened and not closed, so the rows after it "
                            "would be lost. Close or remove the quote."
                        )
                line = reader.line_num
                yield number, row
        except csv.Error:
            raise _overlong(f"{place}, row {number + 1}") from None


def _wrong_length(place: str, number: int, row: list[str], layout: _Layout) -> str:
    mark, width = layout.delimiter, len(layout.head[layout.header])
    remedy = (
        f"Put quotes around any value that holds {quoted(mark)}, or remove the extra fields."
        if len(row) > width
        else f"If the file is not cut short, give each blank cell its {quoted(mark)}."
    )
    fields = plural(len(row), "field")
    return f"{place}, row {number}: {quoted(mark.join(row))} has {fields}, and the header {width}. {remedy}"


def _overlong(place: str) -> InputError:
    return InputError(
        f"{place}: a cell is longer than the limit of {csv.field_size_limit():,} characters. "
        "Look for a quote that is not closed."
    )
