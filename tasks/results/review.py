"""Selective editing: a month's returns, ranked by their likely effect on the published totals."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from ...config.errors import InputError
from ...config.months import first_day, month_text
from ...config.survey import Survey
from ...engine.monthly.reasons import FLAGGED_CODES
from ..overrides import ACTIONS
from ..reading import read_table
from ..totals import ESTIMATED, NOT_OPEN
from ..writing import Form, check_target, write_table
from .vintage import Vintage
from .wording import aligned, finding, month_name, number, plural, series_name, small_percent

INFLUENTIAL = 0.01
"""A return wants checking before publication if its likely error is this share of a group's total."""
_TOP_SHARE, _TOP_COUNT = 0.05, 10  # the top of the ranking is listed even if no rule fired
_SHARES = ("group_effect", "effect", "error_left")
FILL_IN: Form = {"action": ACTIONS, "new_value": (), "who": (), "why": ()}
REVIEW_SCHEMA = pa.schema(
    [
        ("rank", pa.int64()),
        ("unit", pa.string()),
        ("group", pa.string()),
        ("period", pa.date32()),
        ("variable", pa.string()),
        *((name, pa.float64()) for name in ("reported", "expected", "published")),
        ("status", pa.string()),
        ("reason", pa.string()),
        *((name, pa.float64()) for name in _SHARES),
        *((name, pa.float64() if name == "new_value" else pa.string()) for name in FILL_IN),
    ]
)


@dataclass(frozen=True)
class Review:
    """One month's list. Errors are expected absolute errors, as a share of the totals that they fall in."""

    cells: pd.DataFrame
    """Every cell of each listed return, in order, with its `group_effect` and the return's `rank`, `effect`
    and `error_left`."""
    error: float
    """The error in all the month's returns, before any is checked."""

    @property
    def leading(self) -> pd.DataFrame:
        """One cell for each return: of those that a rule picked out, if any, the one with most effect."""
        cells = self.cells.sort_values(["rank", "picked", "group_effect"], ascending=[True, False, False])
        return cells.drop_duplicates("rank")


def rank_returns(cells: pd.DataFrame, design: pd.DataFrame | None, variables: Sequence[str]) -> Review:
    """Rank the returns of one month's cells."""
    cells = _weighted(cells.astype({"group": "str"}), design, variables)
    unresolved = (cells["status"] == "unresolved") & ~cells["reason"].str.startswith(NOT_OPEN)
    in_group = cells.groupby(["group", "variable"], dropna=False).ngroup()
    # An unresolved value is absent from the totals, so the whole of a typical one is at stake.
    typical = cells["value"].groupby(in_group).transform("median").fillna(1.0)
    error = cells["weight"] * cells["risk"].mask(unresolved, typical).fillna(0).clip(0, 1e300)
    size = cells["weight"] * cells["value"].abs().fillna(0)

    def share(total: pd.Series) -> pd.Series:
        whole = np.maximum(size.groupby(total).transform("sum"), error.groupby(total).transform("sum"))
        return (error / whole).fillna(0)

    # Half for the groups' totals, each alike, and half for the whole survey's; all variables alike.
    cells["group_effect"] = share(in_group)
    loss = (
        cells["group_effect"] / max(in_group.nunique(), 1) + share(cells["variable"]) / len(variables)
    ) / 2

    of_return = cells.groupby(["unit", "group"], dropna=False, sort=False).ngroup().to_numpy()
    picked = (
        cells["reason"].isin(FLAGGED_CODES) | unresolved | (cells["status"].isin(ESTIMATED) & (error > 0))
    )
    score = np.bincount(of_return, loss)
    order = np.argsort(-score, kind="stable")
    listed = np.bincount(of_return, picked | (cells["group_effect"] >= INFLUENTIAL))[order] > 0
    listed |= (np.arange(len(order)) < max(_TOP_SHARE * len(order), _TOP_COUNT)) & (score[order] > 0)
    rank, left = np.zeros(len(order), int), np.zeros(len(order))
    rank[order] = np.cumsum(listed) * listed
    left[order] = np.maximum(score.sum() - np.cumsum(score[order] * listed), 0)
    ranked = cells.assign(
        rank=rank[of_return], effect=score[of_return], error_left=left[of_return], picked=picked
    )
    return Review(ranked[ranked["rank"] > 0].sort_values("rank", kind="stable"), float(score.sum()))


def _weighted(cells: pd.DataFrame, design: pd.DataFrame | None, variables: Sequence[str]) -> pd.DataFrame:
    """With their weights, in one order whatever the order they came in."""
    if design is None:
        cells = cells.assign(weight=1.0)
    else:
        weights = design[["unit", "group", "weight"]].astype({"group": "str"})
        cells = cells.merge(weights, on=["unit", "group"], how="left").fillna({"weight": 1.0})
    place = pd.Index(variables).get_indexer(pd.Index(cells["variable"]))
    return cells.assign(place=place).sort_values(["unit", "group", "place"], ignore_index=True)


def review_month(vintage: Vintage, month: int) -> Review:
    return rank_returns(vintage.cells(month), vintage.design(month), list(vintage.survey_of(month).variables))


def review_table(review: Review, month: int, top: int | None = None) -> pa.Table:
    """The list as a form, with empty columns for the analyst's decisions."""
    cells = review.cells if top is None else review.cells[review.cells["rank"] <= top]
    words = map(finding, cells["reason"].tolist(), cells["reported"].tolist(), cells["expected"].tolist())
    form = cells.assign(published=cells["value"], reason=list(words), period=first_day(month))
    form = form.assign(**dict.fromkeys(FILL_IN)).astype({"period": object, "reason": "str"})
    return pa.Table.from_pandas(form, REVIEW_SCHEMA, preserve_index=False).replace_schema_metadata()


def review_lines(review: Review, survey: Survey, month: int, top: int) -> list[str]:
    """The top of the list for a terminal: each return's leading cell, with its reason beneath."""
    leading = review.leading
    if leading.empty:
        return [f"{month_name(month)}: there is nothing to review."]
    rows, reasons = (
        [["", "unit", "variable", "reported", "expected", "published", "effect", "error left"]],
        [],
    )
    for cell in leading.head(top).to_dict("records"):
        decimals = survey.variables[cell["variable"]].decimals
        names = [str(cell["rank"]), series_name(cell["unit"], cell["group"]), cell["variable"]]
        figures = [number(cell[name], decimals) for name in ("reported", "expected", "value")]
        rows.append([*names, *figures, small_percent(cell["effect"]), small_percent(cell["error_left"])])
        reasons.append(finding(cell["reason"], cell["reported"], cell["expected"]))
    heading, *lines = aligned(rows, "><<>>>>>")
    indent = " " * (len(rows[-1][0]) + 4)
    return [
        f"{month_name(month)}: {plural(len(leading), 'return')} listed. "
        f"Before any is checked, the likely errors add up to {small_percent(review.error)} of the totals.",
        "",
        heading,
        *(text for line, reason in zip(lines, reasons, strict=True) for text in (line, indent + reason)),
    ]


def write_review(tables: Iterator[pa.Table], path: Path) -> None:
    """Write review tables to a file that, once filled in, is an overrides file."""
    check_target(path)
    if _holds_decisions(path):
        raise InputError(f"{path} holds an analyst's decisions, which would be lost. Choose another name.")
    for_people = path.suffix.lower() != ".parquet"
    write_table(map(_for_spreadsheet, tables) if for_people else tables, path, fill_in=FILL_IN)


def _for_spreadsheet(table: pa.Table) -> pa.Table:
    """A spreadsheet would save a full date in its own order of day and month, so the period is YYYY-MM."""
    months = table["period"].to_numpy().astype("datetime64[M]").astype(int)
    columns = dict(zip(table.column_names, table.columns, strict=True))
    columns["period"] = pa.array([month_text(month) for month in months], pa.string())
    for name in ("expected", *_SHARES):
        values = table[name].to_numpy()
        digits = 6 if name == "expected" else 3
        short = [float(round(v)) if 1e6 <= v < 1e15 else float(f"{v:.{digits}g}") for v in values]
        columns[name] = pa.array(short, pa.float64(), from_pandas=True)
    return pa.table(columns)


def _holds_decisions(path: Path) -> bool:
    if not path.exists():
        return False
    try:
        table = read_table(path, ["unit"], optional=list(FILL_IN))
        return any(table.has(name) and any(table.text(name)) for name in FILL_IN)
    except InputError:
        return False
