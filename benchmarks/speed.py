"""The speed and scale table, on simulated surveys. Every figure is a ratio or a difference within this run.

    python benchmarks/speed.py [month] [commands] [history] [scale]

With no argument all four parts run, which takes about 20 minutes, nearly all of it in `scale`.
"""

import contextlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from statsmodels.tsa.api import VAR
from threadpoolctl import threadpool_limits

from surveymend.data.abattoirs import Simulation, simulate
from surveymend.engine.panel.block import Block
from surveymend.engine.panel.spec import Spec
from surveymend.engine.panel.workspace import MemoryWorkspace, States
from surveymend.engine.pipeline import run_in_memory
from surveymend.tasks.ingest.returns import frame_returns
from surveymend.tasks.tables.register import Registers
from surveymend.tasks.work.blocks import BlockMaker

SERIES, MONTHS, LAST, FIVE_YEARS_BACK = 3600, 120, "2024-12", "2020-01"
Row = tuple[str, str, str, bool]
"""The work, its target, what was measured, and whether that meets the target."""

EMPTY_FLOWS = (
    "from prefect import flow\nflow(lambda: None, name='empty')()",
    "from surveymend.flows.session import prefect_session\n"
    "with prefect_session(print):\n    from prefect import flow\n    flow(lambda: None, name='empty')()",
)
"""On Prefect's own temporary server and on ours; the quicker one is the baseline."""


def timed(work: Callable[[], object], repeats: int = 1) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def process(*words: object) -> tuple[float, float]:
    """Seconds, and the peak GB of the process and all its children together."""
    start, peak = time.perf_counter(), 0
    with tempfile.TemporaryFile() as log:
        child = psutil.Popen([sys.executable, *map(str, words)], stdout=log, stderr=log)
        while child.poll() is None:
            with contextlib.suppress(psutil.Error):
                peak = max(peak, sum(p.memory_info().rss for p in [child, *child.children(recursive=True)]))
            time.sleep(0.1)
        if child.returncode:
            log.seek(0)
            sys.exit(log.read().decode())
    return time.perf_counter() - start, peak / 1e9


def command(*words: object) -> tuple[float, float]:
    return process(Path(sys.executable).with_name("surveymend"), *words, "--survey", "abattoirs")


@cache
def survey() -> Simulation:
    return simulate(SERIES, MONTHS)


@cache
def loop_seconds() -> float:
    """One month as a user would write it: statsmodels' VAR(3) with seasonal dummies, for each series."""
    logs = np.log1p(np.nan_to_num(survey().population.values))
    logs += np.random.default_rng(0).normal(0, 1e-3, logs.shape)  # statsmodels refuses a constant series
    dummies = np.eye(12)[np.arange(MONTHS) % 12, :11] - 1 / 12

    def loop() -> None:
        for series in np.diff(logs, axis=1):
            fit = VAR(series, exog=dummies[:-1]).fit(3, trend="n")
            fit.forecast(series[-3:], 1, exog_future=dummies[-1:])

    with threadpool_limits(1):
        return timed(loop, 3)


def advance(spec: Spec, block: Block, states: States) -> States:
    workspace = MemoryWorkspace(spec, range(1), [block.periods], lambda _: block, dict(states))
    list(run_in_memory(workspace))
    return workspace.states


def month(_: Path) -> Iterator[Row]:
    returns, months = frame_returns(survey().returns, survey().survey), survey().months

    def read(series: pd.DataFrame, periods: range, _: int) -> tuple[np.ndarray, np.ndarray]:
        return returns.dense(series, periods)

    for method, target in (("paper", 50), ("pooled", 10)):
        spec = Spec.of(survey().survey.with_method(method), returns.groups)
        past, now = (
            BlockMaker(survey().survey, spec, span, read, Registers(spec.calendar)).block(returns.series)
            for span in (months[:-1], months[-1:])
        )
        with threadpool_limits(1):
            states = advance(spec, past, {})
            seconds = timed(lambda: advance(spec, now, states), 7)  # noqa: B023
        ratio = loop_seconds() / seconds
        measured = f"{ratio:.0f} times ({seconds:.3f} s against {loop_seconds():.1f} s)"
        work = f"One month, `{method}`, engine only, one thread"
        yield work, f"{target} times as fast as the loop", measured, ratio >= target


def commands(folder: Path) -> Iterator[Row]:
    returns, is_last = survey().returns, survey().returns["month"] == LAST
    for name, rows in {"all": returns, "past": returns[~is_last], "last": returns[is_last]}.items():
        rows.to_csv(folder / f"{name}.csv", index=False)
    process("-c", EMPTY_FLOWS[1])  # makes Prefect's database
    empty = min(process("-c", flow)[0] for flow in EMPTY_FLOWS)

    once = ("impute", folder / "all.csv", "--from", FIVE_YEARS_BACK, "--out", folder / "cells.parquet")
    impute = timed(lambda: command(*once), 3)
    ratio = 60 * loop_seconds() / impute
    work = "`impute --from` over 60 months, whole process"
    yield work, "20 times as fast as 60 loops", f"{ratio:.0f} times ({impute:.1f} s)", ratio >= 20

    span = ("--from", FIVE_YEARS_BACK, "--to", LAST)
    backfill, _ = command("backfill", folder / "all.csv", "--store", folder / "backfilled", *span)
    ratio = (backfill - empty) / impute
    measured = f"{ratio:.1f} times, plus start-up ({backfill:.1f} s)"
    yield (
        "`backfill` of those months",
        "at most twice `impute`, plus Prefect's start-up",
        measured,
        ratio <= 2,
    )

    command("run", folder / "past.csv", "--store", folder / "loaded", "--period", "2024-11")
    stores = [shutil.copytree(folder / "loaded", folder / f"store{copy}") for copy in range(3)]
    # In turns with the baseline, since a machine's speed drifts.
    turns = [
        [command("run", folder / "last.csv", "--store", store, "--period", LAST)[0]]
        + [process("-c", flow)[0] for flow in EMPTY_FLOWS]
        for store in stores
    ]
    run, *empties = np.median(turns, axis=0)
    empty = min(empties)
    measured = f"{run - empty:.1f} s more ({run:.1f} s against {empty:.1f} s)"
    yield "`run` for one month", "at most 5 s more than an empty flow", measured, run - empty <= 5

    script = Path(sys.executable).with_name("surveymend")
    log = subprocess.run(
        [sys.executable, "-X", "importtime", script, "--help"], capture_output=True, text=True
    )
    heavy = sorted({line.split("|")[-1].strip() for line in log.stderr.splitlines()} & {"prefect", "pandas"})
    measured = f"{' and '.join(heavy) or 'neither'} ({process(script, '--help')[0]:.1f} s)"
    yield "`surveymend --help`", "imports neither Prefect nor pandas", measured, not heavy


def history(folder: Path) -> Iterator[Row]:
    seconds = []
    for months in (MONTHS, 10 * MONTHS):
        simulate(SERIES, months).returns.to_parquet(folder / "long.parquet")
        seconds.append(command("impute", folder / "long.parquet", "--out", folder / "cells.parquet")[0])
    ratio = seconds[1] / seconds[0]
    measured = f"{ratio:.1f} times ({seconds[1]:.0f} s against {seconds[0]:.1f} s)"
    yield "1,200 months against 120, `impute`", "at most 12 times the time", measured, ratio <= 12


def scale(folder: Path) -> Iterator[Row]:
    def first_load(series: int, workers: int) -> tuple[float, float, float]:
        source, store = folder / f"{series}.parquet", folder / f"store-{series}-{workers}"
        if not source.exists():
            simulate(series, MONTHS).returns.to_parquet(source)
        seconds, peak = command("run", source, "--store", store, "--period", LAST, "--workers", workers)
        record = json.loads(next(store.glob("runs/*/run.json")).read_text())
        shutil.rmtree(store)
        return seconds, peak, record["seconds"]["fit"] + record["seconds"]["impute"]

    small, large, alone = first_load(10_000, 2), first_load(100_000, 2), first_load(100_000, 1)
    ratio, peak = large[0] / small[0], max(large[1], alone[1])
    measured = f"{ratio:.1f} times ({large[0]:.0f} s against {small[0]:.0f} s); {peak:.1f} GB"
    work = "100,000 series against 10,000, first `run` of 120 months"
    yield work, "at most 12 times the time; under 4 GB", measured, ratio <= 12 and peak < 4
    ratio = alone[2] / large[2]
    measured = f"{ratio:.2f} times ({large[2]:.0f} s against {alone[2]:.0f} s)"
    yield (
        "Two workers against one, 100,000 series, fit and impute",
        "1.6 times as fast",
        measured,
        ratio >= 1.6,
    )


def main() -> None:
    parts = {part.__name__: part for part in (month, commands, history, scale)}
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(__doc__)
    print("| Work | Target | Measured | Met |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        os.environ.pop("PREFECT_API_URL", None)
        os.environ |= {
            "PREFECT_HOME": str(Path(folder, "prefect")),
            "DO_NOT_TRACK": "1",
            "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
            "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "120",
        }
        for name in sys.argv[1:] or parts:
            for work, target, measured, met in parts[name](Path(folder)):
                print(f"| {work} | {target} | {measured} | {'yes' if met else 'NO'} |", flush=True)


if __name__ == "__main__":
    main()
