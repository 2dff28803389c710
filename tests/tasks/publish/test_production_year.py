"""A year in which something goes wrong every month, and is put right as the runbook says, at
once or later."""

import numpy as np
import pandas as pd
import pytest

from surveymend.config.errors import SurveymendError
from surveymend.tasks.review.verdict import READY

MONTHS = [f"2025-{number:02}" for number in range(1, 13)]


def before(month, by=1):
    return str(pd.Period(month, "M") - by)


class Year:
    """Each incident runs its month, and gives what puts it right."""

    def __init__(self, plants):
        self.plants, self.now, self.wrong_months = plants, "2024-12", set()
        self.truth = plants.returns.groupby("month")["heads"].sum()
        self.units = pd.DataFrame({"unit": plants.returns["unit"].unique(), "weight": 1.0})
        self.judge(plants.start(register=plants.file(self.units)))

    def errors(self):
        return (self.plants.heads() / self.truth - 1).dropna().abs()

    def judge(self, outcome):
        wrong = self.errors().loc[lambda errors: errors > 0.05].index
        ready = self.plants.table("checks").query("verdict == @READY")["period"].dt.strftime("%Y-%m")
        assert not set(wrong) & set(ready), outcome.lines()
        assert self.now not in wrong or READY not in "\n".join(outcome.lines())
        self.wrong_months |= set(wrong)
        return outcome.store.run().number

    def run(self, *returns, **options):
        try:
            return self.judge(self.plants.run(self.now, *returns, **options))
        except SurveymendError as error:
            if "gate is closed" not in str(error):
                raise
            return self.judge(self.plants.run(self.now, *returns, force=True, **options))

    def decide(self, *decision, **more):
        self.judge(self.plants.decide(self.now, *decision, **more))

    def retract(self, run, file=None):
        self.judge(self.plants.retract(run, file))

    def wrong_file(self, bad, good):
        run = self.run(bad)
        return lambda: (self.retract(run), self.run(good))

    def wrong_extra(self, good, **options):
        name = f"wrong {self.now}.csv"
        ((role, rows),) = options.items()
        path = self.plants.file(rows, name)
        extra = {"register": path} if role == "register" else {"overrides": [path]}
        run = self.run(good, **extra)
        return lambda: self.retract(run, name)

    def doubled_file(self, rows):
        return self.wrong_file(self.plants.changed(rows, times=2), rows)

    def file_a_fifth_too_low(self, rows):
        return self.wrong_file(self.plants.changed(rows, times=0.8), rows)

    def swapped_columns(self, rows):
        return self.wrong_file(rows.rename(columns={"heads": "live", "live": "heads"}), rows)

    def file_of_half_a_year_ago(self, rows):
        return self.wrong_file(self.plants.months(before(self.now, 6)).assign(month=self.now), rows)

    def file_cut_short(self, rows):
        self.run(rows[14:])
        return lambda: self.run(rows[:14])

    def large_return_doubled(self, rows):
        self.run(self.plants.changed(rows, "P02", times=2))
        return lambda: self.run(rows[2:3])

    def return_under_a_second_code(self, rows):
        self.run(pd.concat([rows, rows[1:2].assign(unit="P01b")]))
        return lambda: self.decide("P01b", rows["month"].iloc[0], "void")

    def recode(self, rows):
        self.run(self.plants.changed(rows, "P03", code="P03b"))
        return lambda: (self.decide("P03b", rows["month"].iloc[0], "void"), self.run(rows[3:4]))

    def return_dated_a_month_early(self, rows):
        earlier = before(self.now)
        self.run(pd.concat([rows[1:], self.plants.changed(rows[:1], times=1.5, month=earlier)]))
        return lambda: (self.decide("P00", earlier, "void"), self.run(rows[:1]))

    def analysts_slip(self, rows):
        typo = {
            "unit": "P09",
            "period": self.now,
            "variable": "heads",
            "new_value": 2800,
            "who": "MG",
            "why": "rang",
        }
        return self.wrong_extra(rows, overrides=[typo])

    def undated_weights(self, rows):
        return self.wrong_extra(
            rows, register=self.units.assign(weight=np.where(self.units.index < 10, 1, 1.4))
        )

    def open_unit_closed_in_the_register(self, rows):
        closed = np.where(self.units.index == 1, before(self.now), "")
        remedy = self.wrong_extra(rows.drop(rows.index[1]), register=self.units.assign(closed=closed))
        return lambda: (remedy(), self.run(rows[1:2]))


INCIDENTS = list(vars(Year))[list(vars(Year)).index("doubled_file") :][:12]


@pytest.mark.usefixtures("_blank_reports")
@pytest.mark.parametrize("seed", [1, 2])
def test_no_wrong_month_is_ready_and_each_incident_is_put_right(new_plants, tmp_path, seed):
    rng, year, put_off = np.random.default_rng(seed), Year(new_plants(tmp_path, seed)), []
    for month, incident in zip(MONTHS, rng.permutation(INCIDENTS), strict=True):
        year.now = month
        remedies, put_off = [*put_off, getattr(year, incident)(year.plants.months(year.now))], []
        if len(remedies) == 1 and year.now != MONTHS[-1] and rng.random() < 0.5:
            put_off = remedies
            continue
        for remedy in reversed(remedies):
            remedy()
        assert year.errors().max() == 0, incident
    assert len(year.wrong_months) >= 8
