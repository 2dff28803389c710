"""Which row is the header, and where in it the wanted columns are."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest

from ....config.calendar import read_period
from ....config.errors import InputError, did_you_mean
from .limits import check_shape
from .text import clean, fold, is_garbled, listed, plain, quoted

Rows = Sequence[Sequence[str]]
_MOST_HEADER_ROWS = 4
_FIGURE = re.compile(r"[-+−]?[.,]?\d[\d.,'’\s/:-]*(?:[eEMQT][-+]?\d[\d:]*)?")


class NoColumnsError(InputError):
    """A file has none of the columns that are asked for."""


@dataclass(frozen=True)
class Wanted:
    """The columns to read. If none is required all are read, and `optional` only marks the header."""

    required: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    numeric: tuple[str, ...] = ()
    """Those of them that are known to hold numbers."""
    period: tuple[str, ...] = ()

    def without(self, name: str | None) -> "Wanted":
        return replace(self, required=tuple(each for each in self.required if each != name))

    def found_in(self, row: Sequence[str]) -> int:
        """How many of the names that mark the header the row has."""
        cells = {_loose(cell) for cell in row if cell}
        return sum(_loose(name) in cells for name in self.required or self.optional)

    def locate(self, place: str, header: Sequence[str]) -> dict[int, str]:
        """The position and name of each column to read, the required ones first."""
        check_shape(place, columns=len(header))
        names = [clean(cell) for cell in header]
        if not self.required:
            return _all_columns(names)
        found: dict[int, str] = {}
        absent = []
        for name in dict.fromkeys([*self.required, *self.optional]):
            places = matches(name, names)
            if len(places) > 1:
                raise InputError(
                    f"{place}: columns {places[0] + 1} and {places[1] + 1} are both called {quoted(name)}. "
                    f"Rename one, or call it {quoted(f'{name} (column {places[1] + 1})')}, or put its group "
                    "header before its name."
                )
            if places:
                found[places[0]] = names[places[0]]
            elif name in self.required:
                absent.append(name)
        if absent:
            others = [name for at, name in enumerate(names) if name and at not in found]
            if self.period and self.period[-1] in absent and sum(map(bool, map(read_period, others))) > 1:
                raise InputError(
                    f"{place}: the periods run across the columns ({listed(others, 3)}). Set across = "
                    f"{quoted(self.period[-1])} under [input] in the survey file, or let `surveymend "
                    "init` draft it."
                )
            if not found and len(absent) > 1:
                raise NoColumnsError(
                    f"{place}: has none of the columns {listed(absent, 12)}. Its header seems to be "
                    f"{listed(others, 12) or 'blank'}. Check that it is the right file, and has a header row."
                )
            raise InputError("\n".join(no_column(place, name, others) for name in absent))
        return found


def matches(name: str, names: Sequence[str]) -> list[int]:
    """Where `name` is among `names`, by the strictest comparison that finds it."""
    for form in (clean, fold, _loose):
        sought = form(name)
        if places := [at for at, other in enumerate(names) if form(other) == sought]:
            return places
    return []


def no_column(place: str, name: str, others: Sequence[str]) -> str:
    hint = did_you_mean(name, [quoted(other)[1:-1] for other in others])
    if garbled := [other for other in others if is_garbled(other)]:
        hint += f" The header has {listed(garbled, 1)}: save the file as UTF-8, or set its encoding."
    return f"{place}: there is no column {quoted(name)}.{hint} Add the column, or correct its name."


def is_figure(cell: str) -> bool:
    """Whether a cell looks like a number or a date, and so unlike a name or a remark."""
    return _FIGURE.fullmatch(cell.strip()) is not None


def find_header(rows: Rows, wanted: Wanted) -> tuple[int, list[str]]:
    """The place of the likeliest header among a file's first rows, and its names."""
    scores = []
    for row in rows if wanted.required or wanted.optional else ():
        scores.append(wanted.found_in(row))
        if scores[-1] == len(wanted.required or wanted.optional):
            break
    if not any(scores):
        at = _header_by_shape(rows)
        return at, _qualified(rows, at, list(rows[at]), wanted)
    at = scores.index(max(scores))
    # In a header of two rows, the keys' names often stand in the upper and the variables' in the lower.
    choices = [(at, _qualified(rows, at, list(rows[at]), wanted))]
    for lower in range(max(at, 1), min(at + _MOST_HEADER_ROWS, len(rows))):
        stacked = zip_longest(*rows[min(at, lower - 1) : lower + 1], fillvalue="")
        names = [next((cell for cell in reversed(cells) if cell.strip()), "") for cells in stacked]
        choices.append((lower, _qualified(rows, lower, names, wanted)))
    if not wanted.required and (names := dict(choices).get(shaped := _header_by_shape(rows))):
        return shaped, names  # a name that was found above it is that of a group of columns
    return max(choices, key=lambda choice: wanted.found_in(choice[1]))


def filled_across(rows: Rows) -> list[list[str]]:
    """Header rows in which a group's label also names the columns after it, up to the next label in that row
    or one above. A column that no row names stays blank."""
    columns, last = [], [""] * len(rows)
    for cells in zip_longest(*rows, fillvalue=""):
        if (top := next((at for at, cell in enumerate(cells) if cell.strip()), None)) is not None:
            last = [*last[:top], *cells[top:]]
        columns.append([""] * len(rows) if top is None else last)
    return [list(row) for row in zip(*columns, strict=True)]


def _qualified(rows: Rows, at: int, names: list[str], wanted: Wanted) -> list[str]:
    """A column is also known with its group headers before its name, or with its number after it. It takes
    such a name where that is asked for, or where it needs one to be told from another."""
    sought = {_loose(name) for name in (*wanted.required, *wanted.optional)} - {
        _loose(name) for name in names
    }
    repeats = Counter(filter(None, map(clean, names)))
    if not sought and (wanted.required or max(repeats.values(), default=0) < 2):
        return names
    above = filled_across([*rows[max(at - _MOST_HEADER_ROWS + 1, 0) : at], names])[:-1]
    longer = [
        [
            " ".join(dict.fromkeys(filter(None, map(clean, [*(row[k] for row in above[top:]), name]))))
            for k, name in enumerate(names)
        ]
        for top in reversed(range(len(above)))
    ]
    qualified = list(names)
    for k, name in enumerate(map(clean, names)):
        others = [*(each[k] for each in longer), f"{name} (column {k + 1})"]
        unique = [
            each[k]
            for each in longer
            if not wanted.required and repeats[name] > 1 and each.count(each[k]) == 1
        ]
        qualified[k] = next(iter([other for other in others if _loose(other) in sought] + unique), names[k])
    return qualified


def _header_by_shape(rows: Rows) -> int:
    """The fullest row of words above the figures."""
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    used = [at for at, count in enumerate(filled) if count]
    if not used:
        return 0
    wide = sorted(filled[at] for at in used)[len(used) * 3 // 4]
    figures = [any(map(is_figure, rows[at])) and 2 * filled[at] > wide for at in used]
    # Details of an export ("Rows: 120") have figures too, but no run of them down to the data.
    for nth in range(1, len(used)):
        if all(figures[nth : nth + 3]) and 2 * max(filled[at] for at in used[:nth]) >= wide:
            words = [at for at, has in zip(used[:nth], figures, strict=False) if not has] or used[:1]
            fullest = [at for at in words if filled[at] == max(filled[at] for at in words)]
            # In a table of two columns, "Survey: Abattoirs" above the header is as full as the header.
            after_gap = [at for at in fullest[:10] if at and not filled[at - 1] and filled[at] <= 2]
            return after_gap[0] if after_gap else fullest[0]
    return next(at for at in used if 2 * filled[at] > wide or at == used[-1])


def _all_columns(names: Sequence[str]) -> dict[int, str]:
    found: dict[int, str] = {}
    taken = set()
    for at, name in enumerate(names):
        found[at] = f"{name} (column {at + 1})" if name in taken else name or unnamed(at)
        taken.add(found[at])
    return found


def unnamed(at: int) -> str:
    return f"(column {at + 1})"


def _loose(name: str) -> str:
    return re.sub(r"[ _.\-]", "", plain(name))
