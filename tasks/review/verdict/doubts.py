"""The checks on single returns that could put a total out."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from ....config.survey import Survey
from ....config.text import plural
from ...tables.naming import series_name, some_of
from ..guesses import Guess
from ..wording import percent
from .facts import Facts
from .outcome import Check, Outcome, Row, Topic, graded

_LIKELY_IN_SURVEY, _LIKELY_IN_GROUP = 0.01, 0.05
"""A return wants checking if its likely error is this share of a total."""
_AT_STAKE, _AT_STAKE_EARLIER = 0.03, 0.05
"""So do the flagged returns if, judged the other way, they would move a survey's total by this much."""
_GUESSED = ("incompatible", "implausible")
_LASTING = ("level_in_doubt", "new_level", "after_sudden_zeros", "likely_recode")
_EARLY_MINORITY, _EARLY_SHARE = 0.5, 0.02


def influential(cells: Sequence[Row], guesses: Sequence[Guess]) -> list[Row]:
    """One cell of each return that wants checking and is not among `guesses`, the weightiest first."""
    named = {(guess.unit, guess.group, guess.period) for guess in guesses}
    cells = [cell for cell in cells if cell["status"] != "overridden"]
    cells = [cell for cell in cells if (cell["unit"], cell["group"], cell["period_number"]) not in named]
    found = [cell for cell in cells if _is_large(cell, cell["risk"] or 0)]
    return _one_each([*found, *_tipping([cell for cell in cells if not _is_lasting(cell)], _AT_STAKE)])


def large_errors(survey: Survey, returns: Sequence[Row], beside_guesses: bool) -> Check:
    if not returns:
        which = "other" if beside_guesses else "single"
        return Check(Topic.LARGE_ERRORS, Outcome.PASS, f"No {which} return is likely to put a total out.")
    subject = "One return" if len(returns) == 1 else f"{len(returns):,} returns"
    return Check(
        Topic.LARGE_ERRORS,
        Outcome.LOOK,
        f"{subject} could put a total out.",
        f"See {_named(survey, returns)}.",
    )


def analysts_values(survey: Survey, cells: Sequence[Row]) -> Check:
    decided = [cell for cell in cells if cell["status"] == "overridden"]
    if not decided:
        return Check(Topic.ANALYSTS_VALUES, Outcome.PASS, "There are none.")
    odd = _one_each(
        cell
        for cell in decided
        if cell["flagged"] and _is_large(cell, abs(cell["value"] - (cell["expected"] or 0)))
    )
    finding = f"Analysts decided {plural(len(decided), 'value')}"
    if not odd:
        return Check(Topic.ANALYSTS_VALUES, Outcome.PASS, f"{finding}; none is both doubtful and large.")
    finding += f"; in {plural(len(odd), 'return')} they are far from what was expected, and move a total."
    return Check(Topic.ANALYSTS_VALUES, Outcome.LOOK, finding, f"See {_named(survey, odd)}.")


def open_doubts(facts: Facts, period: int) -> Check:
    """Jumps that have lasted into this period, and large doubts in the open periods before it."""
    cells = [cell for cell in facts.doubts[period] if _is_lasting(cell) and cell["status"] != "overridden"]
    names = [_name(cell) for cell in _one_each(_tipping(cells, _AT_STAKE))]
    for earlier in range(max(period - facts.window, facts.vintage.run.start), period):
        if earlier not in facts.accepted:
            large = [
                cell
                for cell in facts.doubts[earlier]
                if abs(_stake(cell)) >= _AT_STAKE_EARLIER and cell["status"] != "corrected"
            ]
            names += [f"{_name(cell)} in {facts.calendar.label(earlier)}" for cell in _one_each(large)]
    if not names:
        return Check(Topic.OPEN_DOUBTS, Outcome.PASS, "No large doubt is left from earlier periods.")
    finding = f"Doubts that began earlier, and that nobody has settled: {len(names):,}."
    return Check(Topic.OPEN_DOUBTS, Outcome.LOOK, finding, f"Confirm or correct {some_of(names)}.")


def early_returns(facts: Facts, period: int) -> tuple[str, bool]:
    """A note on those that arrived before their period, unless most did; and whether they are large."""
    vintage = facts.vintage
    answered = max((row["answered"] for row in facts.totals[period]), default=0)
    early = {run.number: run.returns.get(period, 0) for run in vintage.store.runs() if run.latest < period}
    if not 0 < sum(early.values()) < _EARLY_MINORITY * answered:
        return "", False
    within = facts.between(range(period, period + 1))
    rows = vintage.table(
        f"""SELECT unit, c."group", max(abs(c.value) * weight / nullif(t.size, 0)) AS share
        FROM (FROM weighted WHERE {within}) c JOIN (FROM totals WHERE level = 'survey' AND {within}) t
            USING (variable)
        WHERE EXISTS (FROM returns r WHERE {within} AND state = 'used' AND list_contains(?, run)
            AND r.unit = c.unit AND r."group" IS NOT DISTINCT FROM c."group") AND status != 'overridden'
        GROUP BY ALL ORDER BY share DESC, 1, 2""",
        list(early),
    ).to_pylist()
    names = some_of([f'"{series_name(row["unit"], row["group"])}"' for row in rows])
    note = (
        f"{facts.calendar.label(period)} uses returns that arrived before their {facts.calendar.noun}: "
        f'{names}. If one was misdated, give it the action "void".'
    )
    return note if rows else "", sum(row["share"] or 0 for row in rows) >= _EARLY_SHARE


def inputs(warnings: Sequence[str]) -> Check:
    finding = "Some input looks like a mistake." if warnings else "No file or return looks misplaced."
    return graded(Topic.INPUTS, warnings, finding, " ".join(warnings))


def _is_large(cell: Row, error: float) -> bool:
    return error * cell["of_survey"] >= _LIKELY_IN_SURVEY or error * cell["of_group"] >= _LIKELY_IN_GROUP


def _stake(cell: Row) -> float:
    """The share of the survey's total by which it is too high, if a flagged cell was judged wrongly."""
    value, reason = cell["value"] or 0, cell["reason"]
    if not cell["flagged"]:
        return 0
    if reason.startswith("likely_recode"):
        other = value / 2  # both series are flagged, and one is too many
    elif cell["status"] == "corrected":
        other = cell["reported"] if reason.startswith(_GUESSED) else value
    else:
        other = value if cell["expected"] is None else cell["expected"]
    return (value - other) * cell["of_survey"]


def _is_lasting(cell: Row) -> bool:
    return cell["reason"].startswith(_LASTING)


def _tipping(cells: Sequence[Row], limit: float) -> list[Row]:
    """The fewest cells without which no total has more than `limit` at stake, in either direction."""
    left, found = defaultdict[tuple[str, bool], float](float), []
    for cell in sorted(cells, key=lambda cell: abs(_stake(cell))):
        side = cell["variable"], _stake(cell) > 0
        left[side] += abs(_stake(cell))
        if left[side] >= limit:
            found.append(cell)
    return found


def _share(cell: Row) -> float:
    return max(abs(_stake(cell)), (cell["risk"] or 0) * cell["of_survey"])


def _one_each(cells: Iterable[Row]) -> list[Row]:
    largest = {(cell["unit"], cell["group"]): cell for cell in sorted(cells, key=_share)}
    return sorted(largest.values(), key=_share, reverse=True)


def _name(cell: Row) -> str:
    return f'"{series_name(cell["unit"], cell["group"])}"'


def _named(survey: Survey, cells: Sequence[Row]) -> str:
    def with_share(cell: Row) -> str:
        share, total = _share(cell), survey.title(cell["variable"])
        if share < _LIKELY_IN_SURVEY and cell["of_survey"]:
            share, total = share * cell["of_group"] / cell["of_survey"], f"its group's {total}"
        return f"{_name(cell)} at {percent(share)} of {total}"

    return some_of([with_share(cell) for cell in cells])
