"""What calamine does not tell about an xlsx file: its size, its error cells, its leading zeros
and its dates."""

import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import IO
from xml.etree import ElementTree
from xml.parsers import expat

from ....config.errors import InputError
from .limits import MOST_WORKBOOK_BYTES, check_size

UNCALCULATED = "#UNCALCULATED"
"""Stands for a formula that was saved without its result."""
WORKBOOK_PART = "xl/workbook.xml"
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, LookupError, RuntimeError, ValueError, OSError)
_TRUE = ("1", "true")


@dataclass
class SheetDetails:
    rows: int = 0
    columns: int = 0
    errors: dict[tuple[int, int], str] = field(default_factory=dict)
    digits: dict[tuple[int, int], int] = field(default_factory=dict)
    """Cells in a format such as 000, which shows the number 7 as the code 007."""


class XlsxDetails:
    """Found in constant memory, before calamine loads anything."""

    def __init__(self, path: Path, place: str) -> None:
        self._path, self._place = path, place
        with self._archive() as archive:
            expanded = sum(member.file_size for member in archive.infolist())
            check_size(place, path.stat().st_size, expanded, MOST_WORKBOOK_BYTES)
            if archive.testzip():  # a member that is longer than it claims fails its checksum
                raise zipfile.BadZipFile
            self._parts, self._padded = dict(_sheet_parts(archive)), _padded_styles(archive)
            self.counts_from_1904 = _is_set(archive, "{*}workbookPr", "date1904")
            self._to_be_calculated = _is_set(archive, "{*}calcPr", "fullCalcOnLoad")

    def sheet(self, name: str) -> SheetDetails:
        with self._archive() as archive, archive.open(self._parts[name]) as stream:
            return _SheetParser(self._padded, self._to_be_calculated).parse(stream)

    @contextmanager
    def _archive(self) -> Iterator[zipfile.ZipFile]:
        try:
            with zipfile.ZipFile(self._path) as archive:
                yield archive
        except InputError:
            raise
        except (*_DAMAGE, ElementTree.ParseError, expat.ExpatError):
            raise InputError(
                f"{self._place}: the workbook is damaged or cut short. Copy or save it again."
            ) from None


class _SheetParser:
    """A row or a cell with no address follows the one before it."""

    def __init__(self, padded: dict[str, int], to_be_calculated: bool) -> None:
        self._padded, self._to_be_calculated, self._details = padded, to_be_calculated, SheetDetails()
        self._row = self._column = -1
        self._cell: dict[str, str] = {}
        self._children: set[str] = set()
        self._value = self._inside = ""

    def parse(self, stream: IO[bytes]) -> SheetDetails:
        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = self._text, self._refuse
        parser.ParseFile(stream)
        return self._details

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._inside = tag = tag.rpartition(":")[2]
        if tag == "c":
            self._cell, self._children, self._value = attributes, set(), ""
            self._column += 1
            if address := attributes.get("r"):
                letters = address.rstrip("0123456789")
                self._row, self._column = int(address[len(letters) :]) - 1, _column(letters)
        elif tag == "row":
            self._row, self._column = int(attributes.get("r", self._row + 2)) - 1, -1
        else:
            self._children.add(tag)

    def _text(self, text: str) -> None:
        if self._inside == "v":
            self._value = (self._value + text)[:100]

    def _end(self, tag: str) -> None:
        self._inside = ""
        if tag.rpartition(":")[2] != "c" or not self._children:
            return
        details, at = self._details, (self._row, self._column)
        kind, value = self._cell.get("t"), self._value.strip()
        details.rows, details.columns = max(details.rows, at[0] + 1), max(details.columns, at[1] + 1)
        # A program that cannot calculate stores nothing, or else a 0 and asks for a recalculation.
        has_no_result = (not value and kind != "str") or (value == "0" and self._to_be_calculated)
        if kind == "e" and value:
            details.errors[at] = value
        elif has_no_result and "f" in self._children and "is" not in self._children:
            details.errors[at] = UNCALCULATED
        if digits := self._padded.get(self._cell.get("s", "")):
            details.digits[at] = digits

    def _refuse(self, *_: object) -> None:
        raise ValueError("a sheet has no document type")


def _elements(archive: zipfile.ZipFile, part: str, path: str) -> list[ElementTree.Element]:
    return ElementTree.fromstring(archive.read(part)).findall(path)


def _is_set(archive: zipfile.ZipFile, path: str, key: str) -> bool:
    return any(element.get(key) in _TRUE for element in _elements(archive, WORKBOOK_PART, path))


def _sheet_parts(archive: zipfile.ZipFile) -> Iterator[tuple[str, str]]:
    links = _elements(archive, "xl/_rels/workbook.xml.rels", "{*}Relationship")
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    for sheet in _elements(archive, WORKBOOK_PART, "{*}sheets/{*}sheet"):
        for key, link in sheet.items():
            if key.endswith("}id") and (target := targets[link]):
                yield sheet.get("name", ""), target[1:] if target.startswith("/") else f"xl/{target}"


def _padded_styles(archive: zipfile.ZipFile) -> dict[str, int]:
    """The number of digits that each zero-padding style shows."""
    if "xl/styles.xml" not in archive.namelist():
        return {}
    formats = _elements(archive, "xl/styles.xml", "{*}numFmts/{*}numFmt")
    codes = {form.get("numFmtId"): form.get("formatCode", "") for form in formats}
    styles = [
        codes.get(xf.get("numFmtId"), "") for xf in _elements(archive, "xl/styles.xml", "{*}cellXfs/{*}xf")
    ]
    return {str(at): len(code) for at, code in enumerate(styles) if re.fullmatch("00+", code)}


@cache
def _column(letters: str) -> int:
    if not re.fullmatch("[A-Za-z]{1,3}", letters):
        raise ValueError("no column has such letters")
    return sum((ord(letter) - 64) * 26**place for place, letter in enumerate(reversed(letters.upper()))) - 1
