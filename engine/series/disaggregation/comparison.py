"""Choosing among indicators and among methods."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from ....config.errors import InputError
from ...numerics.arrays import Floats
from ..day_index import any_regular
from .guerrero import BENCHMARKS, first_stage
from .options import METHODS, parse_options
from .problem import pose
from .series import Indicators, disaggregate_one


def rank_indicators(
    low: pd.Series,
    candidates: pd.DataFrame | Mapping[str, pd.Series | pd.DataFrame],
    conversion: str | Sequence[float] | Floats = "sum",
    **options: Any,
) -> pd.DataFrame:
    """Candidate indicators by Guerrero's compatibility test, the most compatible first.

    A candidate is a column, or an entry of a dict, which may be a DataFrame of several indicators.
    `options` are those of `disaggregate`. A noisy indicator passes the test easily, so read
    `p_value` with `correlation`, that of the benchmarks' changes with the rescaled indicator's.
    """
    if isinstance(candidates, pd.Series):
        candidates = candidates.to_frame()
    checked, rows = parse_options("guerrero", conversion, **options), {}
    for name, candidate in candidates.items():
        try:
            problem = pose(low, candidate, checked)
            fit = first_stage(problem, checked)
        except InputError as error:
            rows[name] = {"note": str(error)}
            continue
        assert fit.compatibility is not None
        fitted = problem.benchmarks.matrix @ fit.distribution.preliminary
        orders = [order for key, order in fit.integration.items() if key != BENCHMARKS]
        rows[name] = asdict(fit.compatibility) | {
            "correlation": _correlation(np.diff(problem.benchmarks.values), np.diff(fitted)),
            "integration": max(orders, default=None),
            "benchmark_integration": fit.integration.get(BENCHMARKS),
            "note": " ".join(problem.warnings + fit.notes),
        }
    whole = dict.fromkeys(("df", "integration", "benchmark_integration"), "Int64")
    columns = ["statistic", "df", "p_value", "correlation", "integration", "benchmark_integration", "note"]
    table = _table(rows, columns, "indicator").astype(whole)
    return table.sort_values(["p_value", "statistic"], ascending=[False, True])


def compare_methods(
    low: pd.Series,
    indicators: Indicators = None,
    reference: pd.Series | str = "chow-lin",
    methods: Sequence[str] | None = None,
    conversion: str | Sequence[float] | Floats = "sum",
    **options: Any,
) -> pd.DataFrame:
    """Each method's MAPE and RMSPE, in percent, from a reference; the nearest first.

    `reference` is the true series, or another estimate, or the name of a method. Periods where it
    is zero or missing are left out. `options` go to the methods that read them.
    """
    if isinstance(reference, str):
        target = disaggregate_one(low, indicators, parse_options(reference, conversion, **options)).values
    else:
        index, values = any_regular(reference.to_frame(), "the reference")
        target = pd.Series(values[:, 0], index)
    target, rows = target[target != 0], {}
    for method in [methods] if isinstance(methods, str) else methods or METHODS:
        try:
            result = disaggregate_one(low, indicators, parse_options(method, conversion, **options))
        except InputError as error:
            rows[method] = {"note": str(error)}
            continue
        alike = result.values.index.dtype == target.index.dtype
        errors = (100 * (result.values / target - 1)).dropna().to_numpy() if alike else np.empty(0)
        if not errors.size:
            span = f"{result.values.index[0]} to {result.values.index[-1]}"
            raise InputError(f"The reference has no value other than zero for {span}. Give one that does.")
        rows[method] = {
            "mape": np.abs(errors).mean(),
            "rmspe": np.sqrt(np.mean(errors**2)),
            "periods": len(errors),
            "note": " ".join(result.warnings),
        }
    table = _table(rows, ["mape", "rmspe", "periods", "note"], "method").astype({"periods": "Int64"})
    return table.sort_values("mape", kind="stable")


def _correlation(a: Floats, b: Floats) -> float:
    return float(np.corrcoef(a, b)[0, 1]) if len(a) > 2 and a.std() and b.std() else np.nan


def _table(rows: dict[Any, dict[str, Any]], columns: list[str], kind: str) -> pd.DataFrame:
    if all(len(row) == 1 for row in rows.values()):
        reason = next((row["note"] for row in rows.values()), "None was given.")
        raise InputError(f"No {kind} could be used. {reason}")
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name=kind), columns)
