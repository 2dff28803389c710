"""Guesses that later returns have overturned, and how to take them back.

The engine marks the return at which it stops correcting a unit. The periods before it are not recomputed by
that, so they keep the guess until an analyst confirms what was reported.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from ...config.calendar import Calendar
from ...engine.panel.reasons import REASON_CODES, Finding
from ..tables.guesses import is_guess, is_undecided_guess
from ..tables.keys import places
from ..tables.naming import series_name
from ..tables.periods import period_numbers
from .vintage import Vintage

_MARKS = [
    code for code in REASON_CODES if code.partition(":")[0] == Finding.NEW_LEVEL_AFTER_CORRECTION.name.lower()
]
_ALIKE = 3.0
"""Successive corrections are one guess if their factors are within this factor of each other. Those of a
running total grow through the year, and those of different slips are ten times apart."""
_MOST_NOTES = 20


@dataclass(frozen=True)
class Overturned:
    unit: str
    group: str | None
    stopped: int
    """The period whose return overturned the guess."""
    variables: tuple[str, ...]
    periods: tuple[int, ...]
    """The earlier ones in which those variables are still corrected, in order."""


def overturned_in(cells: pa.Table, calendar: Calendar) -> list[Overturned]:
    """`cells` hold the whole history of their series."""
    flagged = cells.select(["unit", "group", "reason"]).filter(cells["flagged"]).to_pandas()
    marked = flagged.loc[flagged["reason"].isin(_MARKS), ["unit", "group"]].drop_duplicates()
    if marked.empty:
        return []
    cells = cells.filter((places(marked, cells) >= 0) & cells["reported"].is_valid().to_numpy())
    history = cells.to_pandas().assign(
        period=period_numbers(calendar, cells["period"]),
        guessed=is_guess(cells),
        undecided=is_undecided_guess(cells),
    )
    by_series = history.sort_values("period", kind="stable").groupby(["unit", "group"], dropna=False)
    return [found for _, own in by_series for found in _of_series(own)]


def overturned_since(vintage: Vintage, first: int) -> list[Overturned]:
    """By the returns of the periods from `first` on."""
    units = vintage.table(
        "SELECT DISTINCT unit FROM cells WHERE period >= ? AND flagged AND list_contains(?, reason)",
        vintage.calendar.first_day(first),
        _MARKS,
    )
    if not len(units):
        return []
    vintage.connection.register("marked", units)
    cells = vintage.table("FROM cells WHERE unit IN (FROM marked) ORDER BY period, variable")
    return [each for each in overturned_in(cells, vintage.calendar) if each.stopped >= first]


def _of_series(history: pd.DataFrame) -> Iterator[Overturned]:
    """`history` has the cells that one series reported, in the order of their periods."""
    unit, group = history[["unit", "group"]].iloc[0]
    marks = history[history["reason"].isin(_MARKS) & history["flagged"]]
    for stopped in marks["period"].unique().tolist():
        before = history[(history["period"] < stopped) & (history["status"] != "overridden")]
        runs = {str(variable): _last_run(own) for variable, own in before.groupby("variable", sort=False)}
        marked = marks.loc[marks["period"] == stopped, "variable"]
        # The guess may have covered more variables than now bear the mark.
        findings = {_finding(runs[name]) for name in marked if name in runs and len(runs[name])}
        by_periods: dict[tuple[int, ...], list[str]] = {}
        for variable, run in runs.items():
            if run["undecided"].any() and _finding(run) in findings:
                periods = tuple(run.loc[run["undecided"], "period"].tolist())
                by_periods.setdefault(periods, []).append(variable)
        for periods, variables in by_periods.items():
            yield Overturned(
                unit, group if isinstance(group, str) else None, stopped, tuple(variables), periods
            )


def _last_run(cells: pd.DataFrame) -> pd.DataFrame:
    """The last cells of one variable, as far back as they were all corrected alike."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        factor = cells["reported"].to_numpy() / cells["value"].to_numpy()
        next_factor = np.append(factor[1:], factor[-1])
        step = factor / next_factor
    is_near = (step > 1 / _ALIKE) & (step < _ALIKE) & ((factor > 1) == (next_factor > 1))
    continues = cells["guessed"].to_numpy() & (is_near | (factor == next_factor))
    last_break = np.flatnonzero(~continues).max(initial=-1)
    return cells.iloc[last_break + 1 :]


def _finding(run: pd.DataFrame) -> str:
    return run["reason"].iloc[-1].partition(":")[0]


def notes_on_overturned(
    found: Iterable[Overturned], calendar: Calendar, latest: int | None = None
) -> list[str]:
    """The latest first. `latest` is the store's last period, if there is a store."""
    ordered = sorted(
        found, key=lambda each: (-each.stopped, each.unit, each.group or "", sorted(each.variables))
    )
    notes = [_note(each, calendar, latest) for each in ordered[:_MOST_NOTES]]
    if unnamed := len(ordered) - len(notes):
        notes.append(
            f"Earlier guesses that were overturned too: {unnamed:,}. They are named once those above are "
            f"decided, and each stops at a cell with the reason {_MARKS[0]}."
        )
    return notes


def _note(overturned: Overturned, calendar: Calendar, latest: int | None) -> str:
    name = series_name(overturned.unit, overturned.group)
    variables = ", ".join(sorted(overturned.variables))
    if latest is None:
        remedy = "in the file that `overrides` names in [production], and impute again"
    else:
        reopen = calendar.label(overturned.periods[0])
        command = f"surveymend run … --period {calendar.label(latest)} --overrides FILE --reopen {reopen}"
        remedy = f"in an overrides file, and then `{command}`"
    return (
        f'"{name}" is no longer corrected from {calendar.label(overturned.stopped)}, as it has kept its new '
        f"level. So the correction of {variables} in {_exactly(overturned.periods, calendar)} was probably "
        f'wrong. To put back what was reported, give those values the action "confirm" {remedy}.'
    )


def _exactly(periods: Sequence[int], calendar: Calendar) -> str:
    stretches = np.split(np.array(periods), np.flatnonzero(np.diff(periods) > 1) + 1)
    return ", ".join(calendar.range_label(stretch.tolist()) for stretch in stretches)
