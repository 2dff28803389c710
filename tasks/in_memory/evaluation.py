"""Scoring the methods on the user's own returns, by hiding some and corrupting others."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from ...config.errors import InputError
from ...config.loading import load_survey
from ...config.method import METHODS
from ...config.survey import Survey
from ...engine import evaluation as scoring
from ...engine.numerics.arrays import Floats, Ints
from ...engine.panel.spec import Spec
from ..ingest.returns import frame_returns
from ..tables.keys import group_numbers
from ..tables.returns import Returns
from ..tables.writing import write_table
from ..work.progress import Show, show_nothing
from .imputation import InMemoryRun

_FEWEST_RETURNS = 40


@dataclass(frozen=True)
class Evaluation:
    """Tables with a row for each method and case; see docs/accuracy.md for the columns."""

    imputation: pd.DataFrame
    editing: pd.DataFrame
    lasting: pd.DataFrame = field(default_factory=pd.DataFrame)


def evaluate(
    returns: pd.DataFrame,
    survey: Survey | str | PathLike[str],
    *,
    methods: Sequence[str] = tuple(METHODS),
    months: int = 12,
    repeats: int = 3,
    seed: int = 0,
) -> Evaluation:
    """Score `methods` on the last `months` of `returns`, over `repeats` random draws of the damage."""
    survey = survey if isinstance(survey, Survey) else load_survey(survey)
    return evaluate_returns(frame_returns(returns, survey), survey, methods, months, repeats, seed)


def evaluate_returns(
    returns: Returns,
    survey: Survey,
    methods: Sequence[str],
    months: int,
    repeats: int,
    seed: int,
    show: Show = show_nothing,
) -> Evaluation:
    surveys = {method: survey.with_method(method) for method in methods}
    if min(months, repeats, len(surveys)) < 1 or seed < 0:
        raise InputError("Give at least one method, month and repeat, and a seed that is not negative.")
    if survey.edit.running_totals or survey.input.periods_covered:
        raise InputError(
            "evaluate takes the returns for the truth, which those for several periods are not. Give it the "
            "values that `impute` makes of them, with a survey file that declares none."
        )
    spec = Spec.of(survey, returns.groups)
    start = int(returns.row_period.max()) - months + 1
    rows = _scorable(returns, spec, start)
    truth, rng = returns.values[rows, : spec.width], np.random.default_rng(seed)
    for_spells, keys = rng.spawn(1)[0], (returns.row_series[rows], returns.row_period[rows])
    hidden_cells, tested_cells, misreported = [], [], []
    for repeat in range(repeats):
        hidden, (corrupted, slipped, nudged) = scoring.hide(truth, rng), scoring.corrupt(truth, spec, rng)
        sent, kind = scoring.misreport(spec, truth, *keys, for_spells)
        for done, (method, its_survey) in enumerate(surveys.items(), start=repeat * len(surveys)):
            show("Scoring the methods", done, repeats * len(surveys))
            filled = _estimates(returns, rows, np.where(hidden, np.nan, truth), its_survey, start)
            hidden_cells.append(scoring.hidden_cells(spec, truth, hidden, filled).assign(method=method))
            edited = _estimates(returns, rows, corrupted, its_survey, start)
            tested_cells.append(
                scoring.tested_cells(spec, truth, slipped, nudged, edited).assign(method=method)
            )
            screened = _estimates(returns, rows, sent, its_survey, start)
            misreported.append(
                scoring.misreported_returns(spec, truth, sent, kind, screened).assign(method=method)
            )
    return Evaluation(
        scoring.imputation_table(pd.concat(hidden_cells)),
        scoring.editing_table(pd.concat(tested_cells)),
        scoring.lasting_table(pd.concat(misreported)),
    )


def write_scores(scores: Evaluation, target: Path) -> None:
    """The tables as one. The editing scores stand in the rows for all missing patterns, and the scores of
    each lasting kind in columns of the rows for all variables."""
    keys = ["variable", "missing", "method"]
    table = scores.imputation.merge(scores.editing.assign(missing=scoring.ALL), how="left", on=keys)
    for kind, rows in scores.lasting.groupby("kind", sort=False):
        named = rows.drop(columns="kind").set_index("method").add_prefix(f"{kind} ".replace(" ", "_"))
        table = table.merge(
            named.reset_index().assign(variable=scoring.ALL, missing=scoring.ALL), how="left", on=keys
        )
    write_table(pa.Table.from_pandas(table, preserve_index=False), target)


def _scorable(returns: Returns, spec: Spec, start: int) -> Ints:
    group = group_numbers(returns.series, spec.groups)[returns.row_series]
    sound = scoring.scorable(
        spec, returns.values[:, : spec.width], group, returns.row_series, returns.row_period
    )
    rows = np.flatnonzero(sound & (returns.row_period >= start))
    if len(rows) < _FEWEST_RETURNS:
        raise InputError(
            f"Only {len(rows)} complete returns follow another in the months to score, and at least "
            f"{_FEWEST_RETURNS} are needed. Score more months (--months), or give more data."
        )
    return rows


def _estimates(
    returns: Returns, rows: Ints, damaged: Floats, survey: Survey, start: int
) -> scoring.MethodResults:
    """The results for `rows`, once their values are replaced by `damaged`."""
    values = returns.values.copy()
    values[rows, : damaged.shape[1]] = damaged
    series, period = returns.row_series[rows], returns.row_period[rows]
    estimates = scoring.MethodResults(*(np.empty_like(damaged) for _ in scoring.MethodResults._fields))
    run = InMemoryRun(replace(returns, values=values), survey, start)
    for imputed in run.results():
        shard = run.shards[imputed.shard]
        inside = (series >= shard.start) & (series < shard.stop)
        at = series[inside] - shard.start, period[inside] - imputed.block.first
        for name, array in estimates._asdict().items():
            found = getattr(imputed.cells, name)[at]
            array[inside] = found if found.ndim == 2 else found[:, None]
    return estimates
