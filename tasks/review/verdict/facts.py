"""What the checks need from a vintage. Each query serves all the periods, and gives only a few rows."""

from collections import defaultdict
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ...store.runs import acceptances
from ...store.views import connect, date_literal, period_number
from ...tables.totals import NO_DOMAIN
from ..guesses import Guess, awaiting_a_decision
from ..vintage import Vintage
from .outcome import Row

_SAME_TOTAL = 0.01
_SMALLEST_LISTED = 0.005
_DESIGN = pa.schema(
    [
        *((name, pa.string()) for name in ("unit", "group")),
        *((name, pa.date32()) for name in ("first", "last")),
        ("weight", pa.float64()),
        ("domains", pa.list_(pa.string())),
    ]
)


def look_back(vintage: Vintage) -> int:
    """For how many periods a matter that nobody settles counts against later verdicts."""
    return min(vintage.survey.production.revision_window, vintage.calendar.per_year)


def periods_covered(vintage: Vintage, judged: range) -> range:
    """Those that are judged, and the open ones before them that are no start-up history."""
    first = max(judged.start - look_back(vintage), vintage.run.start)
    return range(min(first, judged.start), judged.stop)


class Facts:
    """Of `periods`, and of the year before. It gives the vintage a view `weighted` of their cells."""

    def __init__(self, vintage: Vintage, periods: range) -> None:
        self.vintage, self.periods, self.calendar = vintage, periods, vintage.calendar
        self.window = look_back(vintage)
        self._with_window = range(periods.start - self.window, periods.stop)
        self._weigh_cells(range(periods.start - self.calendar.per_year - 1, periods.stop))

    def between(self, periods: range) -> str:
        first, last = (date_literal(self.calendar, period) for period in (periods.start, periods.stop - 1))
        return f"period BETWEEN {first} AND {last}"

    def by_period(self, query: str, *values: Any, order: str = "ALL") -> dict[int, list[Row]]:
        query = f"SELECT *, {period_number(self.calendar)} FROM ({query}) ORDER BY {order}"
        found = defaultdict(list[Row])
        for row in self.vintage.table(query, *values).to_pylist():
            found[row["period_number"]].append(row)
        return found

    @cached_property
    def totals(self) -> dict[int, list[Row]]:
        """Of the survey and of its groups."""
        return self.by_period(
            f"FROM totals WHERE level IN ('survey', 'group') AND {self.between(self.periods)}"
        )

    @cached_property
    def doubts(self) -> dict[int, list[Row]]:
        """The cells that are flagged, overridden or risky, in the open periods before too. Multiplied by
        `of_survey` or `of_group`, an amount is a share of that total."""
        within = self.between(self._with_window)
        return self.by_period(
            f"""WITH t AS (FROM totals WHERE {within})
            SELECT c.* EXCLUDE (domains, rule, lower, upper, p_value),
                coalesce(weight / nullif(s.size, 0), 0) AS of_survey,
                coalesce(weight / nullif(g.size, 0), of_survey) AS of_group
            FROM (FROM weighted WHERE {within}) c
            JOIN (FROM t WHERE level = 'survey') s ON s.period = c.period AND s.variable = c.variable
            LEFT JOIN (FROM t WHERE level = 'group') g
                ON g.period = c.period AND g.variable = c.variable AND g."group" = c."group"
            WHERE c.flagged OR status = 'overridden' OR risk * of_group >= {_SMALLEST_LISTED}"""
        )

    def guesses(self, period: int) -> list[Guess]:
        """Those that await a decision: the period's own first, and then those of the open ones before it."""
        covered = periods_covered(self.vintage, range(period, period + 1))
        return [guess for each in reversed(covered) for guess in self._guesses[each]]

    @cached_property
    def _guesses(self) -> dict[int, list[Guess]]:
        found = defaultdict(list[Guess])
        for guess in awaiting_a_decision(self.vintage, periods_covered(self.vintage, self.periods)):
            found[guess.period].append(guess)
        return found

    @cached_property
    def lacking(self) -> dict[int, list[Row]]:
        """A few of the units that have never answered."""
        return self.by_period(
            f"""SELECT period, min(DISTINCT unit, 5) AS units, count(DISTINCT unit) AS count FROM cells
            WHERE reason = 'never_answered' AND {self.between(self.periods)} GROUP BY period"""
        )

    @cached_property
    def tests(self) -> dict[int, list[Row]]:
        """A p-value is repeated on its return's cells, and is 0 where a hard edit failed."""
        survey = self.vintage.survey
        return self.by_period(
            f"""SELECT period, count(*) AS tested, count(*) FILTER (p_value < ?) AS alarms FROM cells
            WHERE variable = ? AND p_value > 0 AND {self.between(self.periods)} GROUP BY period""",
            survey.edit.alpha,
            next(iter(survey.variables)),
        )

    @cached_property
    def revisions(self) -> list[Row]:
        """Of the survey's totals, the largest first."""
        return self.vintage.table(
            f"""SELECT *, {period_number(self.calendar)}, change / base AS share FROM (
                SELECT r.*, size - abs(t.value) + abs(value_before) AS base
                FROM total_revisions r JOIN totals t USING (level, period, variable)
                WHERE level = 'survey' AND change != 0)
            WHERE base > 0
            ORDER BY abs(share) DESC, period, variable"""
        ).to_pylist()

    @cached_property
    def accepted(self) -> dict[int, str]:
        """The periods whose totals have been accepted and have not moved since, each with the reason."""
        vintage, accepted = self.vintage, {}
        recent = self.periods.start - 2 * self.calendar.per_year
        for run in acceptances(vintage.store.runs(vintage.run.number)):
            if run.latest >= recent:
                with connect(vintage.store, vintage.run.number, since=run.number) as connection:
                    moved = connection.sql(
                        f"""SELECT DISTINCT {period_number(self.calendar)} FROM total_revisions
                        WHERE level = 'survey' AND abs(change) > {_SAME_TOTAL} * abs(value_before)"""
                    ).fetchall()
                periods = set(range(vintage.periods.start, run.period + 1)) - {period for (period,) in moved}
                accepted |= dict.fromkeys(periods, str(run.totals_accepted))
        return accepted

    def _weigh_cells(self, periods: range) -> None:
        vintage, names = self.vintage, self.vintage.survey.production.domains
        parts = [_DESIGN.empty_table()]
        for stretch in vintage.registers.stretches(periods):
            if (design := vintage.design(stretch.start)) is not None and len(design):
                labels = design.reindex(columns=list(names)).astype("str").fillna(NO_DOMAIN)
                first, last = (self.calendar.first_day(period) for period in (stretch[0], stretch[-1]))
                prefixed = np.array([f"{name}=" for name in names], object) + labels.to_numpy(object)
                domains = pd.Series(prefixed.tolist(), design.index, object)
                design = design[["unit", "group", "weight"]].assign(first=first, last=last, domains=domains)
                parts.append(pa.Table.from_pandas(design, _DESIGN, preserve_index=False))
        connection = vintage.connection
        unlisted = pa.table({"domains": pa.array([[f"{n}={NO_DOMAIN}" for n in names]], _DESIGN[-1].type)})
        connection.register("design", pa.concat_tables(parts))
        connection.register("unlisted", unlisted)
        connection.execute(
            f"""CREATE OR REPLACE TEMP VIEW weighted AS
            SELECT c.*, coalesce(d.weight, 1) AS weight, coalesce(d.domains, (FROM unlisted)) AS domains
            FROM (FROM cells WHERE {self.between(periods)}) c LEFT JOIN design d ON d.unit = c.unit
                AND d."group" IS NOT DISTINCT FROM c."group" AND c.period BETWEEN d.first AND d.last"""
        )
