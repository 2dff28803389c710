"""What the reader refuses outright. Each limit is set well above what users bring."""

from ....config.errors import InputError

MOST_BYTES = 8 << 30
"""Of one text file, after decompression."""
MOST_WORKBOOK_BYTES = 1 << 30
MOST_WORKBOOK_CELLS = 30_000_000
"""In the rectangle that a sheet's values span, or a wide or fixed-width table: it is all held in memory."""
MOST_MEMBERS = 1_000
"""Of an archive."""
MOST_EXPANSION = 100
"""Tables compress by 3 to 30 times, and a decompression bomb by hundreds."""
ANY_EXPANSION_BYTES = 32 << 20
MOST_ROWS = 100_000_000
MOST_ROW_BYTES = 1 << 20
MOST_COLUMNS = 5_000
HEAD_ROWS = 500
"""The header lies among this many rows."""
YEARS = range(1700, 2200)
MOST_MONTHS = 2_400


def check_size(place: str, stored: int, expanded: int, most: int = MOST_BYTES) -> None:
    if expanded > most:
        raise InputError(
            f"{place}: holds more than the limit of {most >> 30} GB. Split it into several files."
        )
    if expanded > max(ANY_EXPANSION_BYTES, stored * MOST_EXPANSION):
        raise InputError(
            f"{place}: expands to over {MOST_EXPANSION} times its size, past the limit for compressed files. "
            "If it really is a table, save it as plain CSV."
        )


def check_cells(place: str, rows: int, columns: int, remedy: str = "Split it into several files.") -> None:
    if rows * columns > MOST_WORKBOOK_CELLS:
        raise InputError(
            f"{place}: its values span {rows:,} rows and {columns:,} columns; the limit is "
            f"{MOST_WORKBOOK_CELLS:,} cells. {remedy}"
        )


def check_shape(place: str, rows: int = 0, columns: int = 0) -> None:
    if rows > MOST_ROWS:
        raise InputError(
            f"{place}: has more than the limit of {MOST_ROWS:,} rows. Split it into several files."
        )
    if columns > MOST_COLUMNS:
        raise InputError(
            f"{place}: has {columns:,} columns; the limit is {MOST_COLUMNS:,}. Remove unused ones."
        )
