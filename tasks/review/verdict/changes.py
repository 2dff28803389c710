"""The checks on how the totals have changed: from the period before, and from the run before."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import pandas as pd

from ....config.text import plural
from ....engine.panel.block import CLOSED
from ...store import Run
from ...tables.naming import series_name, some_of
from ..wording import percent, total_name
from .facts import Facts
from .outcome import Check, Outcome, Row, Topic, graded

_OF_THE_SURVEY = 0.01
"""A lesser total that is off stops a period if it is off by this share of the survey's total."""
_GROSS = 1.5
"""Or, if it is a group's, by this factor beyond its limit."""
_TURNOVER, _LASTING_TURNOVER, _REVISION = 0.02, 0.03, 0.02
_TOTAL = ("level", "group", "domain", "variable")
_ACCEPT = "If it is real, give --accept-totals."


def movement(facts: Facts, totals: Sequence[Row], causes: Sequence[Row]) -> Check:
    """`totals` are the period's notable ones, and `causes` its rows of `movements`."""
    whole = {row["variable"]: row for row in totals if row["level"] == "survey"}
    if all(math.isnan(row["expected"]) for row in whole.values()):
        return Check(Topic.MOVEMENT, Outcome.PASS, "The totals have no past to be compared with.")

    def weight(row: Row) -> float:
        return abs(row["value"] - row["expected"]) / (whole[row["variable"]]["size"] or 1)

    def matters(row: Row) -> bool:
        gross = (
            row["size"] == row["value"] and not row["lower"] / _GROSS < row["value"] < row["upper"] * _GROSS
        )
        return (
            row["level"] == "survey" or weight(row) >= _OF_THE_SURVEY or (gross and row["level"] == "group")
        )

    off = [row for row in totals if row["off"] and matters(row)]
    if not off:
        lesser = sum(row["off"] for row in totals)
        tail = f", but for {lesser:,} that matter little" if lesser else ""
        return Check(Topic.MOVEMENT, Outcome.PASS, f"The totals are in line with their own past{tail}.")
    worst = max(off, key=lambda row: (row["level"] == "survey", weight(row)))
    finding = f"Totals that are out of line with their own past: {len(off):,}; the chief {_departure(worst)}."
    detail = f"That is {total_name(worst, facts.vintage.survey)}"
    if worst["since"] < worst["period_number"]:
        detail += f", which has been so since {facts.calendar.label(worst['since'])}."
    else:
        own = [row for row in causes if all(row[key] == worst[key] for key in _TOTAL)]
        detail += f". Its change on the {facts.calendar.noun} is from {_causes(own)}." if own else "."
    return Check(Topic.MOVEMENT, Outcome.LOOK, finding, f"{detail} {_ACCEPT}")


def _departure(total: Row) -> str:
    """From the prediction, as a share of the sum of the absolute values that it implies."""
    expected_size = abs(total["expected"]) + total["size"] - abs(total["value"])
    if expected_size <= 0:
        return "was expected to be zero"
    return f"by {percent((total['value'] - total['expected']) / expected_size, signed=True)}"


def _causes(rows: Sequence[Row]) -> str:
    by_cause = defaultdict[str, float](float)
    for row in rows:
        by_cause[row["cause"]] += _share(row)
    ordered = sorted(by_cause, key=lambda cause: -abs(by_cause[cause]))
    words = ", ".join(f"{cause} {percent(by_cause[cause], signed=True)}" for cause in ordered)
    units = [f"{_name(row)} {percent(_share(row), signed=True)}" for row in rows if row["unit"] is not None]
    return f"{words}; chiefly {', '.join(units[:3])}" if units else words


def turnover(facts: Facts, period: int, movements: Mapping[int, Sequence[Row]]) -> Check:
    """Series that came or went. A large one that the register does not account for stays a
    doubt for a year."""
    now = _comings_and_goings(movements.get(period, ()))
    dropped, added = ([row for row in now if row["cause"] == cause] for cause in ("closure", "birth"))
    lasting: dict[str, list[Row]] = {}
    for earlier in range(period - facts.calendar.per_year + 1, period + 1):
        large = [
            r for r in _comings_and_goings(movements.get(earlier, ())) if abs(_share(r)) >= _LASTING_TURNOVER
        ]
        for name in {_name(row) for row in large if row["unit"] is not None}:
            rows = [row for row in large if row["unit"] is not None and _name(row) == name]
            if (
                not lasting.pop(name, None)
                and earlier not in facts.accepted
                and _is_unexplained(facts, rows[0])
            ):
                lasting[name] = rows
    earlier = [max(rows, key=lambda row: abs(_share(row))) for _, rows in sorted(lasting.items())]
    earlier, unexplained = [row for row in earlier if row["period_number"] < period], len(earlier)
    if not (now or earlier):
        return Check(Topic.UNITS, Outcome.PASS, "No series was dropped or added.")

    findings = [
        f"{word}: {_count(rows):,} series, with {percent(abs(_largest_sum(rows)))} of a total."
        for word, rows in (("Dropped", dropped), ("Added", added))
        if rows
    ]
    if earlier:
        findings.append(f"Large series that came or went earlier, unexplained: {len(earlier):,}.")
    named = {
        _name(row): f"{_name(row)} was {'added' if row['cause'] == 'birth' else 'dropped'} in "
        f"{facts.calendar.label(row['period_number'])} ({percent(abs(_share(row)))})"
        for row in sorted([*now, *earlier], key=lambda row: abs(_share(row)))
        if row["unit"] is not None
    }
    fails = unexplained or abs(_largest_sum(now)) >= _TURNOVER
    detail = f"{some_of(list(reversed(named.values())))}." if named else ""
    remedy = f" Give its dates in the register. {_ACCEPT}" if fails else ""
    return graded(Topic.UNITS, fails, " ".join(findings), (detail + remedy).strip())


def _comings_and_goings(rows: Sequence[Row]) -> list[Row]:
    return [row for row in rows if row["level"] == "survey" and row["cause"] in ("birth", "closure")]


def _is_unexplained(facts: Facts, row: Row) -> bool:
    period, series = row["period_number"], pd.DataFrame({"unit": [row["unit"]], "group": [row["unit_group"]]})
    status, due = facts.vintage.registers.status(series.astype("str"), range(period, period + 1))
    reasons = {
        cell["reason"].partition(":")[0] for cell in facts.doubts[period] if cell["unit"] == row["unit"]
    }
    listed = due[0, 0] if row["cause"] == "birth" else status[0, 0] == CLOSED
    return not (listed or reasons & {"confirmed", "changed_group"})


def _count(rows: Sequence[Row]) -> int:
    variables = {row["variable"] for row in rows}
    return max(sum(row["series"] for row in rows if row["variable"] == variable) for variable in variables)


def _largest_sum(rows: Sequence[Row]) -> float:
    sums = defaultdict[str, float](float)
    for row in rows:
        sums[row["variable"]] += _share(row)
    return max(sums.values(), key=abs, default=0)


def _share(row: Row) -> float:
    return row["change"] / (row["size"] or 1)


def _name(row: Row) -> str:
    return f'"{series_name(row["unit"], row["unit_group"])}"'


def revisions(facts: Facts, run: Run, revised: Sequence[Row]) -> Check:
    """`run` made them. Late returns and people's decisions are meant to revise; other causes
    may be mistakes."""
    if not revised:
        return Check(Topic.REVISIONS, Outcome.PASS, "No published total of the survey has changed.")
    worst, label = revised[0], facts.calendar.label
    undated = run.register_changed and run.register_from is None and _register_moved(facts, run)
    large = abs(worst["share"]) >= _REVISION
    by_people = run.retraction or (run.overrides and worst["period_number"] not in run.returns)
    changed_returns = large and not by_people and _share_of_revised_returns(facts, worst) >= _REVISION
    causes = {
        "a retraction": run.retraction,
        "returns that were revised": changed_returns,
        "late or revised returns": not changed_returns
        and any(p <= worst["period_number"] for p in run.returns),
        "auxiliary data": run.auxiliary,
        "overrides": run.overrides,
        "a new register": run.register_changed,
        "a changed survey file": run.survey_changed,
    }
    cause = " and ".join(name for name, present in causes.items() if present) or "input that had been waiting"
    count = plural(len({row["period_number"] for row in revised}), facts.calendar.noun)
    finding = (
        f"Published totals of {count} changed, at most by {percent(worst['share'], signed=True)} "
        f"({label(worst['period_number'])}), after {cause}."
    )
    if undated:
        remedy = "If it holds only from some period on, retract it, and give it with --register-from."
        return Check(
            Topic.REVISIONS,
            Outcome.LOOK,
            finding,
            f"The register replaced the old one in all open periods. {remedy}",
        )
    fails = changed_returns or (large and (run.survey_changed or run.register_changed))
    return graded(
        Topic.REVISIONS, fails, finding, f"If that was a mistake, retract run {run.number}." if fails else ""
    )


def _register_moved(facts: Facts, run: Run) -> bool:
    """Whether it changed the weight or the dates of a series in a period that was published."""
    before = facts.vintage.registers_as_of(run.number - 1)
    series, periods = facts.vintage.series, sorted({row["period_number"] for row in facts.revisions})

    def weights(design: pd.DataFrame | None) -> pd.Series:
        listed = series.assign(weight=1.0) if design is None else series.merge(design, how="left")
        return listed["weight"].fillna(1.0)

    published = range(periods[0], periods[-1] + 1)
    closed = [each.status(series, published)[0] == CLOSED for each in (before, facts.vintage.registers)]
    return any(
        not weights(before.design(series, period)).equals(weights(facts.vintage.design(period)))
        for period in periods
    ) or (bool((closed[0] != closed[1]).any()) and abs(facts.revisions[0]["share"]) >= _REVISION / 4)


def _share_of_revised_returns(facts: Facts, total: Row) -> float:
    """The part of a total's revision that is in values that had stood as reported."""
    (row,) = facts.vintage.table(
        """SELECT sum(change * weight) AS change FROM revisions r JOIN weighted w
            ON r.unit = w.unit AND r."group" IS NOT DISTINCT FROM w."group" AND r.period = w.period
                AND r.variable = w.variable
        WHERE r.period = ? AND r.variable = ? AND status_before = 'reported' AND r.status != 'overridden'""",
        total["period"],
        total["variable"],
    ).to_pylist()
    return abs(row["change"] or 0) / total["base"]
