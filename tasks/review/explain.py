"""The story of one unit's period: what came in, what was expected, what fired, and what was published."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...config.errors import InputError
from ...config.survey import Survey
from ...config.text import plural
from ...engine.panel.spec import Spec
from ..tables.naming import series_name
from .review_list import Review, review_period
from .vintage import Vintage, open_vintage
from .wording import BLANK, aligned, decision, finding, in_full, number, small_percent

_PERIODS_BEFORE, _PERIODS_AFTER = 36, 6


@dataclass(frozen=True)
class SeriesExplanation:
    """Of one series."""

    title: str
    group: str | None
    lines: list[str]
    history: pd.DataFrame
    """Its cells in the periods around."""


def explain(vintage: Vintage, unit: str, period: int, group: str | None = None) -> list[SeriesExplanation]:
    """One explanation for each of the unit's groups, or for the one given."""
    vintage.check_series(unit, group)
    calendar = vintage.calendar
    history = vintage.history([unit], range(period - _PERIODS_BEFORE, period + _PERIODS_AFTER + 1))
    if group is not None:
        history = history[history["group"] == group]
    if not (history["period_number"] == period).any():
        raise InputError(
            f"{series_name(unit, group)} has no figures for {calendar.label(period)}: that is before "
            f"its first return, or after it closed. Choose another {calendar.noun}."
        )
    review, earlier = review_period(vintage, period), _earlier_vintages(vintage, unit, period)
    survey, found = vintage.survey_of(period), []
    for _, own in history.groupby("group", dropna=False):
        now = own[own["period_number"] == period].set_index("variable").reindex(list(survey.variables))
        if (now := now.dropna(subset="status")).empty:
            continue
        name = now["group"].iloc[0] if survey.group else None
        lines = [
            *_figures(survey, now),
            *_section("Why", (f"{v}: {_why(cell)}" for v, cell in _worth_a_word(survey, now).iterrows())),
            *_section("Edits and test", _checks(survey, name, now)),
            *_section("Review list", _standing(review, unit, name)),
            *_section("Audit trail", _trail(vintage, unit, name, period, earlier)),
        ]
        found.append(
            SeriesExplanation(f"{series_name(unit, name)}, {calendar.name(period)}", name, lines, own)
        )
    return found


def _section(title: str, lines: Iterator[str]) -> list[str]:
    return ["", title, *(f"  {line}" for line in lines)]


def _figures(survey: Survey, now: pd.DataFrame) -> list[str]:
    rows = [["", "reported", "expected", "published", "95% interval", "status"]]
    for variable, cell in now.iterrows():
        decimals = survey.variables[str(variable)].decimals
        expected, lower, upper = (number(cell[name], decimals) for name in ("expected", "lower", "upper"))
        interval = BLANK if math.isnan(cell["lower"]) else f"{lower} to {upper}"
        reported, value = (in_full(cell[name]) for name in ("reported", "value"))
        rows.append([str(variable), reported, expected, value, interval, cell["status"]])
    return aligned(rows, "<>>>><")


def _worth_a_word(survey: Survey, now: pd.DataFrame) -> pd.DataFrame:
    """Of a long form, only the cells that something happened to."""
    return now if survey.is_short else now[now["flagged"].astype(bool) | (now["status"] != "reported")]


def _rules(survey: Survey, now: pd.DataFrame) -> Iterator[str]:
    """Those that the return broke as it was reported."""
    spec = Spec.of(survey, [now["group"].iloc[0] if survey.group else None])
    texts = survey.rules | survey.soft_rules
    names = pd.Index(spec.variables)
    values = now["reported"].reindex(names).to_numpy(float)[None]
    counts = spec.rulebook.counts(values, np.zeros(1, int), names.isin(now.index))
    written = {name: own for name, own in zip(spec.rulebook.names, counts, strict=True) if name in texts}
    for rule in survey.written_rules():
        if written[rule.name][1]:
            figures = ", ".join(f"{v} {in_full(now['reported'][v])}" for v in names if v in rule.variables)
            yield f"It breaks the rule {rule.name}, {texts[rule.name]}: {figures}"
    if written:
        passed, _, untestable = np.sum(list(written.values()), axis=0)
        yield f"It keeps {passed} of {plural(len(written), 'rule')}, and lacks a value for {untestable}."


def _why(cell: pd.Series) -> str:
    rule = f" (rule {cell['rule']})" if isinstance(cell["rule"], str) else ""
    return f"{finding(cell['reason'], cell['reported'], cell['expected'])} [{cell['reason']}]{rule}"


def _checks(survey: Survey, group: str | None, now: pd.DataFrame) -> Iterator[str]:
    reported, p_value = now["reported"].to_dict(), now["p_value"].iloc[0]
    for name, variable in survey.variables.items():
        if variable.per is None or name not in survey.bounds:
            continue
        low, high = survey.limits(name, group)
        top, bottom = reported.get(name, math.nan), reported.get(variable.per, math.nan)
        bounds = f"its bounds, {low:g} to {high:g}"
        if math.isnan(top) or not bottom > 0:
            yield f"{name} per {variable.per} cannot be worked out from the return; {bounds}, still apply"
            continue
        outside = "outside" if p_value == 0 else "outside, but within rounding of,"
        side = "inside" if low <= top / bottom <= high else outside
        yield f"{name} per {variable.per} was reported as {number(top / bottom)}: {side} {bounds}"
    yield from _rules(survey, now)
    if math.isnan(p_value):
        yield "The return was not tested: it has no value but zero, or there was no forecast."
    elif p_value == 0:
        yield "The return breaks a hard edit, so its p-value is 0."
    else:
        outcome = "fails" if p_value < survey.edit.alpha else "passes"
        yield f"The return {outcome} the compatibility test at {survey.edit.alpha:g}: p = {p_value:.2g}."


def _of_group(rows: pd.DataFrame, group: str | None) -> pd.DataFrame:
    return rows if group is None else rows[rows["group"] == group]


def _standing(review: Review, unit: str, group: str | None) -> Iterator[str]:
    cells = _of_group(review.cells[review.cells["unit"] == unit], group)
    if cells.empty:
        yield "Not listed."
        return
    worst = cells.sort_values("group_effect").iloc[-1]
    yield (
        f"Rank {worst['rank']:,} of {review.cells['rank'].max():,}. Its likely error is "
        f"{small_percent(worst['group_effect'])} of the {group or 'survey'} total of {worst['variable']}."
    )


def _earlier_vintages(vintage: Vintage, unit: str, period: int) -> dict[int, pd.DataFrame]:
    """The unit's cells as each run that computed the period published them."""
    found = {}
    for run in vintage.runs_of(period):
        with open_vintage(vintage.store, run.number) as then:
            found[run.number] = then.history([unit], range(period, period + 1))
    return found


def _trail(
    vintage: Vintage, unit: str, group: str | None, period: int, published: dict[int, pd.DataFrame]
) -> Iterator[str]:
    variables = list(vintage.survey_of(period).variables)

    def rows(table: str) -> pd.DataFrame:
        query = f"FROM {table} WHERE unit = ? AND period = ?"
        return _of_group(vintage.frame(query, unit, vintage.calendar.first_day(period)), group)

    def listed(cells: pd.DataFrame, column: str) -> str:
        values = dict(zip(cells["variable"], cells[column], strict=True))
        return ", ".join(f"{v} {in_full(values[v])}" for v in variables if v in values)

    returns, overrides, last = rows("returns"), rows("overrides"), ""
    if returns.empty:
        yield "No return has been received."
    for run in vintage.store.runs(vintage.run.number):
        lead = f"Run {run.number}, {run.finished:%Y-%m-%d}:"
        if not (sent := returns[returns["run"] == run.number]).empty:
            yield f"{lead} received {listed(sent, 'reported')} ({sent['state'].iloc[0]})"
        for row in overrides[overrides["run"] == run.number].to_dict("records"):
            yield f"{lead} {decision(row)}"
        if (by := run.retraction) and by.run in {*returns["run"], *overrides["run"]}:
            yield f'{lead} {by.who} retracted input of run {by.run}: "{by.why}"'
        if run.number in published:
            figures = listed(_of_group(published[run.number], group), "value")
            if figures != last:
                yield f"{lead} published {figures}"
            last = figures
