"""Files of auxiliary data: telling them from returns, and finding what is new in them."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from ...config.errors import InputError
from ...config.survey import Survey, Variable
from ..store import Store
from ..store.inputs import Inputs
from ..store.returns import DENSE_ROWS, read_auxiliary_of
from ..tables.auxiliary import lay_auxiliary_over
from ..tables.periods import period_numbers
from .reading.header import Wanted, matches
from .reading.keyed_rows import Columns
from .reading.sources import read_tables


def auxiliary_layout(source: Path | pd.DataFrame, survey: Survey) -> Survey | None:
    """A survey whose variables are the file's auxiliary ones, if it has some and no other; else None."""
    if not survey.auxiliaries:
        return None
    columns, options = Columns.of(survey), survey.input.as_plain_table()
    names = {
        name: variable.column or name for name, variable in (survey.variables | survey.auxiliaries).items()
    }
    try:
        others = [*columns.group, *columns.others, *columns.measures, *names.values()]
        table = next(read_tables(source, Wanted((*columns.unit, *columns.period), tuple(others)), options))
    except InputError:
        return None
    is_long = options.variable_column is not None and table.has(options.variable_column)
    given = table.labels(str(options.variable_column)).texts if is_long else table.names
    found = [name for name, column in names.items() if matches(column, given)]
    if not found or found[0] in survey.variables:
        return None
    reading = {"blank": "missing", "periods_covered": None}
    reading |= {} if is_long else {"variable_column": None, "value_column": None}
    reading |= options.filters_on(table.has)
    layout = {
        "variables": {
            name: Variable(column=names[name], decimals=survey.auxiliaries[name].decimals) for name in found
        },
        "auxiliaries": {},
        "group": survey.group if survey.group and table.has(survey.group) else None,
        "input": options.model_copy(update=reading),
    }
    return survey.model_copy(update=layout)


def check_units(table: pa.Table, series: pd.DataFrame, name: str) -> list[str]:
    """Gives a note on what a file has for this survey."""
    units, known = pd.Index(table["unit"].unique().to_pandas()), pd.Index(series["unit"].unique())
    if not (count := int(units.isin(known).sum())):
        raise InputError(
            f"{name}: has auxiliary data for none of the survey's units, but for others such as "
            f'"{units[0]}". '
            "Check that it writes the units' codes as the returns do, leading zeros included."
        )
    return [f"{name}: has only auxiliary data, for {count:,} of the survey's {len(known):,} units."]


def count_changes(
    tables: Sequence[pa.Table], survey: Survey, store: Store, series: pd.DataFrame
) -> dict[int, int]:
    """By period, how many of the survey's auxiliary values are new or revised."""
    if not tables:
        return {}
    calendar, names, counts = survey.calendar, list(survey.auxiliaries), Counter[int]()
    numbers = np.concatenate([period_numbers(calendar, table["period"]) for table in tables])
    periods, stored = range(numbers.min(), numbers.max() + 1), Inputs.all_that_arrived(store).auxiliary()
    size = max(DENSE_ROWS // len(periods), 1)
    for start in range(0, len(series), size):
        part = series.iloc[start : start + size]
        before = np.full((len(part), len(periods), len(names)), np.nan)
        lay_auxiliary_over(
            before, names, part, periods, read_auxiliary_of(survey, stored, part, periods), calendar
        )
        after = before.copy()
        lay_auxiliary_over(
            after, names, part, periods, [(table, periods.start) for table in tables], calendar
        )
        changed = ((after != before) & ~np.isnan(after)).sum(axis=(0, 2))
        counts.update(dict(zip(periods, changed.tolist(), strict=True)))
    return dict(+counts)
