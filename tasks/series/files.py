"""Files of time series for the commands on them: a column of periods, and one for each series."""

import re
import tomllib
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from ...config.calendar import MONTHLY, QUARTERLY, span_label
from ...config.errors import InputError
from ...config.survey import Survey
from ...engine.numerics.arrays import Ints
from ...engine.series.day_index import WEEK, labels_of
from ...engine.series.period_index import spans
from ..ingest.reading import Table, read_table
from ..ingest.reading.dates import Day, read_months
from ..review.vintage import open_vintage
from ..tables.writing import write_table

_DAY = re.compile(r"(?<!\d)(?:2[89]|3[01])(?!\d)")
_WEEK_OR_SPAN = re.compile(r"(?i)(?<![a-z])w\d|^\d{4}-\d\d-\d\d/")


def read_series(path: Path, columns: Sequence[str] = ()) -> tuple[pd.DataFrame, list[str]]:
    """The named columns, or else all but the periods', by period as text; and the reader's notes."""
    table = read_table(path)
    labels, used = _periods(table)
    names = [table.name_of(name) for name in columns] or [name for name in table.names if name not in used]
    if not names:
        raise InputError(f"{table.place} has only periods. Add a column of values.")
    if len(again := np.flatnonzero(labels.duplicated())):
        raise table.error(again[0], used[0], "appears twice. Keep one row a period, and a column a series.")
    return pd.DataFrame({name: table.numbers(name) for name in names}, labels), table.notes


def read_other_forecast(path: Path) -> tuple[pd.DataFrame, list[str]]:
    """Another model's forecast: `value`, and perhaps `std_error` and `variable`."""
    table = read_table(path)
    frame = pd.DataFrame({"value": table.numbers("value")}, _periods(table)[0])
    if table.has("std_error"):
        frame["std_error"] = errors = table.numbers("std_error")
        if len(negative := np.flatnonzero(errors < 0)):
            raise table.error(negative[0], "std_error", "is negative. Give 0 for an exact value.")
    if table.has("variable"):
        frame["variable"] = table.text("variable")
    return frame, table.notes


def read_rules(path: Path) -> dict[str, str]:
    """The table `[rules]` of a TOML file, or else all its keys."""
    try:
        content = tomllib.loads(path.read_text("utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(
            f'{path}: cannot be read ({error}). Write each rule as name = "a + b = c".'
        ) from None
    rules = content.get("rules", content)
    if not (isinstance(rules, dict) and rules and all(isinstance(text, str) for text in rules.values())):
        raise InputError(f'{path}: has no table of rules. Under [rules], write each as name = "a + b = c".')
    return rules


def unit_history(store: Path, unit: str, group: str | None) -> tuple[pd.DataFrame, Survey, str | None]:
    """One series' published values by period and variable, with its survey and its group."""
    with open_vintage(store) as vintage:
        vintage.check_series(unit, group)
        cells, survey = vintage.history([unit], vintage.periods), vintage.survey
    cells = cells if group is None else cells[cells["group"] == group]
    if cells.empty:
        raise InputError(f'"{unit}" has no published figures yet. Choose another unit or group.')
    if len(groups := cells["group"].dropna().unique().tolist()) > 1:
        raise InputError(f'"{unit}" has several groups: {", ".join(groups)}. Choose one with --group.')
    history = cells.pivot(index="period_number", columns="variable", values="value")
    history = history.reindex(columns=list(survey.variables)).rename(index=survey.calendar.label)
    return history, survey, next(iter(groups), None)


def write_frame(frame: pd.DataFrame, path: Path) -> None:
    """With its index as columns, and periods as text that `read_series` reads back."""
    flat = frame.reset_index()
    if "period" in flat:
        flat["period"] = labels_of(pd.Index(flat["period"]), "the result")
    write_table(pa.Table.from_pandas(flat, preserve_index=False).replace_schema_metadata(), path)


def _periods(table: Table) -> tuple[pd.Index, list[str]]:
    """Labels for the rows, and the columns that they came from."""
    if table.has("year") and table.has("quarter"):
        used = [table.name_of("year"), table.name_of("quarter")]
        quarters = np.array([re.sub(r"^[QT]|\.0$", "", text.upper()) for text in table.text("quarter")])
        if len(odd := np.flatnonzero(~np.isin(quarters, list("1234")))):
            raise table.error(odd[0], "quarter", "is not a quarter. Write 1, 2, 3 or 4.")
        first = table.spans("year")[0] + QUARTERLY.months * (quarters.astype(int) - 1)
        last = first + QUARTERLY.months - 1
    elif table.has("year") and table.has("month"):
        used = [table.name_of("year"), table.name_of("month")]
        first = last = table.months(used)
    else:
        used = [table.name_of("period") if table.has("period") else table.names[0]]
        if (in_days := _in_days(table, used[0])) is not None:
            return in_days, used
        first, last = table.spans(used[0])
        if (first == last).all():
            first, last = _dated(table.text(used[0]), first, table.place)
    return pd.Index(list(map(span_label, first, last))), used


def _in_days(table: Table, column: str) -> pd.Index | None:
    """Weeks, spans of days, or dates that are too close together to stand for months."""
    labels = table.labels(column)
    if any(_WEEK_OR_SPAN.search(text) for text in labels.texts):
        return pd.Index(labels.array())
    readings = read_months(table.dates(column), None)
    days = [reading.day for reading in readings if isinstance(reading, Day)]
    if (
        len(days) < max(len(readings), 2)
        or np.median(np.diff(sorted(day.toordinal() for day in days))) > 2 * WEEK
    ):
        return None
    return pd.DatetimeIndex(days)[labels.codes]


def _dated(texts: np.ndarray, months: Ints, place: str) -> tuple[Ints, Ints]:
    """Spreadsheets label years and quarters by a day, so the spacing of dates gives their length."""
    if len(months) < 2 or np.gcd.reduce(months - months[0]) % QUARTERLY.months:
        return months, months
    if any(len(re.findall(r"\d+|[^\W\d_]{3,}", text)) < 3 for text in texts):
        return months, months  # no day is given, so months are meant
    at_end = all(_DAY.search(text) for text in texts)
    days = MONTHLY.first_days(months + at_end) - int(at_end)
    return spans(pd.DatetimeIndex(days), place)
