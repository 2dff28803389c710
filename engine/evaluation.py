"""Damage to returns whose truth is known, and scores for what a method makes of them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .misreporting import SPELLS
from .numerics.arrays import Floats, Ints, Mask, rounded
from .numerics.scales import positive_log
from .panel.spec import Spec

ALL = "all"
_HIDDEN_WHOLE, _HIDDEN_IN_PART = 0.05, 0.05
_MOST_IN_A_PATTERN = 12
_MOST_NAMED = 5  # variables; a wider form has too many patterns of gaps to list
_SLIPPED, _NUDGED = 0.02, 0.02
_MISREPORTING = 0.12  # of the series
_WORST_LASTING_ERROR = np.log(1000)
_WORST_LOG_ERROR = np.log(10)  # also the cost of a cell that is left empty


class MethodResults(NamedTuple):
    """A method's results, each (return, variable)."""

    value: Floats
    lower: Floats
    upper: Floats
    p_value: Floats
    flagged: Floats


def scorable(spec: Spec, values: Floats, group: Ints, series: Ints, period: Ints) -> Mask:
    """Returns that can stand for the truth: complete, sound, not at rest, and after another such."""
    sound = ~np.isnan(values).any(axis=1) & values.any(axis=1)
    sound &= (values[:, ~spec.trees.alone] > 0).all(axis=1)  # a ratio needs both its ends
    sound &= spec.edits(group, np.ones(spec.width, bool)).hold(values)
    follows = (np.diff(series) == 0) & (np.diff(period) == 1) & sound[:-1]
    return sound & np.r_[False, follows]


def _share(count: int, rng: np.random.Generator) -> Floats:
    """Uniform draws without ties, so that even a small survey gets its share of each kind of damage."""
    return rng.permutation(count) / count


def hide(truth: Floats, rng: np.random.Generator) -> Mask:
    (count, width), draw = truth.shape, _share(len(truth), rng)
    if width > _MOST_IN_A_PATTERN:
        half = (rng.random(truth.shape) < 0.5) & (draw < _HIDDEN_WHOLE + _HIDDEN_IN_PART)[:, None]
        return half | (draw < _HIDDEN_WHOLE)[:, None]
    whole = 2**width - 1
    pattern = np.where(draw < _HIDDEN_WHOLE, whole, rng.integers(1, max(whole, 2), count))
    return (pattern[:, None] >> np.arange(width) & 1 == 1) & (draw < _HIDDEN_WHOLE + _HIDDEN_IN_PART)[:, None]


def corrupt(truth: Floats, spec: Spec, rng: np.random.Generator) -> tuple[Floats, Mask, Mask]:
    """The returns with errors, and the cells that slipped by a power of ten or were moved by a quarter."""
    (count, width), draw = truth.shape, _share(len(truth), rng)[:, None]
    one = np.arange(width) == rng.integers(width, size=(count, 1))
    slipped = (draw < _SLIPPED) & (one | (draw < _SLIPPED / 5)) & (truth != 0)
    nudged_values = rounded(truth * rng.choice([0.75, 1.25], (count, 1)), spec.step)
    nudged = (draw >= _SLIPPED) & (draw < _SLIPPED + _NUDGED) & one & (nudged_values != truth)
    values = np.where(slipped, truth * rng.choice([10, 100, 1000], (count, 1)), truth)
    return np.where(nudged, nudged_values, values), slipped, nudged


def hidden_cells(spec: Spec, truth: Floats, hidden: Mask, out: MethodResults) -> pd.DataFrame:
    row, variable = np.nonzero(hidden)
    names, value, true = np.array(spec.variables), np.nan_to_num(out.value[hidden]), truth[hidden]
    return pd.DataFrame(
        {
            "variable": names[variable],
            "missing": [_pattern(spec, gaps) for gaps in hidden[row]],
            "truth": np.abs(true),
            "error": value - true,
            "log_error": np.minimum(_log_errors(spec, out.value, truth)[hidden], _WORST_LOG_ERROR),
            "alarm": out.p_value[hidden] < spec.edit.alpha,
            "covered": (out.lower[hidden] <= true) & (true <= out.upper[hidden]),
        }
    )


def _pattern(spec: Spec, gaps: Mask) -> str:
    if gaps.all():
        return "whole return"
    return " + ".join(np.array(spec.variables)[gaps]) if spec.width <= _MOST_NAMED else "part of the return"


def _log_errors(spec: Spec, value: Floats, truth: Floats) -> Floats:
    """For a variable that is in no ratio, zeros and negative values are sound, so its log is straightened
    near zero."""
    bend = np.maximum(0.1 * np.median(np.abs(truth), axis=0), np.maximum(spec.step, 1e-300))
    straightened = np.abs(np.arcsinh(value / bend) - np.arcsinh(truth / bend))
    in_logs = np.abs(positive_log(value) - positive_log(truth))
    is_positive = ~spec.trees.alone | (truth > 0).all(axis=0)
    return np.nan_to_num(np.where(is_positive, in_logs, straightened), nan=np.inf)


def tested_cells(spec: Spec, truth: Floats, slipped: Mask, nudged: Mask, out: MethodResults) -> pd.DataFrame:
    clean = np.broadcast_to(~(slipped | nudged).any(axis=1, keepdims=True), truth.shape)
    alarm, kept = out.p_value < spec.edit.alpha, np.isclose(out.value, truth, rtol=1e-9, atol=0)
    rates = {
        "false_alarms": np.where(clean, alarm, np.nan),
        "clean_changed": np.where(clean, ~kept, np.nan),
        "errors_flagged": np.where(nudged, alarm, np.nan),
        "slips_undone": np.where(slipped, kept, np.nan),
    }
    return pd.DataFrame(
        {"variable": np.tile(spec.variables, len(truth))} | {k: x.ravel() for k, x in rates.items()}
    )


def misreport(
    spec: Spec, truth: Floats, series: Ints, period: Ints, rng: np.random.Generator
) -> tuple[Floats, Ints]:
    """The returns with a spell of misreporting in some series, and each one's place in `SPELLS`, or −1."""
    values, kind = truth.copy(), np.full(len(truth), -1)
    free = np.ones(series.max() + 1, bool)
    wanted = max(round(_MISREPORTING * len(np.unique(series)) / len(SPELLS)), 1)
    for place, spell in enumerate(SPELLS.values()):
        before = np.arange(len(truth) - spell.periods)
        last = before + spell.periods
        unbroken = (series[last] == series[before]) & (period[last] - period[before] == spell.periods)
        if spell.from_new_year:
            unbroken &= (spec.calendar.season(period[before]) == 0) & (spell.periods < spec.calendar.per_year)
        before = rng.permutation(before[unbroken & free[series[before]]])
        before = rng.permutation(before[np.unique(series[before], return_index=True)[1]])[:wanted]
        rows, free[series[before]] = before[:, None] + np.arange(spell.periods + 1), False
        values[rows[:, 1:]], kind[rows[:, 1:]] = rounded(spell.sent(truth[rows]), spec.step), place
    return values, kind


def misreported_returns(
    spec: Spec, truth: Floats, sent: Floats, kind: Ints, out: MethodResults
) -> pd.DataFrame:
    wrong = (kind >= 0) & (np.abs(sent - truth) > 0).any(axis=1)
    changed, flagged = (out.value != sent).any(axis=1), out.flagged.any(axis=1)
    error = _log_errors(spec, out.value, truth)
    columns = {
        "kind": np.array(list(SPELLS))[kind],
        "silent": ~changed & ~flagged,
        "corrected": changed,
        "log_error": np.minimum(error, _WORST_LASTING_ERROR).mean(axis=1),
    }
    return pd.DataFrame(columns)[wrong]


def lasting_table(returns: pd.DataFrame) -> pd.DataFrame:
    by_kind = returns.groupby(["kind", "method"], sort=False)
    table = by_kind.size().rename("returns").to_frame().join(by_kind.mean()).reset_index()
    return table.sort_values(
        "kind", key=lambda kinds: kinds.map(list(SPELLS).index), kind="stable", ignore_index=True
    )


def imputation_table(cells: pd.DataFrame) -> pd.DataFrame:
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


def editing_table(cells: pd.DataFrame) -> pd.DataFrame:
    cells = pd.concat([cells.assign(variable=ALL), cells])
    table = cells.groupby(["variable", "method"], sort=False).mean().reset_index()
    return table.sort_values("variable", key=_all_first, kind="stable", ignore_index=True)


def _all_first(names: pd.Series) -> pd.Series:
    return names.where(names != ALL, "")
