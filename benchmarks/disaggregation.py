"""Temporal disaggregation: speed against PyPI's packages, and the coverage of the intervals.

    python benchmarks/disaggregation.py speed      # needs tempdisagg and tsdisagg, which nothing else does
    python benchmarks/disaggregation.py coverage
    python benchmarks/disaggregation.py stages     # Guerrero's first stage against his second

The data are simulated, but for the US macroeconomic series that statsmodels ships.
"""

import argparse
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from statsmodels.datasets import macrodata
from threadpoolctl import threadpool_limits

from surveymend.engine.series.disaggregation import disaggregate

REQUIRED_RATIO = 30

# The method, its options, and the true errors' autoregressive polynomial.
COVERAGE_CASES: list[tuple[str, dict[str, Any], str, list[float]]] = [
    ("ols", {}, "white noise", [1]),
    ("chow-lin", {"rho": 0.8}, "AR(1), 0.8", [1, -0.8]),
    ("chow-lin", {}, "AR(1), 0.8", [1, -0.8]),
    ("chow-lin", {}, "white noise", [1]),
    ("fernandez", {}, "random walk", [1, -1]),
    ("litterman", {"rho": 0.5}, "ARI(1,1), 0.5", [1, -1.5, 0.5]),
    ("litterman", {}, "ARI(1,1), 0.5", [1, -1.5, 0.5]),
    ("denton-cholette", {"criterion": "additive"}, "random walk", [1, -1]),
    ("cholette-dagum", {"criterion": "additive", "bias": "estimate"}, "AR(1), 0.729", [1, -0.729]),
    ("guerrero", {}, "random walk", [1, -1]),
    ("guerrero", {}, "AR(1), 0.8", [1, -0.8]),
]


def simulate(
    years: int, frequency: str, ar: list[float], seed: int
) -> tuple[pd.Series, pd.Series, pd.Series]:
    """Annual sums, an indicator that is a random walk with drift, and the true series."""
    random = np.random.default_rng(seed)
    index = pd.period_range("1925", f"{1924 + years}-12", freq=frequency)
    indicator = pd.Series(500 + np.cumsum(random.normal(0.5, 3, len(index))), index, name="x")
    truth = 20 + indicator + lfilter([1], ar, random.normal(size=len(index)))
    return truth.groupby(index.asfreq("Y")).sum().rename("y"), indicator, truth


def speed() -> None:
    """Chow-Lin by maximum likelihood on 100 years of months; the best of several calls, on one thread."""
    try:
        from tempdisagg import TempDisaggModel
        from tsdisagg import disaggregate_series
    except ImportError:
        sys.exit("This comparison needs two more packages: pip install tempdisagg tsdisagg")
    low, indicator, truth = simulate(100, "M", [1, -0.8], seed=0)
    years, months = indicator.index.year, indicator.index.month
    long = pd.DataFrame(
        {"Index": years, "Grain": months, "y": np.repeat(low.values, 12), "X": indicator.values}
    )
    dated = low.to_timestamp().to_frame(), indicator.to_timestamp().to_frame().assign(intercept=1.0)

    def by_tempdisagg() -> Any:
        model = TempDisaggModel(method="chow-lin-opt", conversion="sum")
        model.fit(long)
        return model.predict()

    calls = {
        "surveymend": lambda: disaggregate(low, indicator, "chow-lin").values,
        "tempdisagg": by_tempdisagg,
        "tsdisagg": partial(disaggregate_series, *dated, method="chow-lin", verbose=False),
    }
    # Taking turns spreads any other load on the machine over all three.
    rounds = [{name: _timed(call) for name, call in calls.items()} for _ in range(7)]
    seconds = {}
    for name in calls:
        seconds[name], values = min((one[name] for one in rounds), key=lambda pair: pair[0])
        error = np.sqrt(np.mean((np.ravel(values) - truth.to_numpy()) ** 2))
        print(
            f"{name:<11} {version(name):<7} {seconds[name]:8.4f} s of CPU   RMSE from the truth {error:.3f}"
        )
    ratio = min(seconds["tempdisagg"], seconds["tsdisagg"]) / seconds["surveymend"]
    print(f"{ratio:.0f} times as fast as the faster of the two; {REQUIRED_RATIO} is required.")
    sys.exit(ratio < REQUIRED_RATIO)


def coverage(replications: int) -> None:
    """The share of true quarters inside their 95% intervals."""
    print("| Method | Options | True errors | 12 years | 30 years |\n|---|---|---|---|---|")
    for method, options, errors, ar in COVERAGE_CASES:
        shares = []
        for years in (12, 30):
            inside = []
            for seed in range(replications):
                low, indicator, truth = simulate(years, "Q", ar, seed)
                frame = disaggregate(low, indicator, method, **options).to_frame()
                inside.append(truth.between(frame["lower"], frame["upper"]).mean())
            shares.append(f"{np.mean(inside):.1%}")
        given = ", ".join(f"{name}={value}" for name, value in options.items())
        print(f"| `{method}` | {given} | {errors} | {' | '.join(shares)} |", flush=True)


def stages(replications: int) -> None:
    """The root mean squared error of the quarters, and the share of them inside their 95% intervals."""
    data = macrodata.load_pandas().data
    data = data.set_axis(pd.period_range("1959Q1", periods=len(data), freq="Q"))[:"2008"]
    pairs = [("realgdp", "realcons"), ("realcons", "realdpi"), ("realinv", "realgdp"), ("cpi", "m1")]
    cases = {
        f"Simulated, {name} errors": [simulate(20, "Q", ar, seed) for seed in range(replications)]
        for name, ar in (("random-walk", [1, -1]), ("AR(1)", [1, -0.8]), ("white-noise", [1]))
    }
    cases["US series"] = [
        (half[y].resample("Y").sum(), half[x], half[y]) for y, x in pairs for half in (data[:100], data[100:])
    ]
    print(
        "| Series | Trials | Second stage's error over the first's | First is better in | Coverage, "
        "first | Second |"
    )
    for name, trials in cases.items():
        scores = np.zeros((len(trials), 2, 2))
        for score, (low, indicator, truth) in zip(scores, trials, strict=True):
            for count in (1, 2):
                frame = disaggregate(low, indicator, "guerrero", stages=count).to_frame()
                error = np.sqrt(np.mean((frame["value"] - truth) ** 2))
                score[count - 1] = error, truth.between(frame["lower"], frame["upper"]).mean()
        ratio, covered = scores[:, 1, 0] / scores[:, 0, 0], scores[..., 1].mean(axis=0)
        print(
            f"| {name} | {len(trials)} | {np.exp(np.log(ratio).mean()):.2f} | {np.mean(ratio > 1):.0%} "
            f"| {covered[0]:.1%} | {covered[1]:.1%} |",
            flush=True,
        )


def _timed(call: Callable[[], Any]) -> tuple[float, Any]:
    with warnings.catch_warnings(action="ignore"):
        start = time.process_time()
        result = call()
        return time.process_time() - start, result


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("what", choices=["speed", "coverage", "stages"])
    parser.add_argument("--replications", type=int, default=100)
    arguments = parser.parse_args()
    with threadpool_limits(1):
        if arguments.what == "speed":
            speed()
        else:
            {"coverage": coverage, "stages": stages}[arguments.what](arguments.replications)
