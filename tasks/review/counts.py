"""The main counts of some periods. The terminal, the Prefect artifact and the report all show these."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from ...config.calendar import Calendar
from ..tables.periods import period_numbers

_WORDING = {
    "reported": "published as reported",
    "imputed": "imputed, as they were missing",
    "corrected": "corrected, as they failed an edit or were set aside",
    "overridden": "decided by an analyst",
    "unresolved": "unresolved, with no basis for an estimate",
    "flagged": "of all these, flagged for review",
}


@dataclass(frozen=True)
class Counts:
    """Numbers of cells, but for `series`. The five statuses add up to `cells`."""

    label: str
    """Of the periods."""
    series: int
    """In the period that has most."""
    cells: int
    reported: int
    imputed: int
    corrected: int
    overridden: int
    unresolved: int
    flagged: int
    """Whether kept or changed."""
    response_rate: float
    """The share of the values due that were received."""
    imputed_share: float
    """The largest share of any of the whole survey's totals that is estimated."""

    def rows(self) -> list[dict[str, str | int]]:
        return [
            {"cells": name, "count": getattr(self, name), "meaning": wording}
            for name, wording in _WORDING.items()
        ]

    def lines(self) -> list[str]:
        width = len(f"{self.cells:,}")
        return [
            f"{self.label}: {self.series:,} series, {self.cells:,} values",
            *(f"  {row['count']:>{width},} {row['meaning']}" for row in self.rows()),
            f"  Response rate {self.response_rate:.1%}; largest imputed share {self.imputed_share:.1%}",
        ]


def count(totals: pa.Table, calendar: Calendar, periods: range) -> Counts:
    """The counts of `periods`, from a totals table that holds them."""
    period = period_numbers(calendar, totals["period"])
    wanted = (totals["level"].to_numpy() == "survey") & (period >= periods.start) & (period < periods.stop)
    rows = totals.filter(wanted)

    def added(name: str) -> int:
        return int(rows[name].to_numpy().sum())

    return Counts(
        calendar.range_label(periods),
        series=int(rows["series"].to_numpy().max(initial=0)),
        cells=added("series"),
        **{name: added(name) for name in _WORDING},
        response_rate=added("answered") / max(added("due"), 1),
        imputed_share=float(np.nan_to_num(rows["imputed_share"].to_numpy()).max(initial=0)),
    )
