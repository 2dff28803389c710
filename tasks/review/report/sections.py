"""What each section of the report shows. Every list is capped, so the page stays small at any scale."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ....config.calendar import Calendar
from ....config.survey import Survey
from ....engine.numerics.arrays import Floats
from ...store.views import period_number
from ...tables.totals import ESTIMATED
from ..review_list import Review
from ..vintage import Vintage
from ..wording import finding, records, total_name
from . import charts

Content = dict[str, Any]

_GROUP_CHARTS, _TABLE_ROWS, _REVIEWED, _REVISED = 18, 60, 10, 10
_MOST_CHARTED, _CHARTED_OF_MANY = 12, 6
_CURVE_RETURNS, _MOVEMENTS, _UNITS_NAMED = 200, 15, 3
_CAUSES = ("respondents", "imputation", "birth", "closure", "weights", "analysts")


def totals_section(vintage: Vintage, variables: list[str], periods: range) -> Content:
    """Charts of the whole survey and its largest groups; tables of the other groups and of the domains."""
    totals = vintage.frame(
        f"SELECT *, {period_number(vintage.calendar)} FROM totals WHERE period BETWEEN ? AND ? "
        "AND (level IN ('survey', 'group') OR (level = 'domain' AND period = ?))",
        *(vintage.calendar.first_day(period) for period in (periods[0], periods[-1], periods[-1])),
    )
    now = totals[totals["period_number"] == periods[-1]]
    variables = [name for name in variables if name in set(now["variable"])] or variables
    asked, variables = variables, variables[: _CHARTED_OF_MANY if len(variables) > _MOST_CHARTED else None]
    largest = now[now["variable"] == variables[0]].sort_values(
        ["value", "group", "domain"], ascending=[False, True, True]
    )
    groups, domains = (largest.loc[largest["level"] == key, key].tolist() for key in ("group", "domain"))
    most, wide = min(_GROUP_CHARTS // len(variables), 9), len(variables) in (1, 2, 4)
    whole = totals[totals["level"] == "survey"]
    charted = [(name, totals[totals["group"] == name]) for name in groups[:most]]
    return {
        "variables": variables,
        "others": [
            _card(whole[whole["variable"] == v], v, vintage.calendar, periods, wide)
            for v in asked[len(variables) :]
        ],
        "wide": wide,
        "charted": [
            {
                "group": name,
                "cards": [
                    _card(rows[rows["variable"] == v], v, vintage.calendar, periods, wide) for v in variables
                ],
            }
            for name, rows in ([(None, whole)] if len(groups) != 1 else []) + charted
        ],
        "other_groups": _table(now, "group", groups[most:], variables),
        "domains": _table(now, "domain", domains, variables),
        "response": _rates(vintage.calendar, whole, "response_rate", variables, periods, (0.95, 1.0)),
        "imputed": _rates(vintage.calendar, whole, "imputed_share", variables, periods, (0.0, 0.02)),
        "by_group": _group_counts(now, groups[:_TABLE_ROWS]),
    }


def _by_period(rows: pd.DataFrame, column: str, periods: range) -> Floats:
    values = np.full(len(periods), np.nan)
    values[rows["period_number"].to_numpy() - periods.start] = rows[column].to_numpy(float)
    return values


def _card(rows: pd.DataFrame, variable: str, calendar: Calendar, periods: range, wide: bool) -> Content:
    columns = ("value", "lower", "upper", "imputed_share")
    value, lower, upper, share = (_by_period(rows, column, periods) for column in columns)

    def change(back: int) -> float:
        before = value[-1 - back] if back < len(value) else np.nan
        return (value[-1] - before) / abs(before) if before else np.nan

    return {
        "variable": variable,
        **dict(zip(columns, (value[-1], lower[-1], upper[-1], share[-1]), strict=True)),
        "on_period": change(1),
        "on_year": change(calendar.per_year),
        "chart": charts.total_chart(calendar, periods, value, lower, upper, wide),
    }


def _table(now: pd.DataFrame, level: str, names: list[str], variables: Sequence[str]) -> Content:
    shown = now[(now["level"] == level) & now[level].isin(names[:_TABLE_ROWS])]
    found = {(row[level], row["variable"]): row for row in records(shown)}
    # A stable sort keeps each breakdown together, largest first.
    ordered = sorted(
        names[:_TABLE_ROWS], key=lambda name: name.partition("=")[0] if level == "domain" else ""
    )
    rows = [{"name": name, "totals": [found[name, v] for v in variables]} for name in ordered]
    return {"rows": rows, "more": len(names) - len(rows)}


def _rates(
    calendar: Calendar,
    whole: pd.DataFrame,
    column: str,
    variables: Sequence[str],
    periods: range,
    limits: tuple[float, float],
) -> Content:
    rates = [_by_period(whole[whole["variable"] == variable], column, periods) for variable in variables]
    latest = [(variable, rate[-1]) for variable, rate in zip(variables, rates, strict=True)]
    return {"chart": charts.rates_chart(calendar, periods, rates, limits), "latest": latest}


def _group_counts(now: pd.DataFrame, groups: list[str]) -> list[dict[Any, Any]]:
    added = ["due", "answered", "imputed", "corrected", "flagged", "overridden", "unresolved"]
    how = {"series": "max", "imputed_share": "max"} | dict.fromkeys(added, "sum")
    counts = now[now["level"] == "group"].groupby("group").agg(how).loc[groups]
    return records(counts.assign(response_rate=counts["answered"] / counts["due"]).reset_index())


def movements_section(movements: pa.Table, survey: Survey) -> Content:
    """The totals that are outside their limits, and the survey's own, each with its change by cause."""
    rows = movements.to_pandas()
    rows["share"] = rows["change"] / rows["size"].where(rows["size"] > 0)
    totals = []
    for _, own in rows.groupby(["level", "group", "domain", "variable"], dropna=False, sort=False):
        first, *_ = parts = records(own)
        totals.append(
            first
            | {
                "name": total_name(first, survey),
                "off": first["value"] < first["lower"] or first["value"] > first["upper"],
                "causes": own.groupby("cause")["share"].sum().to_dict(),
                "units": [part for part in parts if isinstance(part["unit"], str)][:_UNITS_NAMED],
            }
        )
    totals.sort(
        key=lambda total: (
            not total["off"],
            total["level"] != "survey",
            -abs(total["value"] - total["previous"]),
        )
    )
    causes = [cause for cause in _CAUSES if cause in set(rows["cause"])]
    return {"totals": totals[:_MOVEMENTS], "causes": causes, "more": max(len(totals) - _MOVEMENTS, 0)}


def rules_section(vintage: Vintage, period: int) -> Content:
    rules = vintage.frame(
        "FROM rules WHERE period = ? ORDER BY failures DESC, rule", vintage.calendar.first_day(period)
    )
    failed = rules[rules["failures"] > 0]
    return {
        "count": len(rules),
        "failed": records(failed.head(_MOVEMENTS)),
        "more": max(len(failed) - _MOVEMENTS, 0),
    }


def review_section(vintage: Vintage, review: Review, periods: range) -> Content:
    leading = review.leading
    top = records(leading.head(_REVIEWED))
    history = vintage.history(sorted({cell["unit"] for cell in top}), periods)
    history["estimate"] = history["value"].where(history["status"].isin(ESTIMATED))
    for cell in top:
        own = history[(history["unit"] == cell["unit"]) & (history["variable"] == cell["variable"])]
        own = own if cell["group"] is None else own[own["group"] == cell["group"]]
        value, estimate = (_by_period(own, column, periods) for column in ("value", "estimate"))
        cell["chart"] = charts.unit_chart(value, estimate, cell["reported"], cell["expected"])
        cell["finding"] = finding(cell["reason"], cell["reported"], cell["expected"])
    left = np.append(review.error, leading["error_left"].to_numpy()[:_CURVE_RETURNS])
    return {
        "top": top,
        "listed": len(leading),
        "error": review.error,
        "left": left[len(top)],
        "curve": charts.error_left_chart(left) if len(leading) > _REVIEWED and review.error > 1e-9 else None,
    }


def revisions_section(vintage: Vintage, period: int) -> Content:
    """`vintage` must compare with the run before the one that last computed the period."""
    since = vintage.runs_of(period)[-1].number - 1
    if not since:
        return {"since": None}
    (cells,) = vintage.table(
        f"""SELECT count(*) AS cells, min(period_number) AS first, max(period_number) AS last,
            count(*) FILTER (status = 'reported') AS received,
            count(*) FILTER (status = 'overridden') AS overridden
        FROM (SELECT *, {period_number(vintage.calendar)} FROM revisions) WHERE period <= ?""",
        vintage.calendar.first_day(period),
    ).to_pylist()
    totals = vintage.frame(
        f"""SELECT *, {period_number(vintage.calendar)}, change / nullif(abs(value_before), 0) AS relative
        FROM total_revisions WHERE period <= ? AND level IN ('survey', 'group')
        ORDER BY abs(relative) DESC NULLS FIRST, period DESC, "group", variable""",
        vintage.calendar.first_day(period),
    )
    more = max(len(totals) - _REVISED, 0)
    return {"since": since, **cells, "totals": records(totals.head(_REVISED)), "more": more}
