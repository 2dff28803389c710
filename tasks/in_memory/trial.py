"""The `init` command: draft a survey file, and try it on the returns as `impute` would."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ...config.errors import InputError
from ...config.survey import Survey
from ...config.text import plural
from ..ingest.delivery import receive_without_store
from ..ingest.drafting import Roles, draft_survey
from ..ingest.returns import read_returns
from ..tables.keys import unit_numbers
from ..tables.returns import Returns
from ..work.progress import Show, show_nothing
from .corrections import Corrections
from .imputation import InMemoryRun

_MOST_CELLS = 3_000_000
"""Series times periods times variables. Of a larger file a sample is tried, so that `init` stays quick."""


def draft_and_try(
    sources: Sequence[str | Path],
    target: Path,
    given: Roles,
    settings: Sequence[str] = (),
    force: bool = False,
    show: Show = show_nothing,
) -> tuple[str, list[str]]:
    """Write the draft. Gives a summary that says what its edits would change, and notes."""
    drafted = draft_survey(sources, target, given, settings, force)
    condition = 'As drafted, and with repeated = "last"' if drafted.lacks_rule_for_repeats else "As drafted"
    try:
        effect = _effect_of_edits(read_returns(sources, drafted.survey), drafted.survey, show)
    except InputError as error:
        return drafted.summary, [*drafted.notes, f"The draft could not be tried on the returns: {error}"]
    return f"{drafted.summary} {condition}, the edits would change {effect}", drafted.notes


def _effect_of_edits(returns: Returns, survey: Survey, show: Show) -> str:
    returns, delivery = receive_without_store(returns, survey)
    tried = _some_units(returns, max(_MOST_CELLS // (len(returns.periods) * len(survey.variables)), 1))
    run = InMemoryRun(tried, survey, None, delivery, show)
    corrections = Corrections(survey, run.registers)
    for cells in run.tables():
        corrections.add(cells)
    changed = corrections.returns_changed
    effect = f"{plural(changed, 'return')} ({changed / len(tried.values):.1%})"
    if len(tried.series) == len(returns.series):
        return f"{effect}."
    return (
        f"{effect} in a random sample of {len(tried.series):,} of the series, with "
        f"{plural(len(tried.values), 'return')}. `surveymend impute` counts them all."
    )


def _some_units(returns: Returns, series_wanted: int) -> Returns:
    """Random units with about so many series, each with its whole history."""
    if len(returns.series) <= series_wanted:
        return returns
    unit = unit_numbers(returns.series)
    drawn = pd.unique(np.random.default_rng(0).permutation(unit))
    series_so_far = np.cumsum(np.bincount(unit)[drawn])
    is_chosen = np.isin(unit, drawn[: np.searchsorted(series_so_far, series_wanted) + 1])
    rows = returns.only(is_chosen[returns.row_series])
    return rows.among(returns.series[is_chosen].reset_index(drop=True))
