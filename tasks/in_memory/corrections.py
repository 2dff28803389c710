"""How far the corrections of a run without a store moved the totals, gathered a shard at a time."""

import pandas as pd
import pyarrow as pa

from ...config.survey import Survey
from ...config.text import plural, printable
from ...engine.totals.corrections import MATERIAL, share_moved
from ..review.guesses import RETURN, against_totals, weighted_changes, weightiest_of_each_return
from ..review.wording import moved
from ..tables.guesses import is_guess
from ..tables.periods import period_numbers
from ..tables.register import Registers

_TOTAL = ["period", "variable"]
_MOST_NAMED = 3


class Corrections:
    def __init__(self, survey: Survey, registers: Registers) -> None:
        self._survey = survey
        self._registers = registers
        self._changes: list[pd.DataFrame] = []
        self._sums: list[pa.Table] = []
        self.returns_changed = 0

    def add(self, cells: pa.Table) -> None:
        """The cells of some whole series."""
        weighted = pa.array(self._registers.weights(cells) * cells["value"].to_numpy(), from_pandas=True)
        terms = cells.select(_TOTAL).append_column("weighted", weighted)
        self._sums.append(terms.group_by(_TOTAL, use_threads=False).aggregate([("weighted", "sum")]))
        changes = weighted_changes(cells.filter(is_guess(cells)), self._registers)
        self._changes.append(changes)
        self.returns_changed += len(changes.drop_duplicates(RETURN))

    def lines(self) -> list[str]:
        if not self.returns_changed:
            return ["Corrections changed no return, and moved no total."]
        changes = against_totals(pd.concat(self._changes), self._totals())
        largest = weightiest_of_each_return(changes, _MOST_NAMED)
        return [
            f"Corrections changed {plural(self.returns_changed, 'return')}. {self._on_totals(changes)}",
            "The largest:",
            *(f"  {guess.in_words(self._survey)}" for guess in largest),
        ]

    def _totals(self) -> pd.DataFrame:
        sums = pa.concat_tables(self._sums)
        rows = sums.to_pandas().assign(period=period_numbers(self._survey.calendar, sums["period"]))
        return rows.groupby(_TOTAL, as_index=False).agg(total=("weighted_sum", "sum"))

    def _on_totals(self, changes: pd.DataFrame) -> str:
        calendar = self._survey.calendar
        totals = changes.groupby(_TOTAL, as_index=False).agg(
            change=("change", "sum"), total=("total", "first")
        )
        totals["share"] = share_moved(totals["change"].to_numpy(), totals["total"].to_numpy())
        periods = totals.loc[totals["share"] >= MATERIAL, "period"].nunique()
        extent = f"a total by {MATERIAL:.0%} or more in {plural(periods, calendar.noun)}"
        if not periods:
            extent = f"no total by {MATERIAL:.0%}"
        most = totals.nlargest(1, "share").to_dict("records")[0]
        decimals = self._survey.variables[most["variable"]].decimals
        which = f"{most['variable']} in {calendar.label(most['period'])}"
        how_far = moved(most["total"], most["change"], decimals)
        return printable(f"Together they moved {extent}; the most was {which}, {how_far}.")
