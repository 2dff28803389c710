"""The fitted models and their diagnostics, as named figures for the store's tables."""

import numpy as np

from ..arrays import Floats, Ints
from ..editing.forecast import UNKNOWN
from ..monthly.block import Figures
from ..monthly.spec import Spec
from ..monthly.state import Memory
from . import diagnostics
from .diagnostics import Check
from .paper import KEPT_MONTHS, PaperHistory
from .pooled import pooling
from .pooled.analogues import MONTHS
from .pooled.filter import TERMS
from .pooled.model import CORRECTIONS, OwnFit
from .var import regression_rows, solve_var


def coefficients(spec: Spec, group: Ints, memory: Memory, pool: Memory) -> Figures:
    """Columns `variable` (the equation), `term` and `coefficient`. The office methods fit nothing."""
    terms, table = [], np.empty((memory.rows, len(spec.variables), 0))
    if spec.model.method == "paper":
        terms, table = _paper_coefficients(spec, PaperHistory(spec.model, len(spec.variables), memory))
    elif spec.model.method == "pooled":
        terms, table = _pooled_coefficients(spec, group, memory, pool)
    labels: dict[str, list[str | None]] = {
        "variable": [name for name in spec.variables for _ in terms],
        "term": [term for _ in spec.variables for term in terms],
    }
    return Figures(labels, {"coefficient": table.reshape(memory.rows, len(labels["term"]))})


def checks(spec: Spec, memory: Memory) -> Figures:
    """Columns `variable` (null for the whole system), `test`, `statistic`, `df` and `p_value`."""
    each: dict[str, Check] = {}
    whole: dict[str, Check] = {}
    if spec.model.method == "paper":
        each, whole = _paper_checks(spec, PaperHistory(spec.model, len(spec.variables), memory))
    elif spec.model.method == "pooled":
        each = _pooled_checks(OwnFit(memory, len(spec.variables)))
    named = [(test, check, list(spec.variables)) for test, check in each.items()]
    named += [(test, check, [None]) for test, check in whole.items()]
    labels: dict[str, list[str | None]] = {
        "variable": [variable for _, _, variables in named for variable in variables],
        "test": [test for test, _, variables in named for _ in variables],
    }
    values = {}
    for field in Check._fields:
        parts = [np.broadcast_to(getattr(check, field), check.statistic.shape) for _, check, _ in named]
        values[field] = np.concatenate([np.empty((memory.rows, 0)), *parts], axis=-1)
    return Figures(labels, values)


def _pooled_coefficients(spec: Spec, group: Ints, memory: Memory, pool: Memory) -> tuple[list[str], Floats]:
    own = OwnFit(memory, len(spec.variables))
    shared = pooling.group_coefficients(pooling.group_products(pool, len(spec.variables)))
    coefficients = np.moveaxis(np.concatenate([shared[:, group], own.coefficients()]), 0, -1)
    terms = [*TERMS, *CORRECTIONS, *(f"covariance with {name}" for name in spec.variables)]
    started = own.covariance[:, :1, :1] < UNKNOWN / 2
    return terms, np.where(started, np.concatenate([coefficients, own.covariance], axis=-1), np.nan)


def _pooled_checks(own: OwnFit) -> dict[str, Check]:
    """On one-step forecast errors, which use up no degrees of freedom."""
    months = own.month.max(initial=0) + 1 + np.arange(-MONTHS, 0)
    errors = own.residuals[months % MONTHS].swapaxes(0, 1).astype(float)
    errors = np.where(errors != 0, errors, np.nan)
    return {"ljung_box": diagnostics.ljung_box(errors, 0, 12), "jarque_bera": diagnostics.jarque_bera(errors)}


def _paper_coefficients(spec: Spec, history: PaperHistory) -> tuple[list[str], Floats]:
    fit, settings = history.fit(np.arange(len(history.count))), spec.model
    terms = [f"{name} lag {lag}" for lag in range(1, settings.order + 1) for name in spec.variables]
    terms += [f"month {month}" for month in range(1, 12) if settings.seasonal]
    terms += [f"intervention {intervention.name}" for intervention in settings.interventions]
    terms += [f"covariance with {name}" for name in spec.variables]
    table = np.concatenate([fit.coefficients.mT, fit.covariance], axis=-1)
    return terms, np.where(history.long_enough[:, None, None], table, np.nan)


def _paper_checks(spec: Spec, history: PaperHistory) -> tuple[dict[str, Check], dict[str, Check]]:
    order, width = spec.model.order, history.width
    months = history.month.max(initial=0) + 1 + np.arange(-KEPT_MONTHS, 0)
    fitted = history.fitted[months % KEPT_MONTHS].T & history.long_enough[:, None]
    series, terms = history.differences[months % KEPT_MONTHS].swapaxes(0, 1), history.terms(months)
    rows = regression_rows(series, order, terms) * fitted[:, order:, None]
    products, count = rows.mT @ rows, fitted[:, order:].sum(axis=-1).astype(float)
    fit = solve_var(products, count, width)
    targets = np.where(fitted[:, order:, None], rows[..., -width:], np.nan)
    residuals = targets - rows[..., :-width] @ fit.coefficients

    blocks = {f"f_test {name}": list(range(k, order * width, width)) for k, name in enumerate(spec.variables)}
    if spec.model.seasonal:
        blocks["f_test seasonality"] = list(range(order * width, order * width + 11))
    spreads = diagnostics.variate_differences(np.where(fitted[..., None], series.cumsum(axis=1), np.nan))
    each = {
        **{f"variate_difference {degree}": check for degree, check in enumerate(spreads)},
        **dict(zip(blocks, diagnostics.block_f(products, count, width, list(blocks.values())), strict=True)),
        "adjusted_r2": diagnostics.adjusted_r2(targets, residuals, fit.df),
        "ljung_box": diagnostics.ljung_box(residuals, order),
        "jarque_bera": diagnostics.jarque_bera(residuals),
    }
    return each, {
        f"order_test {p}": check for p, check in diagnostics.order_tests(series, terms, fitted).items()
    }
