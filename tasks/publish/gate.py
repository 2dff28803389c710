"""The gate: a period that is mostly guesswork is not published unless the operator insists."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from ...config.calendar import Calendar
from ...config.survey import Survey
from ..ingest.planning import Step
from ..store import Store
from ..store.views import connect
from ..tables.periods import period_numbers


def objection(totals: pa.Table, step: Step, store: Store, survey: Survey) -> str | None:
    """Which periods are over the limit, if any, in words that name no unit.

    Start-up history is exempt, and so is a published period that has got no worse.
    """
    calendar, limit = survey.calendar, survey.production.max_imputed_share
    periods = range(max(step.periods.start, step.start), step.periods.stop)
    over = {
        period: share for period, share in imputed_shares(totals, calendar, periods).items() if share > limit
    }
    if over and store.runs():
        with connect(store) as connection:
            published = connection.sql("FROM totals WHERE level = 'survey'").to_arrow_table()
        before = imputed_shares(published, calendar, store.periods())
        over = {period: share for period, share in over.items() if share > before.get(period, 0)}
    if not over:
        return None
    listed = _listed(calendar, over)
    return f"The imputed share of values, with those corrected, is over the limit of {limit:.0%}: {listed}."


def imputed_shares(totals: pa.Table, calendar: Calendar, periods: range) -> dict[int, float]:
    """The share of each period's published cells that are estimates; 1 for a period that has none."""
    survey = totals.filter(pa.array(totals["level"].to_numpy() == "survey"))
    period = period_numbers(calendar, survey["period"])
    imputed = survey["imputed"].to_numpy() + survey["corrected"].to_numpy()
    published = survey["series"].to_numpy() - survey["unresolved"].to_numpy()
    sums = {m: (np.sum(imputed[period == m]), np.sum(published[period == m])) for m in periods}
    return {m: float(part / whole) if whole else 1.0 for m, (part, whole) in sums.items()}


def _listed(calendar: Calendar, shares: Mapping[int, float]) -> str:
    shown = [f"{share:.1%} in {calendar.label(period)}" for period, share in list(shares.items())[:6]]
    return ", ".join(shown) + (f" and {len(shares) - 6} more {calendar.noun}s" if len(shares) > 6 else "")
