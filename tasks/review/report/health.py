"""How well the model did in the period: its forecasts, its test, its fallbacks and its diagnostics."""

import numpy as np
import pandas as pd

from ....config.survey import Survey
from ....engine.panel.reasons import Basis
from ...tables.totals import ESTIMATED
from ..vintage import Vintage
from ..wording import records
from . import charts
from .sections import Content

_FEWEST_FOR_A_HISTOGRAM, _MOST_FORECASTS = 30, 12
_RESIDUAL_TESTS = {"ljung_box": "Autocorrelation left (Ljung-Box)", "jarque_bera": "Not normal (Jarque-Bera)"}


def health_section(vintage: Vintage, survey: Survey, cells: pd.DataFrame, period: int) -> Content:
    # A p-value is repeated on its return's cells, and is 0 where a hard edit failed, whatever the model.
    p_values = cells.loc[cells["variable"] == next(iter(survey.variables)), "p_value"].to_numpy()
    tested = p_values[p_values > 0]
    shares = np.histogram(tested, 10, (0, 1))[0] / max(len(tested), 1)
    return {
        "tested": len(tested),
        "alarms": int((tested < survey.edit.alpha).sum()),
        "broken": int((p_values == 0).sum()),
        "histogram": charts.p_value_chart(shares) if len(tested) >= _FEWEST_FOR_A_HISTOGRAM else None,
        "forecasts": _forecast_errors(cells, list(survey.variables))[:_MOST_FORECASTS],
        "bases": _bases(cells),
        "diagnostics": _diagnostics(vintage) if period == vintage.periods[-1] else [],
    }


def _forecast_errors(cells: pd.DataFrame, variables: list[str]) -> list[Content]:
    usable = (cells["status"] == "reported") & (cells["value"] > 0) & (cells["expected"] > 0)
    miss = (cells["expected"] / cells["value"] - 1)[usable]
    misses = {variable: miss[cells["variable"][usable] == variable] for variable in variables}
    return [
        {"variable": variable, "count": len(own), "error": own.abs().median(), "lean": own.median()}
        for variable, own in misses.items()
        if len(own)
    ]


def _bases(cells: pd.DataFrame) -> list[Content]:
    reasons = cells.loc[cells["status"].isin(ESTIMATED), "reason"]
    counts = reasons.str.replace(r".*:", "", regex=True).value_counts().sort_index()
    return [
        {"wording": _wording(Basis[str(basis).upper()]), "count": count, "share": count / len(reasons)}
        for basis, count in counts.sort_values(ascending=False, kind="stable").items()
    ]


def _wording(basis: Basis) -> str:
    # Its own wording continues that of the rule.
    return "rescaled by a power of ten" if basis == Basis.RESCALED else basis.wording


def _diagnostics(vintage: Vintage) -> list[Content]:
    """The share of the units' equations whose residuals fail each test at 5%."""
    if not {"test", "p_value"} <= set(vintage.connection.sql("FROM diagnostics").columns):
        return []
    found = vintage.frame(
        """SELECT test, count(*) AS count, avg((p_value < 0.05)::INT) AS share FROM diagnostics
        WHERE p_value IS NOT NULL AND list_contains(?, test) GROUP BY test ORDER BY test DESC""",
        list(_RESIDUAL_TESTS),
    )
    return [row | {"wording": _RESIDUAL_TESTS[row["test"]]} for row in records(found)]
