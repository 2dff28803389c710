"""The speed and scale table, on simulated surveys. Every figure is a ratio or a difference within this run.

    python benchmarks/speed.py [month] [commands] [groups] [history] [scale]

With no argument all the parts run. That takes about 30 minutes, 10 GB of memory and 30 GB of disk, most of
it for `scale`. A machine's speed drifts, so work and baseline are timed in turns, and their medians compared.
"""

import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import cache, partial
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


def command(*words: object, survey: object = "abattoirs") -> tuple[float, float]:
    return process("-c", "from surveymend.cli.main import main; main()", *words, "--survey", survey)


def empty_flows() -> list[float]:
    return [process("-c", flow)[0] for flow in EMPTY_FLOWS]


@cache
def survey() -> Simulation:
    return simulate(SERIES, MONTHS)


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
        return timed(loop)


def advance(spec: Spec, block: Block, states: States) -> States:
    workspace = MemoryWorkspace(spec, range(1), [block.periods], lambda _: block, dict(states))
    list(run_in_memory(workspace))
    return workspace.states


def month(_: Path) -> Iterator[Row]:
    returns, months = frame_returns(survey().returns, survey().survey), survey().months

    def read(series: pd.DataFrame, periods: range, _: int) -> tuple[np.ndarray, np.ndarray]:
        return returns.dense(series, periods)

    for method, target in (("paper", 50), ("pooled", 80)):
        spec = Spec.of(survey().survey.with_method(method), returns.groups)
        past, now = (
            BlockMaker(survey().survey, spec, span, read, Registers(spec.calendar)).block(returns.series)
            for span in (months[:-1], months[-1:])
        )
        with threadpool_limits(1):
            states = advance(spec, past, {})
            turns = [(timed(partial(advance, spec, now, states), 5), loop_seconds()) for _ in range(5)]
        seconds, loop = np.median(turns, axis=0)
        ratio = loop / seconds
        measured = f"{int(ratio)} times ({seconds:.3f} s against {loop:.1f} s)"
        work = f"One month, `{method}`, engine only, one thread"
        yield work, f"{target} times as fast as the loop", measured, ratio >= target


def commands(folder: Path) -> Iterator[Row]:
    returns, is_last = survey().returns, survey().returns["month"] == LAST
    for name, rows in {"all": returns, "past": returns[~is_last], "last": returns[is_last]}.items():
        rows.to_csv(folder / f"{name}.csv", index=False)
    process("-c", EMPTY_FLOWS[1])  # makes Prefect's database

    once = ("impute", folder / "all.csv", "--from", FIVE_YEARS_BACK, "--out", folder / "cells.parquet")
    stored = ("backfill", folder / "all.csv", "--from", FIVE_YEARS_BACK, "--to", LAST, "--store")
    turns = [
        (loop_seconds(), command(*once)[0], command(*stored, folder / f"backfilled{turn}")[0], *empty_flows())
        for turn in range(5)
    ]
    loop, impute, backfill, *empties = np.median(turns, axis=0)
    ratio = 60 * loop / impute
    work = "`impute --from` over 60 months, whole process"
    yield (
        work,
        "60 times as fast as 60 loops",
        f"{int(ratio)} times ({impute:.1f} s against {loop:.1f} s for one)",
        ratio >= 60,
    )

    ratio = (backfill - min(empties)) / impute
    measured = f"{ratio:.1f} times, plus start-up ({backfill:.1f} s)"
    yield (
        "`backfill` of those months",
        "at most twice `impute`, plus Prefect's start-up",
        measured,
        ratio <= 2,
    )

    command("run", folder / "past.csv", "--store", folder / "loaded", "--period", "2024-11")
    stores = [shutil.copytree(folder / "loaded", folder / f"store{copy}") for copy in range(3)]
    turns = [
        (command("run", folder / "last.csv", "--store", store, "--period", LAST)[0], *empty_flows())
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


def groups(folder: Path) -> Iterator[Row]:
    returns, definition = simulate(10_000, 48).returns, folder / "groups.toml"
    definition.write_text(
        'unit = ["abattoir", "species"]\ngroup = "stratum"\nperiod = "month"\n'
        "[variables]\nheads = { decimals = 0 }\n"
        'live_kg = { per = "heads", decimals = 0 }\ncarcass_kg = { per = "live_kg", decimals = 0 }\n'
        "[bounds]\nlive_kg = [15, 700]\ncarcass_kg = [0.35, 0.9]\n"
    )
    series = returns.groupby(["species", "abattoir"]).ngroup()
    for count in (4, 1000):
        returns.assign(stratum=series * count // (series.max() + 1)).to_parquet(folder / f"{count}.parquet")
    turns = [
        [
            command("impute", folder / f"{n}.parquet", "--out", folder / "cells.parquet", survey=definition)
            for n in (4, 1000)
        ]
        for _ in range(3)
    ]
    few, many = np.median(turns, axis=0)
    time_ratio, memory = many / few
    measured = (
        f"{time_ratio:.2f} times the time ({many[0]:.1f} s); {memory:.2f} times the memory ({many[1]:.1f} GB)"
    )
    yield (
        "1,000 groups against four, `impute`, 10,000 series × 48 months",
        "1.5 times each",
        measured,
        max(many / few) <= 1.5,
    )


def loaded_store(parent: Path, series: int, months: int) -> Path:
    """A folder with a store whose revision window is full, and the next month's returns."""
    returns, folder = simulate(series, months + 1).returns, parent / f"{series}x{months}"
    folder.mkdir()
    for name, rows in {"past": returns["month"] != LAST, "last": returns["month"] == LAST}.items():
        returns[rows].to_parquet(folder / f"{name}.parquet")
    del returns
    store = folder / "store"
    command("backfill", folder / "past.parquet", "--store", store, "--from", "2024-08", "--to", "2024-11")
    return folder


def monthly_run(folder: Path, on_a_copy: bool = True) -> tuple[float, float]:
    store = shutil.copytree(folder / "store", folder / "copy") if on_a_copy else folder / "store"
    measured = command("run", folder / "last.parquet", "--store", store, "--period", LAST)
    shutil.rmtree(store)
    return measured


def history(folder: Path) -> Iterator[Row]:
    stores = [loaded_store(folder, 10_000, months) for months in (24, 240)]
    turns = [
        (*(monthly_run(store)[0] for store in stores), process("-c", EMPTY_FLOWS[1])[0]) for _ in range(5)
    ]
    short, long, empty = np.median(turns, axis=0)
    ratio = (long - empty) / (short - empty)
    measured = f"{ratio:.2f} times ({long:.1f} s against {short:.1f} s, of which {empty:.1f} s are start-up)"
    yield (
        "A monthly `run` on 240 months of store against 24, 10,000 series",
        "1.5 times, start-up apart",
        measured,
        ratio <= 1.5,
    )


def scale(folder: Path) -> Iterator[Row]:
    few, many = (loaded_store(folder, series, 24) for series in (100_000, 1_000_000))
    before, large, after = monthly_run(few), monthly_run(many, on_a_copy=False), monthly_run(few)
    small = np.median([before, after], axis=0)
    ratio = large[0] / small[0]
    measured = f"{ratio:.1f} times ({large[0]:.0f} s against {small[0]:.0f} s); {large[1]:.1f} GB in all"
    work = "A monthly `run` on 1,000,000 series against 100,000, 24 months of store"
    yield work, "12 times the time; under 8 GB", measured, ratio <= 12 and large[1] < 8


def main() -> None:
    parts = {part.__name__: part for part in (month, commands, groups, history, scale)}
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
