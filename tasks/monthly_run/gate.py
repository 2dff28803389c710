"""The gate: a month that is mostly guesswork is not published unless the operator insists."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from ...config.months import month_text
from ..store import Store
from ..store.parts import month_numbers
from .planning import Step


def objection(totals: pa.Table, step: Step, store: Store, limit: float) -> str | None:
    """Which months are over the limit, if any, in words that name no unit.

    Start-up history is exempt, and so is a published month that has got no worse.
    """
    months = range(max(step.months.start, step.start), step.months.stop)
    over = {month: share for month, share in imputed_shares(totals, months).items() if share > limit}
    if over and store.runs():
        with store.connect() as connection:
            published = connection.sql("FROM totals WHERE level = 'survey'").to_arrow_table()
        before = imputed_shares(published, store.months())
        over = {month: share for month, share in over.items() if share > before.get(month, 0)}
    return f"The imputed share of values is over the limit of {limit:.0%}: {_listed(over)}." if over else None


def imputed_shares(totals: pa.Table, months: range) -> dict[int, float]:
    """The share of each month's published cells that were missing; 1 for a month that has none."""
    survey = totals.filter(pa.array(totals["level"].to_numpy() == "survey"))
    month = month_numbers(survey["period"])
    imputed, published = (
        survey["imputed"].to_numpy(),
        survey["series"].to_numpy() - survey["unresolved"].to_numpy(),
    )
    sums = {m: (np.sum(imputed[month == m]), np.sum(published[month == m])) for m in months}
    return {m: float(part / whole) if whole else 1.0 for m, (part, whole) in sums.items()}


def _listed(shares: Mapping[int, float]) -> str:
    shown = [f"{share:.1%} in {month_text(month)}" for month, share in list(shares.items())[:6]]
    return ", ".join(shown) + (f" and {len(shares) - 6} more months" if len(shares) > 6 else "")
