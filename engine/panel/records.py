"""Typed bundles of arrays, which the stages hand to each other in memory or through files."""

from dataclasses import dataclass, fields, is_dataclass
from functools import cache
from typing import Any, Self, get_type_hints

import numpy as np

from ..numerics.arrays import Arrays

_field_types = cache(get_type_hints)


@dataclass(frozen=True)
class Record:
    """Each field is an array, a whole number, another record, or None."""

    def to_arrays(self) -> Arrays:
        arrays: Arrays = {}
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(value, Record):
                arrays |= {f"{field.name}.{name}": array for name, array in value.to_arrays().items()}
            elif value is not None:
                arrays[field.name] = np.asarray(value)
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Arrays, prefix: str = "") -> Self:
        values: dict[str, Any] = {}
        for name, kind in _field_types(cls).items():
            if is_dataclass(kind) and issubclass(kind, Record):  # pyright: ignore[reportArgumentType]
                values[name] = kind.from_arrays(arrays, f"{prefix}{name}.")
            else:
                values[name] = int(arrays[prefix + name]) if kind is int else arrays.get(prefix + name)
        return cls(**values)


@dataclass(frozen=True)
class Sums(Record):
    """A shard's sums over its series. They lie on a binary grid, so no order of adding changes a bit."""

    def __add__(self, other: Self) -> Self:
        return type(self)(**{f.name: getattr(self, f.name) + getattr(other, f.name) for f in fields(self)})
