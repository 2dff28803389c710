"""Notes on declared running totals that fall within their year."""

from typing import NamedTuple

import numpy as np

from ...config.survey import Survey
from ...engine.numerics.arrays import Floats, Ints, Mask, some
from ..store import Store
from ..store.returns import stored_returns
from ..tables.naming import named_returns
from ..tables.returns import Returns

# When a year starts, all totals fall but those of a few units that have only just begun.
_NEARLY_ALL = 0.9
_FEWEST_RETURNS = 3  # one or two falls may well be restatements


class Falls(NamedTuple):
    notes: tuple[str, ...] = ()
    blames_setting: bool = False
    """The note is that `year_starts` looks wrong, and names no unit."""


def find_falls(survey: Survey, returns: Returns, store: Store | None = None) -> Falls:
    """Each of `returns` is compared with that for the period before, which may be in the `store`."""
    if not survey.edit.running_totals:
        return Falls()
    calendar = survey.calendar
    before = _totals_before(survey, returns, store)
    is_comparable = _is_running(survey, returns) & (before > 0) & ~np.isnan(returns.values)
    compared = some(is_comparable)
    fell = some(is_comparable & (returns.values < before))

    setting = survey.edit.year_starts
    periods = returns.row_period.astype(np.int64)
    nth = calendar.place_in_year(periods) + 1
    starts = _common_falls(nth[compared], fell[compared])
    # Totals that also fall when they should point to another cause, and no year starts in a week 53.
    if len(starts) == 1 and starts[0] != setting and starts[0] <= calendar.per_year:
        fitting = starts[0]
        then = compared & (nth == fitting)
        note = (
            f"edit.year_starts = {setting} looks wrong: {fell[then].sum():,} of {then.sum():,} running "
            f"totals fall in {calendar.noun} {fitting} of the calendar year, as in "
            f"{calendar.label(periods[then & fell][0])}. If their year starts then, set "
            f"year_starts = {fitting} under [edit]."
        )
        return Falls((note,), blames_setting=True)

    fell_within_year = fell & (calendar.place_in_year(periods - (setting - 1)) > 0)
    if not fell_within_year.any():
        return Falls()
    names = named_returns(returns.only(fell_within_year), calendar)
    note = (
        f"Running totals fall within their year: {names}. If a unit has lowered its year so far, its "
        f"{calendar.noun}s add up to more than its own total. To spread the difference, give its earlier "
        f"{calendar.noun}s revised returns or the override `rescale`."
    )
    return Falls((note,))


def _is_running(survey: Survey, returns: Returns) -> Mask:
    """(row, measure); the values that can only rise within a year."""
    listed = survey.edit.running_totals
    units = returns.series["unit"]
    of_series = np.full(len(units), listed) if isinstance(listed, bool) else units.isin(listed).to_numpy()
    rising = [
        name for name, variable in survey.variables.items() if not (variable.stock or variable.negative)
    ]
    return of_series[returns.row_series, None] & np.isin(list(survey.measures), rising)


def _totals_before(survey: Survey, returns: Returns, store: Store | None) -> Floats:
    """(row, measure); NaN where the period before has no return."""
    periods = returns.row_period - 1
    row = returns.find(returns.row_series, periods)
    stored = np.nan
    if store is not None:
        stored, _ = stored_returns(store, survey, returns.series, returns.row_series, periods)
    return np.where(row[:, None] >= 0, returns.values[row], stored)


def _common_falls(nth: Ints, fell: Mask) -> list[int]:
    """The periods of the calendar year, from 1, in which nearly all totals fall."""
    counts = np.bincount(nth)
    falls = np.bincount(nth, fell)
    return np.flatnonzero((counts >= _FEWEST_RETURNS) & (falls >= _NEARLY_ALL * counts)).tolist()
