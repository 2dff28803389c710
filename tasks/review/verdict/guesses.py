"""The check that no guess moves a total unless an analyst has decided on it."""

from collections.abc import Iterator, Sequence

from ....config.calendar import Calendar
from ....config.survey import Survey
from ....config.text import plural
from ....engine.panel.reasons import Finding
from ....engine.totals.corrections import MATERIAL
from ..guesses import Guess
from .outcome import Check, Outcome, Topic

_MOST_NAMED = 10


def undecided(survey: Survey, period: int, guesses: Sequence[Guess]) -> Check:
    """`guesses` await a decision, in this period or in an open one before it."""
    if not guesses:
        return Check(Topic.GUESSES, Outcome.PASS, f"No undecided correction moves a total by {MATERIAL:.0%}.")
    finding = (
        f"Automatic corrections of {plural(len(guesses), 'return')} move a total by {MATERIAL:.0%} or more, "
        "and need an analyst's decision."
    )
    lines = [guess.in_words(survey) for guess in guesses[:_MOST_NAMED]]
    if unnamed := len(guesses) - len(lines):
        lines.append(f'And {unnamed:,} more. The review page lists all under "Needs a decision".')
    lines += _remedies(survey.calendar, period, guesses)
    return Check(Topic.GUESSES, Outcome.LOOK, finding, "\n".join(lines))


def _remedies(calendar: Calendar, period: int, guesses: Sequence[Guess]) -> Iterator[str]:
    yield (
        'Give each the action "accept" to keep the correction, "confirm" to publish what was reported, or '
        '"set", on the review page or in an overrides file.'
    )
    if any(guess.factor is not None for guess in guesses):
        yield (
            'If a unit will go on reporting in another unit of measure, give "rescale" with the factor '
            f"instead: that settles later {calendar.noun}s too."
        )
    if any(guess.finding is Finding.RUNNING_TOTAL for guess in guesses):
        yield "If a unit always sends running totals, list it under `running_totals` in [edit] instead."
    earliest = calendar.label(min(guess.period for guess in guesses))
    yield (
        f"Then give `surveymend run … --period {calendar.label(period)} --overrides FILE`, "
        f"with `--reopen {earliest}` if that {calendar.noun} is frozen."
    )
