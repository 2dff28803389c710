"""Scoring the methods on the user's own returns, by hiding some and corrupting others."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from ..config.errors import InputError
from ..config.loading import load_survey
from ..config.method import METHODS
from ..config.survey import Survey
from ..engine.arrays import Floats, Ints, Mask
from ..engine.editing.bounds import rounded
from ..engine.monthly.spec import Spec
from .ingest import frame_returns
from .mend import Progress, mend_shards
from .returns import Returns
from .standing import StandingFiles
from .writing import write_table

ALL = "all"
_HIDDEN_WHOLE, _HIDDEN_IN_PART = 0.05, 0.05
_SLIPPED, _NUDGED = 0.02, 0.02
_WORST_LOG_ERROR = np.log(10)  # also the cost of a cell that is left empty
_FEWEST_RETURNS = 40


@dataclass(frozen=True)
class Evaluation:
    """Two tables with a row for each method and case; see docs/accuracy.md for the columns."""

    imputation: pd.DataFrame
    editing: pd.DataFrame


def evaluate(
    returns: pd.DataFrame,
    survey: Survey | str | PathLike[str],
    *,
    methods: Sequence[str] = METHODS,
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
    progress: Progress | None = None,
) -> Evaluation:
    surveys = {method: survey.with_method(method) for method in methods}
    if min(months, repeats, len(surveys)) < 1 or seed < 0:
        raise InputError("Give at least one method, month and repeat, and a seed that is not negative.")
    spec = Spec.of(survey, returns.groups)
    start = int(returns.row_month.max()) - months + 1
    rows = _scorable(returns, spec, start)
    truth, rng = returns.values[rows], np.random.default_rng(seed)
    hidden_cells, tested_cells = [], []
    for repeat in range(repeats):
        hidden, (corrupted, slipped, nudged) = _hide(truth, rng), _corrupt(truth, spec, rng)
        for done, (method, its_survey) in enumerate(surveys.items(), start=repeat * len(surveys)):
            if progress:
                progress("Scoring the methods", done, repeats * len(surveys))
            filled = _mended(returns, rows, np.where(hidden, np.nan, truth), its_survey, start)
            hidden_cells.append(_hidden_cells(spec, truth, hidden, filled).assign(method=method))
            edited = _mended(returns, rows, corrupted, its_survey, start)
            tested_cells.append(_tested_cells(spec, truth, slipped, nudged, edited).assign(method=method))
    return Evaluation(_imputation_table(pd.concat(hidden_cells)), _editing_table(pd.concat(tested_cells)))


def write_scores(scores: Evaluation, target: Path) -> None:
    """Both tables as one; the editing scores stand in the rows for all missing patterns."""
    keys = ["variable", "missing", "method"]
    table = scores.imputation.merge(scores.editing.assign(missing=ALL), how="left", on=keys)
    write_table(pa.Table.from_pandas(table, preserve_index=False), target)


def _scorable(returns: Returns, spec: Spec, start: int) -> Ints:
    """Rows that can stand for the truth: complete, positive, in bounds, and after another such row."""
    group = returns.block(slice(None), range(0), spec.groups).group[returns.row_series]
    sound = (returns.values > 0).all(axis=1) & spec.bounds(group).hold(returns.values)
    follows = (np.diff(returns.row_series) == 0) & (np.diff(returns.row_month) == 1) & sound[:-1]
    rows = np.flatnonzero(sound & np.r_[False, follows] & (returns.row_month >= start))
    if len(rows) < _FEWEST_RETURNS:
        raise InputError(
            f"Only {len(rows)} complete returns follow another in the months to score, and at least "
            f"{_FEWEST_RETURNS} are needed. Score more months (--months), or give more data."
        )
    return rows


def _share(count: int, rng: np.random.Generator) -> Floats:
    """Uniform draws without ties, so that even a small survey gets its share of each kind of damage."""
    return rng.permutation(count) / count


def _hide(truth: Floats, rng: np.random.Generator) -> Mask:
    (count, width), draw = truth.shape, _share(len(truth), rng)
    whole = 2**width - 1
    pattern = np.where(draw < _HIDDEN_WHOLE, whole, rng.integers(1, max(whole, 2), count))
    return (pattern[:, None] >> np.arange(width) & 1 == 1) & (draw < _HIDDEN_WHOLE + _HIDDEN_IN_PART)[:, None]


def _corrupt(truth: Floats, spec: Spec, rng: np.random.Generator) -> tuple[Floats, Mask, Mask]:
    """The returns with errors, and the cells that slipped by a power of ten or were moved by a quarter."""
    (count, width), draw = truth.shape, _share(len(truth), rng)[:, None]
    one = np.arange(width) == rng.integers(width, size=(count, 1))
    slipped = (draw < _SLIPPED) & (one | (draw < _SLIPPED / 5))
    nudged_values = rounded(truth * rng.choice([0.75, 1.25], (count, 1)), spec.step)
    nudged = (draw >= _SLIPPED) & (draw < _SLIPPED + _NUDGED) & one & (nudged_values != truth)
    values = np.where(slipped, truth * rng.choice([10, 100, 1000], (count, 1)), truth)
    return np.where(nudged, nudged_values, values), slipped, nudged


def _mended(returns: Returns, rows: Ints, damaged: Floats, survey: Survey, start: int) -> dict[str, Floats]:
    """The results (row, variable) for `rows`, once their values are replaced by `damaged`."""
    values = returns.values.copy()
    values[rows] = damaged
    series, month = returns.row_series[rows], returns.row_month[rows]
    results = {name: np.empty_like(damaged) for name in ("value", "lower", "upper", "p_value")}
    for shard, block, cells in mend_shards(replace(returns, values=values), survey, start, StandingFiles()):
        inside = (series >= shard.start) & (series < shard.stop)
        for name, array in results.items():
            found = getattr(cells, name)[series[inside] - shard.start, month[inside] - block.first]
            array[inside] = found if found.ndim == 2 else found[:, None]
    return results


def _hidden_cells(spec: Spec, truth: Floats, hidden: Mask, out: dict[str, Floats]) -> pd.DataFrame:
    row, variable = np.nonzero(hidden)
    names, value, true = np.array(spec.variables), np.nan_to_num(out["value"][hidden]), truth[hidden]
    return pd.DataFrame(
        {
            "variable": names[variable],
            "missing": ["whole return" if gaps.all() else " + ".join(names[gaps]) for gaps in hidden[row]],
            "truth": true,
            "error": value - true,
            "log_error": np.minimum(np.abs(np.log(np.maximum(value, 1e-300) / true)), _WORST_LOG_ERROR),
            "alarm": out["p_value"][hidden] < spec.alpha,
            "covered": (out["lower"][hidden] <= true) & (true <= out["upper"][hidden]),
        }
    )


def _tested_cells(
    spec: Spec, truth: Floats, slipped: Mask, nudged: Mask, out: dict[str, Floats]
) -> pd.DataFrame:
    clean = np.broadcast_to(~(slipped | nudged).any(axis=1, keepdims=True), truth.shape)
    alarm, kept = out["p_value"] < spec.alpha, np.isclose(out["value"], truth, rtol=1e-9, atol=0)
    rates = {
        "false_alarms": np.where(clean, alarm, np.nan),
        "clean_changed": np.where(clean, ~kept, np.nan),
        "errors_flagged": np.where(nudged, alarm, np.nan),
        "slips_undone": np.where(slipped, kept, np.nan),
    }
    return pd.DataFrame(
        {"variable": np.tile(spec.variables, len(truth))} | {k: x.ravel() for k, x in rates.items()}
    )


def _imputation_table(cells: pd.DataFrame) -> pd.DataFrame:
    cells = pd.concat([cells.assign(missing=ALL), cells]).assign(size=lambda table: table["error"].abs())
    sums = cells.groupby(["variable", "missing", "method"], sort=False).agg(
        cells=("truth", "size"),
        **{name: (name, "sum") for name in ("truth", "error", "size", "log_error", "covered", "alarm")},
    )
    table = sums[["cells"]].assign(
        log_error=sums["log_error"] / sums["cells"],
        size_error=sums["size"] / sums["truth"],
        bias=sums["error"] / sums["truth"],
        coverage=sums["covered"] / sums["cells"],
        alarms=sums["alarm"] / sums["cells"],
    )
    # Variables have their own units, so the overall row is the mean of theirs and not a ratio of sums.
    overall = table.xs(ALL, level="missing").groupby("method", sort=False)
    overall = overall.mean().assign(cells=overall["cells"].sum(), variable=ALL, missing=ALL).reset_index()
    table = table.reset_index()
    table = table.sort_values(["variable", "missing"], key=_all_first, kind="stable")
    return pd.concat([overall[table.columns], table], ignore_index=True)


def _editing_table(cells: pd.DataFrame) -> pd.DataFrame:
    cells = pd.concat([cells.assign(variable=ALL), cells])
    table = cells.groupby(["variable", "method"], sort=False).mean().reset_index()
    return table.sort_values("variable", key=_all_first, kind="stable", ignore_index=True)


def _all_first(names: pd.Series) -> pd.Series:
    return names.where(names != ALL, "")
