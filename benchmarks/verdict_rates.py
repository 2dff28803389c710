"""How often ordinary months of real, already edited panels are "Ready to publish".

    python benchmarks/verdict_rates.py PANELS [--years 2018 2019]

PANELS is a folder of surveys, each a NAME.csv with its NAME.toml. A panel that lacks those years gives its
last two instead. Prints the table of docs/verdict.md.
"""

import argparse
import tempfile
from collections import Counter
from pathlib import Path

import pandas as pd

from surveymend.flows.stages import run_directly
from surveymend.tasks.ingest.request import Request

HISTORY = 60


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("panels", type=Path)
    parser.add_argument("--years", nargs=2, type=int, default=[2018, 2019])
    parser.add_argument("--reasons", action="store_true", help="print each failed check")
    options = parser.parse_args()
    print("| Panel | Months | Ready | Checks that failed |\n|---|---|--:|---|")
    for path in sorted(options.panels.glob("*.csv")):
        returns = pd.read_csv(path, dtype=str, keep_default_na=False)
        first, last = pd.Period(f"{options.years[0]}-01", "M"), pd.Period(f"{options.years[1]}-12", "M")
        if str(first - 12) < returns["period"].min():
            last = pd.Period(returns["period"].max(), "M")
            first = max(last - 23, pd.Period(returns["period"].min(), "M") + 12)
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "returns.csv")
            returns[returns["period"].between(str(first - HISTORY), str(last))].to_csv(file, index=False)
            request = Request(
                path.with_suffix(".toml"), Path(folder, "store"), str(last), [file], first=str(first)
            )
            verdicts = run_directly(request).verdicts
        failed = Counter(check.name for each in verdicts for check in each.checks if check.fails)
        ready = sum(each.is_ready for each in verdicts)
        checks = ", ".join(f"{name} {count}" for name, count in failed.most_common())
        print(f"| {path.stem} | {first} to {last} | {ready} of {len(verdicts)} | {checks} |")
        for each in verdicts if options.reasons else ():
            print(
                *(f"    {pd.Period(ordinal=each.period, freq='M')} {why}\n" for why in each.reasons()),
                sep="",
                end="",
            )


if __name__ == "__main__":
    main()
