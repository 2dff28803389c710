"""Hide real returns, and see how often the totals' intervals hold the truth and how biased the totals are.

    python benchmarks/totals_coverage.py PANELS [--method pooled] [--seeds 3]

PANELS is a folder of surveys, each a NAME.csv with its NAME.toml. Prints the tables of docs/totals.md.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from surveymend.config import Survey, load_survey
from surveymend.config.calendar import MONTHLY
from surveymend.tasks import impute
from surveymend.tasks.tables.cells import CELLS_SCHEMA
from surveymend.tasks.tables.totals import total_sums, totals_table

PANDEMIC = ("2020-03", "2022-06")
SCORED_MONTHS, HISTORY = 120, 24
PATTERNS = ("10% silent", "30% silent", "30% with blanks", "90% of a group", "a whole group")
KEYS = ["unit", "group", "period", "variable"]


def hide(returns: pd.DataFrame, survey: Survey, start: int, pattern: str, seed: int) -> np.ndarray:
    """(row, variable); the values to hide, at random from `start` on."""
    rng, width = np.random.default_rng(seed), len(survey.variables)
    month = pd.PeriodIndex(returns[survey.period], freq="M").asi8
    if "group" in pattern:
        # The groups are struck in turn, each once in six months.
        group = pd.factorize(returns[survey.group], sort=True)[0] if survey.group else 0
        struck = ((month + group + seed) % 6 == 0) & (
            rng.random(len(month)) < (0.9 if "90" in pattern else 1)
        )
    else:
        struck = rng.random(len(month)) < int(pattern[:2]) / 100
    blanks = rng.integers(1, 2**width - 1, (len(month), 1)) if "blanks" in pattern else 2**width - 1
    return (struck & (month >= start))[:, None] & (blanks >> np.arange(width) & 1 == 1)


def trials(path: Path, method: str | None, seeds: int) -> Iterator[tuple[str, pd.DataFrame]]:
    """For each pattern and seed, the scored months' cells, with the `truth` of those that were hidden."""
    survey = load_survey(path.with_suffix(".toml"))
    names = list(survey.variables)
    returns = pd.read_csv(path, dtype={"unit": str}, keep_default_na=False, na_values=[""])
    months = pd.PeriodIndex(returns[survey.period], freq="M").asi8
    start = max(months.max() + 1 - SCORED_MONTHS, months.min() + min(HISTORY, (np.ptp(months) + 1) // 2))
    returns = returns[months >= start - 5 * 12]

    def cells_of(frame: pd.DataFrame) -> pd.DataFrame:
        cells = impute(frame, survey, start=MONTHLY.label(start), method=method)
        cells["period"] = pd.to_datetime(cells["period"])
        return cells[cells["period"] >= MONTHLY.label(start)]

    # A value that fails the edits is no truth to score against.
    truth = (
        cells_of(returns).query("status == 'reported'")[[*KEYS, "value"]].rename(columns={"value": "truth"})
    )
    for pattern in PATTERNS:
        for seed in range(seeds):
            damaged = returns.copy()
            damaged[names] = returns[names].mask(hide(returns, survey, start, pattern, seed))
            yield pattern, cells_of(damaged).merge(truth, on=KEYS, how="left")


def scored_totals(cells: pd.DataFrame) -> pd.DataFrame:
    """The totals that have a hidden value in them, with their `truth`."""

    def totals(frame: pd.DataFrame) -> pd.DataFrame:
        table = pa.Table.from_pandas(frame, CELLS_SCHEMA, preserve_index=False)
        return totals_table([total_sums(table)]).to_pandas(date_as_object=False)

    hidden = (cells["status"] == "imputed") & cells["truth"].notna()
    # The panel's own gaps have no truth, so they must not widen the interval either.
    cells = cells.assign(**{end: cells[end].where(hidden) for end in ("lower", "upper")})
    found, true = totals(cells), totals(cells.assign(value=cells["truth"].where(hidden, cells["value"])))
    found["truth"] = true["value"]
    found["hidden"] = totals(cells.assign(value=cells["truth"].where(hidden, 0)))["value"]
    found["pandemic"] = found["period"].between(*PANDEMIC)
    return found[found["hidden"] > 0]


def figures(totals: pd.DataFrame) -> pd.Series:
    error = totals["value"] - totals["truth"]
    by_variable = totals.assign(error=error).groupby("variable")[["error", "truth", "hidden"]].sum()
    low, high = totals["truth"] < totals["lower"], totals["truth"] > totals["upper"]
    shares = {
        "covered": (~low & ~high).mean(),
        "truth below": low.mean(),
        "truth above": high.mean(),
    }
    biases = {
        "bias of the total": (by_variable["error"] / by_variable["truth"]).mean(),
        "of the hidden part": (by_variable["error"] / by_variable["hidden"]).mean(),
    }
    texts = {k: f"{v:.1%}" for k, v in shares.items()} | {k: f"{v:+z.2%}" for k, v in biases.items()}
    return pd.Series({"totals": f"{len(totals):,}"} | texts)


def markdown(table: pd.DataFrame) -> str:
    rows = [list(table.columns), ["---"] * table.shape[1], *table.to_numpy()]
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in rows) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("panels", type=Path)
    parser.add_argument("--method")
    parser.add_argument("--seeds", type=int, default=3)
    given = parser.parse_args()
    totals = pd.concat(
        scored_totals(cells).assign(panel=path.stem, pattern=pattern)
        for path in sorted(given.panels.glob("*.csv"))
        for pattern, cells in trials(path, given.method, given.seeds)
    )
    ordinary = totals[~totals["pandemic"]]
    scattered = ordinary[~ordinary["pattern"].str.contains("group")]
    for title, part, keys in [
        ("Ordinary years, scattered gaps", scattered, ["panel", "level"]),
        ("Ordinary years, by what was hidden", ordinary, ["pattern"]),
        (f"The pandemic, {PANDEMIC[0]} to {PANDEMIC[1]}", totals[totals["pandemic"]], ["panel"]),
    ]:
        print(f"{title}\n\n{markdown(part.groupby(keys, sort=False).apply(figures).reset_index())}")


if __name__ == "__main__":
    main()
