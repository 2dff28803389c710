"""Naming series and returns in notes."""

from collections.abc import Sequence

from ...config.calendar import Calendar
from .returns import Returns

_NAMED = 5


def series_name(unit: str, group: object) -> str:
    return f"{unit} ({group})" if isinstance(group, str) else unit


def some_of(examples: Sequence[str], count: int | None = None) -> str:
    """The first few of `count` things."""
    more = (len(examples) if count is None else count) - min(len(examples), _NAMED)
    return ", ".join(examples[:_NAMED]) + (f" and {more:,} more" if more else "")


def named_returns(returns: Returns, calendar: Calendar) -> str:
    keys = returns.series.iloc[returns.row_series[:_NAMED]]
    examples = [
        f'"{series_name(unit, group)}" for {calendar.label(period)}'
        for unit, group, period in zip(keys["unit"], keys["group"], returns.row_period, strict=False)
    ]
    return some_of(examples, len(returns.row_period))
