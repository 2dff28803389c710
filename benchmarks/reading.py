"""Ingest of a large clean CSV against pyarrow's own reader, on simulated returns.

    python benchmarks/reading.py [--rows 10000000] [--repeats 3]

Each reading runs in a process of its own, so that its peak memory is its own. Imports are not timed.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from surveymend.config.loading import load_survey
from surveymend.tasks.ingest.returns import read_returns

MONTHS = 120
SPECIES = np.array(["cattle", "goats", "sheep", "swine"])


def write_returns(path: Path, rows: int, by_month: bool) -> None:
    random, series = np.random.default_rng(0), -(-rows // MONTHS)
    units = pa.array([f"{unit:06d}" for unit in range(series // 4 + 1)])
    months = pa.array(np.arange("2015-01", "2025-01", dtype="datetime64[M]").astype(str))
    with path.open("wb") as file:
        file.write(b"abattoir,species,month,heads,live_kg,carcass_kg\n")
        for start in range(0, rows, 1_000_000):
            row = np.arange(start, min(start + 1_000_000, rows))
            one, month = np.divmod(row, series)[::-1] if by_month else np.divmod(row, MONTHS)
            heads = random.lognormal(5, 1, len(row)).round()
            live = (heads * random.normal(400, 20, len(row))).round()
            figures = [
                pa.array(v, mask=random.random(len(row)) < 0.05)
                for v in (heads, live, (live * 0.52).round(1))
            ]
            table = pa.table(
                [units.take(one // 4), SPECIES[one % 4], months.take(month), *figures], list("abcdef")
            )
            pyarrow.csv.write_csv(
                table, file, pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
            )


def measure(path: Path, ours: bool) -> tuple[float, float, float]:
    """Seconds, CPU seconds, and peak GB."""
    survey = load_survey("abattoirs")
    wall, cpu = time.perf_counter(), time.process_time()
    _ = read_returns([path], survey) if ours else pyarrow.csv.read_csv(path)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return time.perf_counter() - wall, time.process_time() - cpu, peak / 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    print(
        "| Rows sorted by | pyarrow | surveymend | Ratio | Ratio of CPU time | Peak memory |\n"
        + "|---" * 6
        + "|"
    )
    spawn = multiprocessing.get_context("spawn")
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as fresh,
    ):
        path = Path(folder, "returns.csv")
        for order in ("series", "month"):
            fresh.submit(write_returns, path, arguments.rows, order == "month").result()
            runs = [
                [fresh.submit(measure, path, ours).result() for ours in (False, True)]
                for _ in range(arguments.repeats)
            ]
            (base, base_cpu, _), (own, own_cpu, _) = np.min(runs, axis=0)
            peak = np.max(runs, axis=0)[1, 2]
            ratios = f"{own / base:.1f} | {own_cpu / base_cpu:.1f}"
            print(f"| {order} | {base:.2f} s | {own:.2f} s | {ratios} | {peak:.1f} GB |")


if __name__ == "__main__":
    main()
