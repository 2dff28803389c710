"""A method's fitted models and their diagnostics, as named figures for the store's tables."""

from collections.abc import Sequence

import numpy as np

from ..numerics.arrays import Floats, Ints, Mask
from ..panel.block import ModelTable
from .diagnostics import Diagnostic


def coefficients_table(variables: Sequence[str], terms: list[str], coefficients: Floats) -> ModelTable:
    """Columns `variable` (the equation), `term` and `coefficient`, from (series, variable, term)."""
    labels: dict[str, list[str | None]] = {
        "variable": [name for name in variables for _ in terms],
        "term": [term for _ in variables for term in terms],
    }
    return ModelTable(labels, {"coefficient": coefficients.reshape(len(coefficients), len(labels["term"]))})


def diagnostics_table(
    variables: Sequence[str],
    seen: Ints,
    long_enough: Mask,
    of_variables: dict[str, Diagnostic],
    of_system: dict[str, Diagnostic],
) -> ModelTable:
    """Columns `variable` (null for the whole system), `test`, `statistic`, `df` and `p_value`.

    `seen` is the number of each series' returns, and `long_enough` says whether they suffice for every test.
    """
    named = [(test, found, list(variables)) for test, found in of_variables.items()]
    named += [(test, found, [None]) for test, found in of_system.items()]
    labels: dict[str, list[str | None]] = {
        "variable": [variable for _, _, tested in named for variable in tested],
        "test": [test for test, _, tested in named for _ in tested],
    }
    values = {}
    for field in Diagnostic._fields:
        parts = [np.broadcast_to(getattr(found, field), found.statistic.shape) for _, found, _ in named]
        values[field] = np.concatenate([np.empty((len(seen), 0)), *parts], axis=-1)
    why_not = np.where(long_enough, "no_variation", "short_history")
    return ModelTable(
        labels, values, [str(why) if count else None for why, count in zip(why_not, seen, strict=True)]
    )


def side_by_side(tables: Sequence[ModelTable]) -> ModelTable:
    """One table, from those of the models of a form's parts."""
    first = tables[0]
    labels = {name: [label for table in tables for label in table.labels[name]] for name in first.labels}
    values = {name: np.concatenate([table.values[name] for table in tables], axis=1) for name in first.values}
    reasons = zip(*(table.why_not for table in tables if table.why_not), strict=True)
    why_not = [max(filter(None, of_series), default=None) for of_series in reasons]
    return ModelTable(labels, values, why_not or None)
