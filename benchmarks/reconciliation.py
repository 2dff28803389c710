"""The time and memory of `reconcile` on simulated two-way tables, with fixed margins and annual sums kept.

python benchmarks/reconciliation.py
"""

import resource
import sys
import time

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from surveymend.engine import reconcile

MONTHS = pd.period_range("2005-01", periods=240, freq="M")
SHAPES = ((40, 25), (125, 80))
MOST_GROWTH = 12


def table(rows: int, columns: int) -> tuple[pd.DataFrame, list[str], list[str]]:
    """Cells that are 5% off in each month and right in each year, with the true margins; rules; margins."""
    rng = np.random.default_rng(0)
    truth = rng.lognormal(5, 1.5, (rows, columns)) * rng.lognormal(0, 0.2, (20, 12, rows, columns))
    cells = truth * rng.lognormal(0, 0.05, truth.shape)
    cells *= truth.sum(axis=1, keepdims=True) / cells.sum(axis=1, keepdims=True)
    names = np.array([[f"c{row}_{column}" for column in range(columns)] for row in range(rows)])
    margins = [f"total{at}" for at in range(rows + columns)]
    parts = [part.reshape(len(MONTHS), -1) for part in (cells, truth.sum(axis=3), truth.sum(axis=2))]
    rules = [f"{' + '.join(own)} = {total}" for total, own in zip(margins, [*names, *names.T], strict=True)]
    return pd.DataFrame(np.hstack(parts), MONTHS, [*names.ravel(), *margins]), rules, margins


def main() -> None:
    print("| Series | Seconds | Peak memory |\n|--:|--:|--:|")
    seconds = []
    for rows, columns in SHAPES:
        frame, rules, margins = table(rows, columns)
        times = []
        for _ in range(3):
            start = time.perf_counter()
            reconcile(frame, rules, margins, lower_bound=0, keep_sums=True)
            times.append(time.perf_counter() - start)
        seconds.append(min(times))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        print(f"| {rows * columns:,} | {seconds[-1]:.1f} | {peak:.2f} GB |", flush=True)
    print(
        f"Ten times the series take {seconds[1] / seconds[0]:.1f} times as long; {MOST_GROWTH} is the most."
    )
    sys.exit(seconds[1] > MOST_GROWTH * seconds[0])


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
