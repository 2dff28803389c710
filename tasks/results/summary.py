"""The main counts of some months. The terminal, the Prefect artifact and the report all show these."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from ...config.months import month_text

_WORDING = {
    "reported": "published as reported",
    "imputed": "imputed, as they were missing",
    "corrected": "corrected, as they failed an edit",
    "overridden": "decided by an analyst",
    "unresolved": "unresolved, with no basis for an estimate",
    "flagged": "of those kept, flagged for review",
}


@dataclass(frozen=True)
class Counts:
    """Numbers of cells, but for `series`. The five statuses add up to `cells`."""

    months: range
    series: int
    """In the month that has most."""
    cells: int
    reported: int
    imputed: int
    corrected: int
    overridden: int
    unresolved: int
    flagged: int
    """Among the reported and the overridden."""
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
        first, last = month_text(self.months[0]), month_text(self.months[-1])
        span = last if first == last else f"{first} to {last}"
        width = len(f"{self.cells:,}")
        return [
            f"{span}: {self.series:,} series, {self.cells:,} values",
            *(f"  {row['count']:>{width},} {row['meaning']}" for row in self.rows()),
            f"  Response rate {self.response_rate:.1%}; largest imputed share {self.imputed_share:.1%}",
        ]


def count(totals: pa.Table, months: range) -> Counts:
    """The counts of `months`, from a totals table that holds them."""
    month = totals["period"].to_numpy().astype("datetime64[M]").astype(int)
    wanted = (totals["level"].to_numpy() == "survey") & (month >= months.start) & (month < months.stop)
    rows = totals.filter(wanted)

    def added(name: str) -> int:
        return int(rows[name].to_numpy().sum())

    return Counts(
        months,
        series=int(rows["series"].to_numpy().max(initial=0)),
        cells=added("series"),
        **{name: added(name) for name in _WORDING},
        response_rate=added("answered") / max(added("due"), 1),
        imputed_share=float(np.nan_to_num(rows["imputed_share"].to_numpy()).max(initial=0)),
    )
