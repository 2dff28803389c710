"""The checks on how much of a period rests on estimates."""

from collections.abc import Sequence

from ....config.survey import Survey
from ....config.text import plural
from ...tables.naming import some_of
from ..wording import percent
from .outcome import Check, Outcome, Row, Topic, graded

_IMPRECISE = {"survey": 0.03, "group": 0.05}
"""A total is imprecise if an end of its interval is further from it than this share."""
_ALARM_EXCESS, _FEWEST_ALARMS = 5, 5


def response(survey: Survey, totals: Sequence[Row]) -> Check:
    whole, limit = [row for row in totals if row["level"] == "survey"], survey.production.max_imputed_share
    published = sum(row["series"] - row["unresolved"] for row in whole)
    share = sum(row["imputed"] + row["corrected"] for row in whole) / max(published, 1)
    side = "over" if share > limit else "within"
    finding = f"{percent(share)} of the values are imputed or corrected, {side} the limit of {100 * limit:g}%"
    if share > limit:
        return Check(Topic.RESPONSE, Outcome.HOLD, f"{finding}.")
    if over := [row for row in whole if (row["imputed_share"] or 0) > limit]:
        worst = max(over, key=lambda row: row["imputed_share"])
        counting = ", counting what guesses took away" if worst["corrected"] else ""
        finding += f", but {percent(worst['imputed_share'])} of a total is{counting}."
        return Check(Topic.RESPONSE, Outcome.LOOK, finding)
    return Check(Topic.RESPONSE, Outcome.PASS, f"{finding}.")


def precision(survey: Survey, totals: Sequence[Row]) -> Check:
    def reach(row: Row) -> float:
        return max(row["upper"] - row["value"], row["value"] - row["lower"]) / row["size"]

    totals = [row for row in totals if row["size"] and row["lower"] is not None]
    if not any(map(reach, totals)):
        return Check(Topic.PRECISION, Outcome.PASS, "No total has any imputation error.")
    wide = [row for row in totals if reach(row) > _IMPRECISE[row["level"]]]
    worst = max(wide or totals, key=reach)
    where = f"That is {survey.title(worst['variable'])} in {worst['group'] or 'the whole survey'}."
    if wide:
        finding = (
            f"{len(wide):,} of {len(totals):,} totals are imprecise, at worst by {percent(reach(worst))}."
        )
        return Check(Topic.PRECISION, Outcome.LOOK, finding, where)
    return Check(
        Topic.PRECISION, Outcome.PASS, f"The widest 95% interval reaches {percent(reach(worst))}.", where
    )


def completeness(survey: Survey, totals: Sequence[Row], never_answered: Sequence[Row]) -> Check:
    whole = [row for row in totals if row["level"] == "survey"]
    if absent := sum(row["unresolved"] - (row["series"] - row["due"]) for row in whole):
        detail = "".join(
            "In the register, but with no return so far: "
            + some_of([f'"{unit}"' for unit in row["units"]], row["count"])
            + ". Set their values, or correct the register."
            for row in never_answered
        )
        return graded(
            Topic.COMPLETENESS, True, f"The totals lack {plural(absent, 'value')} with no estimate.", detail
        )
    if not any(row["due"] for row in whole):
        return Check(Topic.COMPLETENESS, Outcome.LOOK, f"No unit was open in this {survey.calendar.noun}.")
    return Check(Topic.COMPLETENESS, Outcome.PASS, "Every open series has a value.")


def model(survey: Survey, tests: Sequence[Row]) -> Check:
    if not tests:
        return Check(Topic.MODEL, Outcome.LOOK, "No return could be tested against a forecast.")
    alpha, tested, alarms = survey.edit.alpha, tests[0]["tested"], tests[0]["alarms"]
    finding = f"{alarms:,} of {plural(tested, 'tested return')} failed the {100 * alpha:g}% test"
    if alarms >= max(_ALARM_EXCESS * alpha * tested, _FEWEST_ALARMS):
        cause = f"the {survey.calendar.noun} is unusual, or the model fits poorly"
        return Check(Topic.MODEL, Outcome.LOOK, f"{finding}: {cause}.")
    return Check(Topic.MODEL, Outcome.PASS, f"{finding}, which is not unusual.")
