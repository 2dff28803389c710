"""What guesses do to the totals, and those that wait for an analyst's decision."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from ...config.survey import Survey
from ...config.text import plural, printable
from ...engine.panel.reasons import Basis, Finding
from ...engine.totals.corrections import MATERIAL, needing_a_decision, share_moved
from ..store.views import period_number
from ..tables.guesses import is_undecided_guess
from ..tables.naming import series_name
from ..tables.periods import period_numbers
from ..tables.register import Registers
from .vintage import Vintage
from .wording import in_full, moved, percent

RETURN = ["period", "unit", "group"]
_KILOGRAMS_IN_A_POUND = 0.45359237
_ROUNDING = 1e-3  # in powers of ten; a quarter of a per cent
_LARGEST_CHANGE = 1e250  # a respondent can send any number, and sums of changes must stay finite


@dataclass(frozen=True)
class Guess:
    """A corrected cell, and one total that it moves."""

    unit: str
    group: str | None
    period: int
    variable: str
    reported: float
    value: float
    reason: str
    is_of_group: bool
    """The total is its group's, and not the whole survey's."""
    total: float
    """As published."""
    change: float
    """What the correction adds to the total."""
    change_with_others: float
    """With all the guesses that move the total the same way."""

    @property
    def share(self) -> float:
        return float(share_moved(np.array(self.change), np.array(self.total)))

    @property
    def finding(self) -> Finding:
        return Finding[self.reason.partition(":")[0].upper()]

    @property
    def factor(self) -> float | None:
        """What the reported value was multiplied by, if that looks like a change of the unit of measure."""
        if not self.value * self.reported > 0:
            return None
        log_ratio = math.log10(abs(self.value)) - math.log10(abs(self.reported))
        if self.finding is Finding.POUNDS:
            return _KILOGRAMS_IN_A_POUND if log_ratio < 0 else 1 / _KILOGRAMS_IN_A_POUND
        power = round(log_ratio)
        is_rescaled = self.reason.partition(":")[2] == Basis.RESCALED.name.lower()
        # A slip in one term of a sum is deduced from the others, and not rescaled.
        is_exact = abs(log_ratio - power) < _ROUNDING
        return 10.0**power if power and (is_rescaled or is_exact) else None

    def in_words(self, survey: Survey) -> str:
        times = "" if self.factor is None else f" (times {self.factor:.8g})"
        whose = f"the {self.group} total" if self.is_of_group else "the survey's total"
        decimals = survey.variables[self.variable].decimals if self.variable in survey.variables else None
        words = (
            f'"{series_name(self.unit, self.group)}" in {survey.calendar.label(self.period)}: '
            f"{self.variable} was reported as {in_full(self.reported)} and corrected to "
            f"{in_full(self.value)}{times}, which takes {whose} {moved(self.total, self.change, decimals)}"
        )
        if self.share < MATERIAL and self.change_with_others != self.change:
            together = float(share_moved(np.array(self.change_with_others), np.array(self.total)))
            words += f"; with other guesses it moves by {percent(together)}"
        return printable(f"{words}.")


def weighted_changes(guessed: pa.Table, registers: Registers) -> pd.DataFrame:
    """Rows of the cells table, with `period` as a number, and the `change` that each makes in a total."""
    rows = guessed.select(["unit", "group", "variable", "reported", "value", "reason"]).to_pandas()
    rows["period"] = period_numbers(registers.calendar, guessed["period"])
    with np.errstate(over="ignore"):
        change = registers.weights(guessed) * (rows["value"] - rows["reported"]).to_numpy()
    return rows.assign(change=np.clip(change, -_LARGEST_CHANGE, _LARGEST_CHANGE))


def against_totals(changes: pd.DataFrame, totals: pd.DataFrame) -> pd.DataFrame:
    """Each change with its `total`, its `share` of that, and whether it `needs_decision`.

    `totals` has `period`, `variable` and `total`, and `group` if they are the groups' totals.
    """
    keys = totals.columns.drop("total").tolist()
    rows = changes.merge(totals, on=keys).sort_values([*RETURN, "variable"], ignore_index=True)
    change = rows["change"].to_numpy(float)
    total = rows["total"].to_numpy(float)
    of_total = rows.groupby(keys).ngroup().to_numpy()
    return rows.assign(
        is_of_group="group" in keys,
        share=share_moved(change, total),
        change_with_others=rows["change"].groupby([of_total, change > 0]).transform("sum"),
        needs_decision=needing_a_decision(change, total, of_total),
    )


def weightiest_of_each_return(rows: pd.DataFrame, most: int | None = None) -> list[Guess]:
    """From `against_totals`. Those that matter alone come first, and the survey's before a group's."""
    ranked = rows.assign(is_small=rows["share"] < MATERIAL)
    ordered = ranked.sort_values(["is_small", "is_of_group", "share"], ascending=[True, True, False])
    return [
        Guess(
            unit=row["unit"],
            group=row["group"] if isinstance(row["group"], str) else None,
            period=row["period"],
            variable=row["variable"],
            reported=row["reported"],
            value=row["value"],
            reason=row["reason"],
            is_of_group=row["is_of_group"],
            total=row["total"],
            change=row["change"],
            change_with_others=row["change_with_others"],
        )
        for row in ordered.drop_duplicates(RETURN)[:most].to_dict("records")
    ]


def awaiting_a_decision(vintage: Vintage, periods: range) -> list[Guess]:
    """One guess for each return whose corrections move a total of the survey or of a group materially."""
    calendar = vintage.calendar
    within = "period >= ? AND period < ?"
    ends = (calendar.first_day(periods.start), calendar.first_day(periods.stop))
    corrected = vintage.table(f"FROM cells WHERE status = 'corrected' AND {within}", *ends)
    undecided = corrected.filter(is_undecided_guess(corrected))
    if not len(undecided):
        return []
    changes = weighted_changes(undecided, vintage.registers)
    totals = vintage.frame(
        f"""SELECT level, "group", {period_number(calendar)}, variable, value AS total FROM totals
        WHERE level IN ('survey', 'group') AND {within}""",
        *ends,
    ).rename(columns={"period_number": "period"})
    of_survey = totals.loc[totals["level"] == "survey", ["period", "variable", "total"]]
    of_groups = totals.loc[totals["level"] == "group", ["period", "group", "variable", "total"]]
    rows = pd.concat(against_totals(changes, each) for each in (of_survey, of_groups) if len(each))
    return weightiest_of_each_return(rows[rows["needs_decision"]])


def note_on_other_periods(guesses: Sequence[Guess], survey: Survey) -> list[str]:
    """Of guesses that await a decision in periods that the run's verdict does not cover."""
    if not guesses:
        return []
    calendar = survey.calendar
    periods = [guess.period for guess in guesses]
    return [
        f"Guesses that move a total by {MATERIAL:.0%} in {calendar.noun}s that this verdict does not cover: "
        f"{plural(len(guesses), 'return')} ({calendar.range_label(periods)}). The largest is "
        f"{guesses[0].in_words(survey)} See them with `surveymend review --period`."
    ]
