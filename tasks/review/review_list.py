"""The review list: a period's returns in the order in which to check them, on screen and as a form."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pyarrow as pa

from ...config.calendar import Calendar
from ...config.errors import InputError
from ...config.survey import Survey
from ...config.text import plural
from ...engine.panel.block import CLOSED
from ...engine.panel.reasons import NOT_DUE
from ...engine.totals.selective_editing import RiskColumns, rank
from ..ingest.reading import read_table
from ..tables.files import check_target
from ..tables.naming import series_name
from ..tables.overrides import ACTIONS
from ..tables.periods import period_numbers
from ..tables.totals import ESTIMATED
from ..tables.writing import Form, write_table
from .vintage import Vintage
from .wording import aligned, finding, number, small_percent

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
    """One period's list. Errors are expected absolute errors, as a share of the totals that they fall in."""

    cells: pd.DataFrame
    """The cells of each listed return, in order, with its `group_effect` and the return's `rank`, `effect`
    and `error_left`."""
    error: float
    """The error in all the period's returns, before any is checked."""

    @property
    def leading(self) -> pd.DataFrame:
        """One cell for each return: of those that a rule picked out, if any, the one with most effect."""
        cells = self.cells.sort_values(["rank", "picked", "group_effect"], ascending=[True, False, False])
        return cells.drop_duplicates("rank")


def rank_returns(cells: pd.DataFrame, design: pd.DataFrame | None, variables: Sequence[str]) -> Review:
    """Rank the returns of one period's cells."""
    cells = _weighted(cells.astype({"group": "str"}), design, variables)
    not_open = cells["reason"].str.startswith(NOT_DUE)
    columns = RiskColumns(
        *(cells[name].to_numpy(float) for name in ("value", "risk", "weight")),
        flagged=cells["flagged"].to_numpy(bool),
        estimated=cells["status"].isin(ESTIMATED).to_numpy(),
        unresolved=((cells["status"] == "unresolved") & ~not_open).to_numpy(),
        of_return=cells.groupby(["unit", "group"], dropna=False, sort=False).ngroup().to_numpy(),
        group_total=cells.groupby(["group", "variable"], dropna=False).ngroup().to_numpy(),
        variable=pd.factorize(cells["variable"])[0],
    )
    ranking = rank(columns, len(variables))._asdict()
    error = ranking.pop("error")
    ranked = cells.assign(**ranking)
    return Review(ranked[ranked["rank"] > 0].sort_values("rank", kind="stable"), error)


def _weighted(cells: pd.DataFrame, design: pd.DataFrame | None, variables: Sequence[str]) -> pd.DataFrame:
    """With their weights, in one order whatever the order they came in."""
    if design is None:
        cells = cells.assign(weight=1.0)
    else:
        weights = design[["unit", "group", "weight"]].astype({"group": "str"})
        cells = cells.merge(weights, on=["unit", "group"], how="left").fillna({"weight": 1.0})
    place = pd.Index(variables).get_indexer(pd.Index(cells["variable"]))
    return cells.assign(place=place).sort_values(["unit", "group", "place"], ignore_index=True)


def review_period(vintage: Vintage, period: int) -> Review:
    cells = vintage.cells(period)
    if len(dropped := _just_dropped(vintage, period)):
        cells = pd.concat([cells, dropped.astype({"group": "str"})], ignore_index=True)
    survey = vintage.survey_of(period)
    review = rank_returns(cells, vintage.design(period), list(survey.variables))
    if survey.is_short:
        return review
    # Of a long form, the list has only the values that a rule picked out, and the weightiest.
    shown = review.cells["picked"] | review.cells.index.isin(review.leading.index)
    return Review(review.cells[shown], review.error)


def _just_dropped(vintage: Vintage, period: int) -> pd.DataFrame:
    """Stand-ins for the cells of series that were imputed until now, and that no register has closed."""
    now, before = vintage.calendar.first_day(period), vintage.calendar.first_day(period - 1)
    dropped = vintage.frame(
        """SELECT unit, "group", ?::DATE AS period, variable, value AS expected, abs(value) AS risk,
            'dropped' AS status, 'dropped' AS reason, true AS flagged
        FROM cells b WHERE period = ? AND status = 'imputed' AND value != 0 AND NOT EXISTS (
            FROM cells a WHERE a.period = ? AND a.unit = b.unit
                AND a."group" IS NOT DISTINCT FROM b."group")""",
        now,
        before,
        now,
    )
    if dropped.empty:
        return dropped
    status, _ = vintage.registers.status(dropped[["unit", "group"]], range(period, period + 1))
    return dropped[status[:, 0] != CLOSED]


def review_table(review: Review, calendar: Calendar, period: int, top: int | None = None) -> pa.Table:
    """The list as a form, with empty columns for the analyst's decisions."""
    cells = review.cells if top is None else review.cells[review.cells["rank"] <= top]
    words = map(finding, cells["reason"].tolist(), cells["reported"].tolist(), cells["expected"].tolist())
    form = cells.assign(
        published=cells["value"],
        reason=list(map(_with_rule, words, cells["rule"])),
        period=calendar.first_day(period),
    )
    form = form.assign(**dict.fromkeys(FILL_IN)).astype({"period": object, "reason": "str"})
    return pa.Table.from_pandas(form, REVIEW_SCHEMA, preserve_index=False).replace_schema_metadata()


def _with_rule(words: str, rule: object) -> str:
    return f"{words} (rule {rule})" if isinstance(rule, str) else words


def review_lines(review: Review, survey: Survey, period: int, top: int) -> list[str]:
    """The top of the list for a terminal: each return's leading cell, with its reason beneath."""
    leading = review.leading
    if leading.empty:
        return [f"{survey.calendar.name(period)}: there is nothing to review."]
    rows = [["", "unit", "variable", "reported", "expected", "published", "effect", "error left"]]
    reasons = []
    for cell in leading.head(top).to_dict("records"):
        decimals = survey.variables[cell["variable"]].decimals
        names = [str(cell["rank"]), series_name(cell["unit"], cell["group"]), cell["variable"]]
        figures = [number(cell[name], decimals) for name in ("reported", "expected", "value")]
        rows.append([*names, *figures, small_percent(cell["effect"]), small_percent(cell["error_left"])])
        reasons.append(_with_rule(finding(cell["reason"], cell["reported"], cell["expected"]), cell["rule"]))
    heading, *lines = aligned(rows, "><<>>>>>")
    indent = " " * (len(rows[-1][0]) + 4)
    return [
        f"{survey.calendar.name(period)}: {plural(len(leading), 'return')} listed. "
        f"Before any is checked, the likely errors add up to {small_percent(review.error)} of the totals.",
        "",
        heading,
        *(text for line, reason in zip(lines, reasons, strict=True) for text in (line, indent + reason)),
    ]


def write_review(tables: Iterator[pa.Table], calendar: Calendar, path: Path) -> None:
    """Write review tables to a file that, once filled in, is an overrides file."""
    check_target(path)
    if _holds_decisions(path):
        raise InputError(f"{path} holds an analyst's decisions, which would be lost. Choose another name.")
    for_people = path.suffix.lower() != ".parquet"
    parts = (_for_spreadsheet(table, calendar) if for_people else table for table in tables)
    write_table(parts, path, fill_in=FILL_IN)


def _for_spreadsheet(table: pa.Table, calendar: Calendar) -> pa.Table:
    """A spreadsheet would save a full date in its own order of day and month, so the period is its label."""
    periods = period_numbers(calendar, table["period"])
    columns = dict(zip(table.column_names, table.columns, strict=True))
    columns["period"] = pa.array([calendar.label(period) for period in periods], pa.string())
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
