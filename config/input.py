"""The `[input]` table: how the files of returns are laid out."""

from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from .section import Section


class Input(Section):
    """Everything is optional: what is unset is worked out from each file, or asked for if it cannot be."""

    sheet: str | None = None
    table: str | None = None
    """In a DuckDB file."""
    encoding: str | None = None
    """Of text files that are not Unicode."""
    delimiter: str | None = None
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

    @field_validator("missing", mode="before")
    @classmethod
    def _list_codes(cls, given: Any) -> Any:
        return _as_texts(given)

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
        if self.periods_covered and self.repeated == "sum":
            raise ValueError('periods_covered cannot be added up by repeated = "sum". Give one row a return.')
        return self


def _as_texts(given: Any) -> tuple[str, ...]:
    values = given if isinstance(given, list | tuple) else [given]
    if not all(isinstance(value, str | int | float) for value in values):
        raise ValueError("give a value in quotes, or a list of values.")
    return tuple(str(value) for value in values)
