"""What the page knows. Variables are given by their places in the survey file, and a missing
number is null."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import pandas as pd

from ....config.feasibility.rows import Rows
from ....config.survey import Survey
from ....engine.panel.spec import Spec
from ...store.views import period_number
from ...tables.overrides import ESTIMATES_DRIFT
from ...tables.totals import ESTIMATED
from ..guesses import awaiting_a_decision
from ..review_list import Review
from ..vintage import Vintage
from ..wording import decision, finding, records
from .peers import PeerChanges

Content = dict[str, Any]

_CHARTED_YEARS, _FEWEST_CHARTED, _MOST_CHARTED = 2, 12, 60  # periods
_MOST_CHARTS, _MOST_DECISIONS = 6, 8  # of one return
_MOST_CELLS = 400_000
_SAME_SERIES = 'JOIN listed l ON t.unit = l.unit AND t."group" IS NOT DISTINCT FROM l."group"'


def survey_content(vintage: Vintage, review: Review, period: int, groups: Collection[str | None]) -> Content:
    survey, calendar, periods = vintage.survey_of(period), vintage.calendar, _charted(vintage, period)
    names = list(survey.variables)
    totals = vintage.frame(
        "FROM totals WHERE period = ? AND level IN ('survey', 'group')", calendar.first_day(period)
    ).fillna({"group": ""})
    values = totals.pivot(index="group", columns="variable", values="value").reindex(columns=names)
    by_group = {name: _numbers(row) for name, row in values.reindex(["", *filter(None, groups)]).iterrows()}
    return {
        "name": survey.name,
        "run": vintage.run.number,
        "period": calendar.label(period),
        "periodName": calendar.name(period),
        "noun": calendar.noun,
        "perYear": calendar.per_year,
        "periods": [calendar.name(each, short=True) for each in periods],
        "frozen": period < vintage.run.open_from,
        "alpha": survey.edit.alpha,
        "drift": ESTIMATES_DRIFT,
        "error": review.error,
        "listed": len(review.leading),
        "variables": [_variable(survey, name) for name in names],
        "rules": _rules(survey),
        "totals": by_group[""],
        "groups": [
            {
                "name": group,
                "totals": by_group[group or ""],
                "bounds": [_numbers(survey.limits(name, group)) for name in names] if survey.bounds else None,
            }
            for group in sorted(groups, key=str)
        ],
    }


def listed_returns(vintage: Vintage, review: Review, period: int, top: int) -> list[Content]:
    survey = vintage.survey_of(period)
    names, periods = pd.Index(list(survey.variables)), _charted(vintage, period)
    leading = review.leading.head(min(top, _MOST_CELLS // len(names)))
    if leading.empty:
        return []
    shown = review.cells[review.cells["rank"] <= len(leading)]
    charted = _charted_variables(shown)
    vintage.connection.register(
        "listed", leading[["unit", "group", "rank"]].astype({"unit": object, "group": object})
    )
    vintage.connection.register("charted", charted.astype({"variable": object}))

    cells, history = _cells(vintage, period, names, shown), _history(vintage, periods, charted)
    decisions, versions = _earlier_decisions(vintage, survey), _replaced_versions(vintage, period, names)
    peers, returns = PeerChanges(vintage, period), []
    awaiting = awaiting_a_decision(vintage, range(period, period + 1))
    guesses = {(guess.unit, guess.group): guess.in_words(survey) for guess in awaiting}
    for first in records(leading):
        rank, own = first["rank"], cells[first["rank"]]
        lead = own[names.get_loc(first["variable"])]
        size = lead["last"] or lead["expected"] or lead["value"]
        returns.append(
            {
                "unit": first["unit"],
                "group": first["group"],
                "weight": first["weight"],
                "effect": _number(first["effect"], 6),
                "p": _number(first["p_value"], 3),
                "lead": names.get_loc(first["variable"]),
                "cells": [own.get(place) for place in range(len(names))],
                "history": [{"variable": names.get_loc(name), **lines} for name, lines in history[rank]],
                "peers": peers.of(first["unit"], first["group"], first["variable"], size),
                "guess": guesses.get((first["unit"], first["group"])),
                "earlier": decisions[rank],
                "replaced": versions.get(rank),
            }
        )
    return returns


def _charted(vintage: Vintage, period: int) -> range:
    back = min(max(_CHARTED_YEARS * vintage.calendar.per_year, _FEWEST_CHARTED), _MOST_CHARTED)
    return range(max(period - back, vintage.periods[0]), period + 1)


def _charted_variables(cells: pd.DataFrame) -> pd.DataFrame:
    first = cells.sort_values(["rank", "picked", "group_effect"], ascending=[True, False, False])
    chosen = first.groupby("rank").head(_MOST_CHARTS).sort_values(["rank", "place"])
    return chosen[["rank", "variable"]].assign(chart=np.arange(len(chosen)))


def _variable(survey: Survey, name: str) -> Content:
    variable = survey.variables[name]
    return {
        "name": name,
        "title": survey.title(name),
        "decimals": variable.decimals,
        "negative": variable.negative,
        "per": None if variable.per is None else list(survey.variables).index(variable.per),
    }


def _rules(survey: Survey) -> list[Content]:
    """Each holds if one of its ways does: `[low, high, [[variable, factor], …], strict]`, with the slack
    taken in."""
    if not (rules := survey.written_rules()):
        return []
    step = Spec.of(survey, (survey.bounded_groups or [None])[:1]).step
    rows = Rows.of(rules, list(survey.variables), step, survey.edit.tolerance)
    texts = survey.rules | survey.soft_rules
    ways = [
        [_number(low), _number(high), [[int(k), row[k]] for k in np.flatnonzero(row)], bool(strict)]
        for low, high, row, strict in zip(
            rows.low - rows.slack, rows.high + rows.slack, rows.matrix, rows.strict, strict=True
        )
    ]
    return [
        {
            "name": rule.name,
            "text": texts[rule.name],
            "soft": rule.kind == "soft",
            "ways": [ways[row] for row in np.flatnonzero(rows.rule == number)],
        }
        for number, rule in enumerate(rules)
    ]


def _cells(
    vintage: Vintage, period: int, names: pd.Index, shown: pd.DataFrame
) -> dict[int, dict[Any, Content]]:
    """By rank and variable. A series that has just been dropped has only the list's stand-ins."""
    query = f"SELECT t.*, l.rank FROM cells t {_SAME_SERIES} WHERE period = ?"
    stored, before = (vintage.frame(query, vintage.calendar.first_day(each)) for each in (period, period - 1))
    last, found = before.set_index(["rank", "variable"])["value"].to_dict(), defaultdict(dict)
    place = {name: at for at, name in enumerate(names)}
    for cell in (*stored.to_dict("records"), *shown[shown["status"] == "dropped"].to_dict("records")):
        content: Content = {name: _number(cell[name]) for name in ("reported", "value")}
        content["expected"], content["status"] = _number(cell["expected"], 7), cell["status"]
        content["last"] = _number(last.get((cell["rank"], cell["variable"]), math.nan))
        found[cell["rank"]][place.get(cell["variable"])] = content | _remarks(cell)
    return found


def _remarks(cell: dict[Any, Any]) -> Content:
    if cell["status"] == "reported" and not cell["flagged"]:
        return {}
    remarks = {
        "finding": finding(cell["reason"], cell["reported"], cell["expected"]),
        "flagged": cell["flagged"],
    }
    return remarks | (
        {} if math.isnan(cell["lower"]) else {"interval": _numbers([cell["lower"], cell["upper"]])}
    )


def _history(vintage: Vintage, periods: range, charted: pd.DataFrame) -> dict[int, list[tuple[str, Content]]]:
    """By rank, the lines of each chart. `marks` has e for an estimate, a for an analyst's value, else r."""
    calendar = vintage.calendar
    rows = vintage.frame(
        f"""SELECT chart, {period_number(calendar)}, value, expected, status FROM cells t {_SAME_SERIES}
        JOIN charted c ON c.rank = l.rank AND c.variable = t.variable WHERE period BETWEEN ? AND ?""",
        *(calendar.first_day(periods[end]) for end in (0, -1)),
    )
    at, shape = (rows["chart"], rows["period_number"] - periods.start), (len(charted), len(periods))
    value, expected, marks = np.full(shape, np.nan), np.full(shape, np.nan), np.full(shape, "r")
    value[at], expected[at] = rows["value"], rows["expected"]
    marks[at] = np.select([rows["status"].isin(ESTIMATED), rows["status"] == "overridden"], ["e", "a"], "r")
    found = defaultdict(list)
    for chart, (rank, name) in enumerate(
        zip(charted["rank"].tolist(), charted["variable"].tolist(), strict=True)
    ):
        lines = {"value": _numbers(value[chart].tolist()), "expected": _numbers(expected[chart].tolist(), 4)}
        found[rank].append((name, lines | {"marks": "".join(marks[chart].tolist())}))
    return found


def _earlier_decisions(vintage: Vintage, survey: Survey) -> dict[int, list[str]]:
    calendar, found = vintage.calendar, defaultdict(list)
    rows = vintage.frame(
        f"""SELECT t.*, l.rank, {period_number(calendar)} FROM overrides t {_SAME_SERIES}
        QUALIFY row_number() OVER (PARTITION BY l.rank ORDER BY run DESC, period DESC, variable) <= ?
        ORDER BY run DESC, period DESC, variable""",
        _MOST_DECISIONS,
    )
    for row in rows.to_dict("records"):
        words = decision(row | {"variable": survey.title(row["variable"])})
        found[row["rank"]].append(f"{calendar.name(row['period_number'])}: {words}")
    return found


def _replaced_versions(vintage: Vintage, period: int, names: pd.Index) -> dict[Any, list[float | None]]:
    """By rank, the version that would stand again if the return were voided."""
    rows = vintage.frame(
        f"""SELECT l.rank, variable, reported FROM returns t {_SAME_SERIES}
        WHERE period = ? AND state = 'replaced' QUALIFY run = max(run) OVER (PARTITION BY l.rank)""",
        vintage.calendar.first_day(period),
    )
    versions = rows.pivot(index="rank", columns="variable", values="reported").reindex(columns=names)
    return {rank: _numbers(values) for rank, values in versions.iterrows()}


def _numbers(values: Iterable[float], digits: int | None = None) -> list[float | None]:
    return [_number(value, digits) for value in values]


def _number(value: float, digits: int | None = None) -> float | None:
    if not math.isfinite(value):
        return None
    value = float(f"{value:.{digits}g}") if digits else float(value)
    return int(value) if value.is_integer() and abs(value) < 1e15 else value
