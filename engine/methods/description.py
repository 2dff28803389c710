"""A method's fitted models and their diagnostics, as named figures for the store's tables."""

import numpy as np

from ..arrays import Floats, Ints, Mask
from ..panel.block import ModelTable
from ..panel.spec import Spec
from .diagnostics import Diagnostic


def coefficients_table(spec: Spec, terms: list[str], coefficients: Floats) -> ModelTable:
    """Columns `variable` (the equation), `term` and `coefficient`, from (series, variable, term)."""
    labels: dict[str, list[str | None]] = {
        "variable": [name for name in spec.variables for _ in terms],
        "term": [term for _ in spec.variables for term in terms],
    }
    return ModelTable(labels, {"coefficient": coefficients.reshape(len(coefficients), len(labels["term"]))})


def diagnostics_table(
    spec: Spec,
    seen: Ints,
    long_enough: Mask,
    of_variables: dict[str, Diagnostic],
    of_system: dict[str, Diagnostic],
) -> ModelTable:
    """Columns `variable` (null for the whole system), `test`, `statistic`, `df` and `p_value`.

    `seen` is the number of each series' returns, and `long_enough` says whether they suffice for every test.
    """
    named = [(test, found, list(spec.variables)) for test, found in of_variables.items()]
    named += [(test, found, [None]) for test, found in of_system.items()]
    labels: dict[str, list[str | None]] = {
        "variable": [variable for _, _, variables in named for variable in variables],
        "test": [test for test, _, variables in named for _ in variables],
    }
    values = {}
    for field in Diagnostic._fields:
        parts = [np.broadcast_to(getattr(found, field), found.statistic.shape) for _, found, _ in named]
        values[field] = np.concatenate([np.empty((len(seen), 0)), *parts], axis=-1)
    why_not = np.where(long_enough, "no_variation", "short_history")
    return ModelTable(
        labels, values, [str(why) if count else None for why, count in zip(why_not, seen, strict=True)]
    )
