"""What calamine does not tell about an xlsx file: its size, its error cells and its leading zeros."""

import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from ....config.errors import InputError
from .limits import MOST_WORKBOOK_BYTES, MOST_WORKBOOK_CELLS, check_size

UNCALCULATED = "#UNCALCULATED"
"""Stands for a formula that was saved without its result."""
_ADDRESS = rb'<(?:\w+:)?c (?=[^>]*\br="([A-Z]{1,3})(\d{1,9})")'
_FILLED = re.compile(_ADDRESS + rb"[^>]*(?<!/)>")
_ERROR = re.compile(_ADDRESS + rb'[^>]*\bt="e"[^>]*>(?:<f[^>]*/>|<f[^>]*>[^<]*</f>)?<v>([^<]*)')
_NO_RESULT = re.compile(_ADDRESS + rb'(?![^>]*t="str")[^>]*>(?:<f[^>]*/>|<f[^>]*>[^<]*</f>)(?!\s*<v>[^<])')


@dataclass
class SheetDetails:
    rows: int = 0
    columns: int = 0
    errors: dict[tuple[int, int], str] = field(default_factory=dict)
    digits: dict[tuple[int, int], int] = field(default_factory=dict)
    """Cells in a format such as 000, which shows the number 7 as the code 007."""

    def check_extent(self, place: str) -> None:
        if self.rows * self.columns > MOST_WORKBOOK_CELLS:
            raise InputError(
                f"{place}: its values span {self.rows:,} rows and {self.columns:,} columns; the limit is "
                f"{MOST_WORKBOOK_CELLS:,} cells. Delete stray cells far from the table, or save it as CSV."
            )

    def shown(self, cells: list[list[Any]]) -> dict[tuple[int, int], tuple[str, float | None]]:
        """The text and number of each cell that the user sees otherwise than calamine gives it."""
        shown: dict[tuple[int, int], tuple[str, float | None]] = {}
        for (row, column), digits in self.digits.items():
            value = cells[row][column] if row < len(cells) and column < len(cells[row]) else None
            if isinstance(value, int | float) and value >= 0 and value % 1 == 0:
                shown[row, column] = (f"{value:0{digits}.0f}", value)
        return shown | {at: (text, None) for at, text in self.errors.items()}


def inspect_xlsx(path: Path) -> dict[str, SheetDetails]:
    """Details by sheet name, found in constant memory before calamine loads anything."""
    try:
        with zipfile.ZipFile(path) as archive:
            expanded = sum(member.file_size for member in archive.infolist())
            check_size(str(path), path.stat().st_size, expanded, MOST_WORKBOOK_BYTES)
            if "xl/workbook.xml" not in archive.namelist():
                raise InputError(
                    f"{path}: is a zip archive or a workbook of another kind, not xlsx. "
                    "Unpack it, or save it as xlsx or CSV."
                )
            _check_stated_sizes(archive)
            padded = _padded_styles(archive)
            return {name: _inspect_sheet(archive, part, padded) for name, part in _sheet_parts(archive)}
    except (zipfile.BadZipFile, zlib.error, EOFError, LookupError, RuntimeError, ElementTree.ParseError):
        raise InputError(f"{path}: the workbook is damaged or cut short. Copy or save it again.") from None


def _check_stated_sizes(archive: zipfile.ZipFile) -> None:
    """A member that is longer than it claims fails its checksum."""
    if archive.testzip():
        raise zipfile.BadZipFile


def _elements(archive: zipfile.ZipFile, part: str, path: str) -> list[ElementTree.Element]:
    return ElementTree.fromstring(archive.read(part)).findall(path)


def _sheet_parts(archive: zipfile.ZipFile) -> Iterator[tuple[str, str]]:
    links = _elements(archive, "xl/_rels/workbook.xml.rels", "{*}Relationship")
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    for sheet in _elements(archive, "xl/workbook.xml", "{*}sheets/{*}sheet"):
        for key, link in sheet.items():
            if key.endswith("}id") and (target := targets[link]):
                yield sheet.get("name", ""), target[1:] if target.startswith("/") else f"xl/{target}"


def _padded_styles(archive: zipfile.ZipFile) -> dict[int, int]:
    """The number of digits that each zero-padding style shows."""
    if "xl/styles.xml" not in archive.namelist():
        return {}
    formats = _elements(archive, "xl/styles.xml", "{*}numFmts/{*}numFmt")
    codes = {form.get("numFmtId"): form.get("formatCode", "") for form in formats}
    styles = [
        codes.get(xf.get("numFmtId"), "") for xf in _elements(archive, "xl/styles.xml", "{*}cellXfs/{*}xf")
    ]
    return {at: len(code) for at, code in enumerate(styles) if re.fullmatch("00+", code)}


def _inspect_sheet(archive: zipfile.ZipFile, part: str, padded: dict[int, int]) -> SheetDetails:
    details = SheetDetails()
    styled = re.compile(_ADDRESS + rb'[^>]*\bs="(%b)"' % "|".join(map(str, padded)).encode())
    for xml in _whole_rows(archive, part):
        if filled := _FILLED.findall(xml):
            letters, numbers = zip(*filled, strict=True)
            details.columns = max(details.columns, max(map(_column, set(letters))) + 1)
            details.rows = max(details.rows, max(map(int, set(numbers))))
        if b't="e"' in xml:
            details.errors |= {_at(c, r): text.decode(errors="replace") for c, r, text in _ERROR.findall(xml)}
        if b"<f" in xml:
            details.errors |= {_at(c, r): UNCALCULATED for c, r in _NO_RESULT.findall(xml)}
        if padded:
            details.digits |= {_at(c, r): padded[int(style)] for c, r, style in styled.findall(xml)}
    return details


def _whole_rows(archive: zipfile.ZipFile, part: str) -> Iterator[bytes]:
    rest = b""
    with archive.open(part) as stream:
        while block := stream.read(4 << 20):
            rows, end, rest = (rest + block).rpartition(b"row>")
            yield rows + end if end else rest
            rest = rest if end else b""


def _at(letters: bytes, number: bytes) -> tuple[int, int]:
    return int(number) - 1, _column(letters)


@cache
def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters))) - 1
