"""Makes all the checks on some periods, and gives each period its verdict."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import pyarrow as pa

from ....config.text import plural
from ...tables.periods import period_numbers
from ..vintage import Vintage
from ..wording import records
from . import changes, doubts, guesses, quality
from .facts import Facts
from .movements import movements_table, notable_totals
from .outcome import READY, Check, Outcome, Row, Topic, Verdict, stored_verdict, worst_outcome

_QUALITY = {Topic.RESPONSE, Topic.PRECISION, Topic.COMPLETENESS, Topic.MODEL}
"""A failure of these alone calls for a note, and not for a delay."""


class Verdicts(NamedTuple):
    verdicts: list[Verdict]
    movements: pa.Table
    notes: list[str]


def assess(vintage: Vintage, periods: range, warnings: Sequence[str] = ()) -> Verdicts:
    """`warnings` are those on the input of the vintage's run. They, and all its revisions, count against the
    period that it was asked for."""
    facts, run, notes, verdicts = Facts(vintage, periods), vintage.run, [], []
    notable = notable_totals(facts)
    movements, totals = movements_table(facts, notable), defaultdict(list[Row])
    for row in records(notable):
        totals[row["period_number"]].append(row)
    year_before = range(periods.start - vintage.calendar.per_year, periods.start)
    causes = facts.by_period(f"FROM movements WHERE {facts.between(year_before)}")
    numbers = period_numbers(vintage.calendar, movements["period"]).tolist()
    for row, period in zip(movements.to_pylist(), numbers, strict=True):
        causes[period].append(row | {"period_number": period})

    survey = vintage.survey_of(periods[-1])
    for period in periods:
        asked = period in (run.period, run.latest)
        revised = [row for row in facts.revisions if asked or row["period_number"] == period]
        early, early_are_large = doubts.early_returns(facts, period)
        notes += [early] if early else []
        guessed = facts.guesses(period)
        returns = doubts.influential(facts.doubts[period], guessed)
        checks = [
            quality.response(survey, facts.totals[period]),
            changes.movement(facts, totals[period], causes[period]),
            guesses.undecided(survey, period, guessed),
            doubts.large_errors(survey, returns, beside_guesses=bool(guessed)),
            changes.turnover(facts, period, causes),
            changes.revisions(facts, vintage.runs_of(period)[-1], revised),
            doubts.open_doubts(facts, period),
            doubts.analysts_values(survey, facts.doubts[period]),
            doubts.inputs([*(warnings if asked else ()), *([early] if early_are_large else ())]),
            quality.precision(survey, facts.totals[period]),
            quality.completeness(survey, facts.totals[period], facts.lacking[period]),
            quality.model(survey, facts.tests[period]),
        ]
        if why := facts.accepted.get(period):
            checks = [_with_totals_accepted(check, why) for check in checks]
        to_check = len(guessed) + (0 if why else len(returns))
        verdicts.append(Verdict(period, _headline(checks, to_check, vintage.calendar.noun), checks))
    return Verdicts(verdicts, movements, notes)


def verdicts_on(vintage: Vintage, periods: range) -> Verdicts:
    """As they were stored. Start-up history has none, nor has a run of format 1: those are made now."""
    calendar, within = vintage.calendar, "WHERE period BETWEEN ? AND ?"
    ends = [calendar.first_day(period) for period in (periods[0], periods[-1])]
    table, stored = vintage.table(f"FROM checks {within}", *ends), defaultdict(list[Row])
    for row, period in zip(
        table.to_pylist(), period_numbers(calendar, table["period"]).tolist(), strict=True
    ):
        stored[period].append(row)
    if len(stored) < len(periods):
        return assess(vintage, periods)
    verdicts = [stored_verdict(period, stored[period]) for period in periods]
    return Verdicts(verdicts, vintage.table(f"FROM movements {within}", *ends), [])


def _with_totals_accepted(check: Check, why: str) -> Check:
    """A guess is not settled by this: it needs a decision of its own."""
    if check.outcome is not Outcome.LOOK or check.topic is Topic.GUESSES:
        return check
    return replace(check, outcome=Outcome.ACCEPTED, detail=f'Accepted: "{why}"')


def _headline(checks: Sequence[Check], returns: int, noun: str) -> str:
    failed = {check.topic for check in checks if check.fails}
    if worst_outcome(checks) is Outcome.HOLD:
        return f"Hold: too much of this {noun} is estimated"
    if failed & {Topic.GUESSES, Topic.LARGE_ERRORS}:
        return f"Check {plural(returns, 'return')} before publishing"
    if failed - _QUALITY:
        return "Check the totals before publishing"
    return "Publish with a note on quality" if failed else READY
