"""The `[input]` table: how the files of returns are laid out."""

import re
from collections.abc import Callable
from typing import Any, Literal, Self

from pydantic import Field, PositiveInt, field_validator, model_validator

from .section import Section


class Input(Section):
    """Everything is optional: what is unset is worked out from each file, or asked for if it cannot be."""

    sheet: str | tuple[str, ...] | None = None
    sheet_column: str | None = None
    """A name for the sheets' names as a column, where each sheet is a region, a group or a variable."""
    member: str | None = None
    """In a zip archive: a name, or a pattern such as `*.csv`."""
    table: str | None = None
    """In a DuckDB file."""
    encoding: str | None = None
    """Of text files that are not Unicode."""
    delimiter: str | None = None
    widths: tuple[PositiveInt, ...] = ()
    """Of the fields of a text file with no delimiter."""
    across: tuple[str, ...] = ()
    """What each row of a wide table's header holds, from the top; "" for a row to pass over."""
    columns: tuple[str, ...] = ()
    """Names for a wide table's leading columns, or for the fields that `widths` gives."""
    sections: str | None = None
    """What the titles say of wide tables that stand one under another."""
    fill_down: tuple[str, ...] | None = None
    """The columns whose label stands on its first row only."""
    year: int | Literal["title", "sheet", "file"] | None = None
    """That of periods which are written without one, or where it stands."""
    flags: tuple[str, ...] = ()
    """The agency's own marks beside a number, besides the usual letters."""
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    missing: tuple[str, ...] = ()
    """The agency's own codes for a missing number."""
    dash: Literal["zero", "missing"] | None = None
    blank: Literal["zero", "missing"] = "missing"
    """What a blank means in a return that has any figure."""
    key_separator: str = Field(default=" - ", min_length=1)
    variable_column: str | None = None
    """With `value_column`, for files that have one row a variable."""
    value_column: str | None = None
    keep: dict[str, tuple[str, ...]] = Field(default_factory=dict)
    drop: dict[str, tuple[str, ...]] = Field(default_factory=dict)
    repeated: Literal["error", "sum", "last"] = "error"
    periods_covered: str | None = None
    """The column that says how many periods, up to its own, a return is for."""

    def for_other_files(self) -> "Input":
        """What also holds for registers and overrides, which are saved by other programs than the returns."""
        return Input(encoding=self.encoding, key_separator=self.key_separator)

    def as_plain_table(self) -> "Input":
        """Without what says where in a file the table is, and how it is shaped."""
        layout = ("sheet", "sheet_column", "member", "table")
        layout += ("widths", "across", "columns", "sections", "fill_down")
        return self.model_copy(update={key: Input.model_fields[key].default for key in layout})

    def filters_on(self, has_column: Callable[[str], bool]) -> dict[str, dict[str, tuple[str, ...]]]:
        """`keep` and `drop`, for a file that may lack some of their columns."""
        return {
            key: {column: values for column, values in filters.items() if has_column(column)}
            for key, filters in (("keep", self.keep), ("drop", self.drop))
        }

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, name: str | None) -> str | None:
        try:
            "".encode(name or "utf-8")
        except LookupError:
            raise ValueError(f'there is no encoding "{name}". Give one such as "cp1250".') from None
        return name

    @field_validator("delimiter")
    @classmethod
    def _check_delimiter(cls, mark: str | None) -> str | None:
        if mark is not None and (len(mark) != 1 or not mark.isascii() or mark in '"\r\n\0'):
            raise ValueError('give one character, such as ";", or "\\t" for a tab.')
        return mark

    @field_validator("missing", "across", "columns", "fill_down", "flags", mode="before")
    @classmethod
    def _list_codes(cls, given: Any) -> Any:
        return given if given is None else _as_texts(given)

    @field_validator("year", mode="before")
    @classmethod
    def _check_year(cls, given: Any) -> Any:
        if re.fullmatch(r"[12]\d{3}", str(given)):
            return int(given)
        if given not in (None, "title", "sheet", "file"):
            raise ValueError('give a year such as 2023, or where it stands: "title", "sheet" or "file".')
        return given

    @field_validator("keep", "drop", mode="before")
    @classmethod
    def _list_values(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            raise ValueError('give columns and their values, as in { region = ["North", "South"] }.')
        return {column: _as_texts(values) for column, values in given.items()}

    @model_validator(mode="after")
    def _check_layout(self) -> Self:
        if (self.variable_column is None) != (self.value_column is None):
            raise ValueError("variable_column and value_column go together. Give both, or neither.")
        if (self.sections and not self.across) or (self.columns and not (self.across or self.widths)):
            raise ValueError("sections and columns describe a wide table. Add across, or remove them.")
        if self.sheet_column and not self.sheet:
            raise ValueError("sheet_column needs the sheets to read. List them as sheet.")
        if self.widths and self.columns and not self.across and len(self.widths) != len(self.columns):
            raise ValueError(
                f"{len(self.widths)} widths and {len(self.columns)} columns are given. Give a name for each."
            )
        parts = (*self.columns, *self.across, self.sections, self.sheet_column, self.value_column)
        names = [name for name in parts if name]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f'"{twice[0]}" names two parts of the table. Rename one.')
        if self.periods_covered and self.repeated == "sum":
            raise ValueError('periods_covered cannot be added up by repeated = "sum". Give one row a return.')
        return self


def _as_texts(given: Any) -> tuple[str, ...]:
    values = given if isinstance(given, list | tuple) else [given]
    if not all(isinstance(value, str | int | float) for value in values):
        raise ValueError("give a value in quotes, or a list of values.")
    return tuple(str(value) for value in values)
