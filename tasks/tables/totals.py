"""The totals table: sums over each shard's cells, which are then added up and finished."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from ...engine.numerics.arrays import Ints
from ...engine.numerics.exact_sums import sum_by_place
from ...engine.panel.reasons import NOT_DUE, STATUS_NAMES
from ...engine.totals.sums import CellColumns, CellTerms, TotalFigures, TotalSums, total_figures
from .guesses import is_undecided_guess
from .keys import unit_numbers

ESTIMATED = ("imputed", "corrected")
"""The statuses of the values that the method made."""
WHOLE_SURVEY = "all"
"""The domain of the sum over groups, so that the rows with no domain count each cell once."""
NO_DOMAIN = "(none)"

_KEYS = ["level", "group", "domain", "period", "variable"]
_COUNTS = ("series", "due", "answered", *STATUS_NAMES, "flagged")
TOTALS_SCHEMA = pa.schema(
    [
        *((key, pa.date32() if key == "period" else pa.string()) for key in _KEYS),
        *((name, pa.float64()) for name in TotalFigures._fields),
        *((name, pa.int64()) for name in _COUNTS),
    ]
)


@dataclass(frozen=True)
class _Level:
    name: str
    keys: pd.DataFrame
    """`group` and `domain` of each of its totals."""
    member: Ints
    """(series,); a place in `keys`."""


def total_sums(cells: pa.Table, design: pd.DataFrame | None = None) -> pa.Table:
    """What a shard of whole units adds to the totals. `design` has the weights and the domains."""
    if not cells.num_rows:
        return pa.table({})
    series, of_series = _series(cells, design)
    periods, of_period = _coded(cells["period"])
    variables, of_variable = _coded(cells["variable"])
    slots, slot = len(periods) * len(variables), of_period * len(variables) + of_variable
    terms = CellTerms(_cell_columns(cells, series, of_series))

    parts = []
    for level in _levels(series):
        total_of_cell = level.member[of_series] * slots + slot
        total, place, sums = sum_by_place(terms.of_totals(total_of_cell), len(level.keys) * slots)
        row, period, variable = np.unravel_index(total, (len(level.keys), len(periods), len(variables)))
        keys = {key: pa.array(level.keys[key], pa.string()).take(row) for key in ("group", "domain")}
        keys |= {"period": periods.take(period), "variable": variables.take(variable).cast(pa.string())}
        parts.append(pa.table({"level": pa.repeat(level.name, len(row)), **keys, "place": place, **sums}))
    return pa.concat_tables(parts)


def totals_table(sums: Iterable[pa.Table]) -> pa.Table:
    """The totals, from the `total_sums` of every shard."""
    added: pa.Table | None = None
    for part in sums:
        if part.num_rows:
            added = part if added is None else _merge(pa.concat_tables([added, part]))
    if added is None:
        return TOTALS_SCHEMA.empty_table()
    keys, summed = _join_places(added)
    figures = total_figures(summed, _across_groups(keys))
    columns = {name: pa.array(figure, from_pandas=True) for name, figure in figures._asdict().items()}
    columns |= {name: pa.array(getattr(summed, name).astype(np.int64)) for name in _COUNTS}
    return pa.table(keys | columns, schema=TOTALS_SCHEMA)


def _coded(column: pa.ChunkedArray) -> tuple[pa.Array, Ints]:
    """A column's distinct values, and each row's place among them."""
    coded = column.combine_chunks().dictionary_encode(null_encoding="encode")
    return coded.dictionary, coded.indices.to_numpy().astype(np.int64)


def _series(cells: pa.Table, design: pd.DataFrame | None) -> tuple[pd.DataFrame, Ints]:
    """The shard's series, sorted, with their weights and domains; and each cell's place among them."""
    (units, unit), (groups, group) = _coded(cells["unit"]), _coded(cells["group"])
    of_series, pairs = pd.factorize(unit * len(groups) + group)
    keys = pa.table({"unit": units.take(pairs // len(groups)), "group": groups.take(pairs % len(groups))})
    series = keys.to_pandas().sort_values(["unit", "group"])
    of_series = np.argsort(series.index.to_numpy())[of_series]
    if design is None:
        return series.assign(weight=1.0), of_series
    listed = design.astype({"unit": "str", "group": "str"})
    series = series.merge(listed, on=["unit", "group"], how="left", validate="one_to_one")
    return series.assign(weight=series["weight"].astype(float).fillna(1.0)), of_series


def _levels(series: pd.DataFrame) -> Iterator[_Level]:
    def level(name: str, group: pd.Series | None, domain: pd.Series | str | None) -> _Level:
        keys = pd.DataFrame({"group": group, "domain": domain}, index=series.index)
        member = keys.groupby(["group", "domain"], dropna=False, sort=False).ngroup().to_numpy()
        return _Level(name, keys.iloc[np.unique(member, return_index=True)[1]], member)

    grouped = series["group"].notna().any()
    yield level("survey", None, WHOLE_SURVEY if grouped else None)
    if grouped:
        yield level("group", series["group"], None)
    for name in series.columns.drop(["unit", "group", "weight"]):
        domain = f"{name}=" + series[name].astype("str").fillna(NO_DOMAIN)
        yield level("domain", None, domain)
        if grouped:
            yield level("group_domain", series["group"], domain)


def _cell_columns(cells: pa.Table, series: pd.DataFrame, of_series: Ints) -> CellColumns:
    statuses, status = _coded(cells["status"])
    reasons, reason = _coded(cells["reason"])
    return CellColumns(
        *(cells[name].to_numpy() for name in ("reported", "value", "lower", "upper", "expected")),
        status=np.array([STATUS_NAMES.index(name) for name in statuses.to_pylist()], np.int8)[status],
        flagged=cells["flagged"].to_numpy(),
        guessed=is_undecided_guess(cells),
        not_open=np.array([code.startswith(NOT_DUE) for code in reasons.to_pylist()])[reason],
        tested=cells["p_value"].is_valid().to_numpy(),
        weight=series["weight"].to_numpy()[of_series],
        series=of_series,
        unit=unit_numbers(series)[of_series],
    )


def _merge(sums: pa.Table) -> pa.Table:
    keys = [*_KEYS, "place"]
    names = [name for name in sums.column_names if name not in keys]
    merged = sums.group_by(keys, use_threads=False).aggregate([(name, "sum") for name in names])
    return merged.select([*keys, *(f"{name}_sum" for name in names)]).rename_columns([*keys, *names])


def _join_places(sums: pa.Table) -> tuple[dict[str, pa.ChunkedArray], TotalSums]:
    """Each total's keys, in the table's order, and its sums, added from the smallest place up."""
    order = ["period", "level", "group", "domain", "variable", "place"]
    sums = sums.sort_by([(key, "ascending") for key in order])
    starts = np.any([np.diff(_coded(sums[key])[1], prepend=-1) != 0 for key in _KEYS], axis=0)
    total = np.cumsum(starts) - 1
    names = [name for name in sums.column_names if name not in order]
    summed = {name: np.bincount(total, sums[name].to_numpy()) for name in names}
    return {key: sums[key].filter(starts) for key in _KEYS}, TotalSums.from_arrays(summed)


def _across_groups(keys: dict[str, pa.ChunkedArray]) -> Ints:
    """For each total of one group, the place of the same total over all groups; −1 for those themselves."""
    rows = pa.table(keys).to_pandas(date_as_object=False).fillna({"domain": WHOLE_SURVEY})
    same = rows.groupby(["domain", "period", "variable"], sort=False).ngroup().to_numpy()
    whole, place = rows["group"].isna().to_numpy(), np.full(len(rows), -1)
    place[same[whole]] = np.flatnonzero(whole)
    return np.where(whole, -1, place[same])
