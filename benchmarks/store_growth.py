"""How the store grows over monthly runs of a simulated survey.

python benchmarks/store_growth.py [--series 1000] [--runs 60]
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from surveymend.data.abattoirs import simulate
from surveymend.flows.stages import run_directly
from surveymend.tasks.ingest.request import Request

HISTORY = 60
LATE_SHARE = 0.05


def megabytes(*paths: Path) -> float:
    files = (file for path in paths for file in (path, *path.rglob("*")) if file.is_file())
    return sum(file.stat().st_size for file in files) / 1e6


def measure(returns: pd.DataFrame, late_share: float, folder: Path) -> pd.DataFrame:
    """A first load, and then a run for each month. A share of the returns comes a month late."""
    month = pd.PeriodIndex(returns["month"], freq="M")
    late = np.random.default_rng(0).random(len(returns)) < late_share
    arrives = pd.Series((month + late.astype(int)).astype(str)).clip(lower=str(month.min() + HISTORY - 1))
    store, rows = folder / "store", []
    for period, arrived in returns.groupby(arrives.where(arrives <= str(month.max()))):
        arrived.to_parquet(file := folder / f"{period}.parquet")
        began = time.process_time()
        outcome = run_directly(Request("abattoirs", store, str(period), [file]))
        run = store / "runs" / f"{outcome.runs[0].number:06}"
        rows.append(
            {
                "this run": megabytes(run),
                "its models": megabytes(run / "models", run / "diagnostics"),
                "all runs": megabytes(store / "runs"),
                "reports": megabytes(store / "reports"),
                "survey.duckdb": megabytes(store / "survey.duckdb"),
                "cache": megabytes(store / "cache"),
                "CPU seconds": time.process_time() - began,
            }
        )
    return pd.DataFrame(rows).rename_axis("monthly run")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=1000)
    parser.add_argument("--runs", type=int, default=60)
    given = parser.parse_args()
    returns = simulate(given.series, HISTORY + given.runs).returns
    for late_share in (0, LATE_SHARE):
        with tempfile.TemporaryDirectory() as folder:
            sizes = measure(returns, late_share, Path(folder))
        print(
            f"\nMB, {given.series:,} series, {late_share:.0%} of returns late; run 0 loads {HISTORY} months"
        )
        print(sizes.iloc[sorted({0, 1, given.runs // 2, given.runs})].round(2).to_string())


if __name__ == "__main__":
    main()
