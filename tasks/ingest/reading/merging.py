"""The rows of all files as one set of returns: series numbered, rows sorted, repeated keys settled."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ....config.calendar import Calendar
from ....config.survey import Survey
from ....config.text import plural
from ....engine.numerics.arrays import Floats, Ints
from ...tables.returns import Returns
from .keyed_rows import KeyedRows
from .limits import MOST_MONTHS
from .problems import EXAMPLES, Problems
from .text import fold, listed, quoted

KEPT_LAST = "Of rows with the same key the last was kept"
_LONG_GAP = 36


@dataclass(frozen=True)
class _Rows:
    """All files end to end."""

    files: Sequence[KeyedRows]
    series: pd.DataFrame
    row_series: Ints
    month: Ints
    calendar: Calendar

    def place(self, row: int) -> str:
        for file in self.files:
            if row < len(file.month):
                return f"{file.place}, row {file.row_numbers[row]}"
            row -= len(file.month)
        raise IndexError(row)

    def key(self, row: int) -> str:
        unit, group = self.series.iloc[self.row_series[row]]
        in_group = f", group {quoted(group)}" if isinstance(group, str) else ""
        return f"unit {quoted(unit)}{in_group}, {self.calendar.label(self.month[row])}"


def merge(
    files: Sequence[KeyedRows],
    survey: Survey,
    known_groups: Iterable[str],
    problems: Problems,
    notes: list[str],
) -> Returns:
    """Raises what is in `problems`, with what is found here."""
    rows = _number_series(files, _group_spellings(files, survey, known_groups, notes), survey.calendar)
    first, span = int(rows.month.min()), int(np.ptp(rows.month)) + 1
    _check_months(rows, first, span, problems, notes)
    is_long = files[0].variable is not None
    depth = len(survey.measures) if is_long else 1
    key = rows.row_series.astype(np.int64) * span + (rows.month - first)
    if is_long:
        key = key * depth + _joined([file.variable for file in files if file.variable is not None])
    order = _sorting(key, len(rows.series) * span * depth)
    key = key[order]
    repeats = key[1:] == key[:-1]
    if repeats.any() and survey.input.repeated == "error":
        _refuse_repeats(rows, np.arange(len(key))[order], repeats, problems)
    problems.raise_any()
    row_series, month = rows.row_series[order], rows.month[order]
    values = np.empty((len(key), len(files[0].values)))
    for at in range(values.shape[1]):
        values[:, at] = _joined([file.values[at] for file in files])[order]
    if repeats.any():
        last = np.append(~repeats, True)
        values = _settle_repeats(values, key, survey.input.repeated, notes)
        key, row_series, month = key[last], row_series[last], month[last]
    if is_long:
        opens = np.append(True, np.diff(key // depth) > 0)
        wide = np.full((opens.sum(), depth), np.nan)
        wide[opens.cumsum() - 1, key % depth] = values[:, 0]
        if survey.input.blank == "zero":
            absent = np.ones(wide.shape, bool)
            absent[opens.cumsum() - 1, key % depth], absent[:, len(survey.variables) :] = False, False
            wide[absent & ~np.isnan(wide[:, : len(survey.variables)]).all(axis=1, keepdims=True)] = 0
        values, row_series, month = wide, row_series[opens], month[opens]
    return Returns(rows.series, row_series, month, values, tuple(notes))


def _joined(arrays: list[np.ndarray]) -> np.ndarray:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def _group_spellings(
    files: Sequence[KeyedRows], survey: Survey, known: Iterable[str], notes: list[str]
) -> dict[str, str]:
    """Groups that differ only in case are one. It keeps the spelling already known or else that of its
    earliest month, so that later months never rename it."""
    texts = {text for file in files for text in file.group.texts}
    if survey.bounded_groups is not None:
        return {text: text for text in texts}
    spelling = {fold(name): name for name in known if name}
    if len({fold(text) for text in texts}) < len(texts):
        seen = pd.concat(
            pd.DataFrame({"month": f.month, "text": f.group.array()}).value_counts() for f in files
        )
        tally = seen.groupby(["month", "text"]).sum().reset_index()
        for text in tally.sort_values(["month", "count", "text"], ascending=[True, False, True])["text"]:
            spelling.setdefault(fold(text), text)
    names = {text: spelling.get(fold(text), text) for text in texts}
    if changed := sorted(text for text in texts if names[text] != text):
        notes.append(f"Groups spelled {listed(changed)} were read as {listed([names[t] for t in changed])}.")
    return names


def _number_series(files: Sequence[KeyedRows], spellings: dict[str, str], calendar: Calendar) -> _Rows:
    units = sorted({text for file in files for text in file.unit.texts})
    groups = sorted(set(spellings.values()))
    unit_at, group_at = ({text: at for at, text in enumerate(texts)} for texts in (units, groups))
    size = len(units) * len(groups)
    kind = np.int32 if size < 2**31 else np.int64
    pairs = _joined(
        [
            np.array([unit_at[text] * len(groups) for text in file.unit.texts], kind)[file.unit.codes]
            + np.array([group_at[spellings[text]] for text in file.group.texts], kind)[file.group.codes]
            for file in files
        ]
    )
    if size <= 4 * len(pairs):
        present = np.zeros(size, bool)
        present[pairs] = True
        found, row_series = np.flatnonzero(present), (present.cumsum(dtype=np.int32) - 1)[pairs]
    else:
        row_series, found = pd.factorize(pairs, sort=True)
    series = {
        "unit": np.array(units, object)[found // len(groups)],
        "group": np.array([name or None for name in groups], object)[found % len(groups)],
    }
    month = _joined([file.month for file in files])
    return _Rows(
        files, pd.DataFrame(series, dtype="str"), row_series.astype(np.int32, copy=False), month, calendar
    )


def _check_months(rows: _Rows, first: int, span: int, problems: Problems, notes: list[str]) -> None:
    present = np.zeros(span, bool)
    present[rows.month - first] = True
    months = np.flatnonzero(present) + first
    gaps = np.diff(months)
    if span <= MOST_MONTHS and gaps.max(initial=0) <= _LONG_GAP:
        return
    before, after = months[gaps.argmax() :][:2]
    stray = before if 2 * np.count_nonzero(rows.month <= before) < len(rows.month) else after
    place = f"{rows.place(int((rows.month == stray).argmax()))}: {rows.calendar.label(stray)}"
    if span > MOST_MONTHS:
        limit = f"makes the returns span {span:,} {rows.calendar.noun}s; the limit is {MOST_MONTHS:,}"
        problems.add("Periods", [f"{place} {limit}. Correct the year, or leave out the oldest returns."])
    else:
        notes.append(
            f"{place} is {after - before} {rows.calendar.noun}s away from the other returns. Check its year."
        )


def _sorting(key: Ints, size: int) -> Ints | slice:
    """A stable order. Most panels are sorted already, or are full enough to be sorted by placing."""
    if (key[1:] >= key[:-1]).all():
        return slice(None)
    if size <= 4 * len(key):
        slots = np.full(size, -1, np.int32)
        slots[key] = np.arange(len(key), dtype=np.int32)
        if len(order := slots[slots >= 0]) == len(key):
            return order
    return np.argsort(key, kind="stable")


def _refuse_repeats(rows: _Rows, order: Ints, repeats: np.ndarray, problems: Problems) -> None:
    places = np.flatnonzero(repeats)
    earliest = places[np.argsort(order[places + 1])[:EXAMPLES]]
    messages = (
        f"{rows.place(again)}: {rows.key(first)} is a duplicate of {rows.place(first)}. "
        'Remove one, or set repeated = "sum" or "last" under [input] in the survey file.'
        for first, again in zip(order[earliest].tolist(), order[earliest + 1].tolist(), strict=True)
    )
    problems.add("Repeated keys", messages, len(places))


def _settle_repeats(values: Floats, key: Ints, rule: str, notes: list[str]) -> Floats:
    starts = np.flatnonzero(np.append(True, key[1:] != key[:-1]))
    extra = plural(len(key) - len(starts), "row")
    if rule == "last":
        notes.append(f"{KEPT_LAST}, which left out {extra}.")
        return values[np.append(starts[1:], len(key)) - 1]
    # Added in order of size, so that the order of the rows cannot change the last digit.
    parts = np.column_stack([column[np.lexsort((column, key))] for column in values.T])
    sums = np.add.reduceat(parts, starts)
    notes.append(f"Rows with the same key were summed, which merged {extra} into others.")
    if partial := np.count_nonzero(np.isnan(sums) & ~np.isnan(parts[starts])):
        notes.append(f"A sum with a missing part is missing: {plural(int(partial), 'value')}.")
    with np.errstate(over="ignore", invalid="ignore"):
        rounded = sums.round(6)  # 0.1 + 0.2 was reported as 0.3
        is_sum = (np.diff(starts, append=len(key)) > 1)[:, None]
        return np.where(is_sum & np.isclose(sums, rounded, rtol=1e-14, atol=0), rounded, sums)
