"""Can the period be published? A few checks, each with its finding in words."""

from dataclasses import dataclass
from typing import Literal

import pandas as pd

from ....config.survey import Survey
from ....engine.selective_editing import INFLUENTIAL
from ..counts import Counts
from ..review_list import Review
from ..wording import percent, plural

_IMPRECISE = 0.05
"""A total is imprecise if an end of its interval is further from it than this share."""
_ALARM_EXCESS, _FEWEST_ALARMS = 5, 5

Grade = Literal["pass", "look", "hold"]


@dataclass(frozen=True)
class Check:
    name: str
    outcome: Grade
    finding: str


@dataclass(frozen=True)
class Verdict:
    outcome: Grade
    headline: str
    checks: list[Check]


def verdict_on(
    survey: Survey, counts: Counts, totals: pd.DataFrame, review: Review, tested: int, alarms: int
) -> Verdict:
    """`totals` are the period's, of the whole survey and of its groups."""
    influential = review.cells.loc[review.cells["group_effect"] >= INFLUENTIAL, "rank"]
    checks = [
        _response(survey, counts),
        _precision(totals),
        _influence(influential),
        _completeness(totals),
        _model(survey, tested, alarms),
    ]
    doubts = [check for check in checks if check.outcome != "pass"]
    if any(check.outcome == "hold" for check in doubts):
        return Verdict("hold", "Hold: too much of this month is estimated", checks)
    if len(influential):
        return Verdict("look", f"Check {plural(influential.nunique(), 'return')} before publishing", checks)
    if doubts:
        return Verdict("look", "Publish with a note on quality", checks)
    return Verdict("pass", "Ready to publish", checks)


def _response(survey: Survey, counts: Counts) -> Check:
    share, limit = (
        counts.imputed / max(counts.cells - counts.unresolved, 1),
        survey.production.max_imputed_share,
    )
    side = "over" if share > limit else "within"
    finding = f"{percent(share)} of the values are imputed, {side} the limit of {100 * limit:g}%."
    if share <= limit < counts.imputed_share:
        return Check(
            "Response", "look", f"{finding[:-1]}, but {percent(counts.imputed_share)} of a total is."
        )
    return Check("Response", "hold" if share > limit else "pass", finding)


def _precision(totals: pd.DataFrame) -> Check:
    totals = totals[totals["value"] > 0].reset_index()
    reach = totals[["lower", "upper"]].div(totals["value"], axis=0).sub(1).abs().max(axis=1)
    if not (reach > 0).any():
        return Check("Precision", "pass", "No total has any imputation error.")
    worst, wide = totals.iloc[int(reach.argmax())], int((reach > _IMPRECISE).sum())
    where = f"{worst['group']}, {worst['variable']}" if worst["level"] == "group" else worst["variable"]
    limit, widest = percent(_IMPRECISE, 0), f"{percent(reach.max())} ({where})"
    if wide:
        finding = f"{wide:,} of {len(totals):,} totals may be off by over {limit}, at worst by {widest}."
        return Check("Precision", "look", finding)
    return Check(
        "Precision", "pass", f"Every total's 95% interval is within {limit}; the widest reaches {widest}."
    )


def _influence(ranks: pd.Series) -> Check:
    effect = f"likely to move a total by {percent(INFLUENTIAL, 0)} or more"
    if ranks.empty:
        return Check("Large errors", "pass", f"No single return is {effect}.")
    count = ranks.nunique()
    place = "" if ranks.max() == count else f", among the first {ranks.max():,} of the review list"
    subject = "One return is" if count == 1 else f"{count:,} returns are each"
    return Check("Large errors", "look", f"{subject} {effect}{place}.")


def _completeness(totals: pd.DataFrame) -> Check:
    whole = totals[totals["level"] == "survey"]
    if absent := int((whole["unresolved"] - (whole["series"] - whole["due"])).sum()):
        return Check("Completeness", "look", f"The totals lack {plural(absent, 'value')} with no estimate.")
    if not whole["due"].sum():
        return Check("Completeness", "look", "No unit was open in this month.")
    return Check("Completeness", "pass", "Every open series has a value.")


def _model(survey: Survey, tested: int, alarms: int) -> Check:
    if not tested:
        return Check("Model", "look", "No return could be tested against a forecast.")
    alpha = survey.edit.alpha
    finding = f"{alarms:,} of {plural(tested, 'tested return')} failed the {100 * alpha:g}% test"
    if alarms >= max(_ALARM_EXCESS * alpha * tested, _FEWEST_ALARMS):
        return Check("Model", "look", f"{finding}: the month is unusual, or the model fits poorly.")
    return Check("Model", "pass", f"{finding}, which is not unusual.")
