"""How much of the error left in reported values goes when the top of the review list is checked.

    python benchmarks/review_yield.py [--seed 0] [--months 24]

Runs on the simulated demo survey, whose truth is known. Prints the table of docs/review.md.
"""

import argparse

import numpy as np
import pandas as pd

from surveymend.config.calendar import MONTHLY
from surveymend.data.abattoirs import Simulation, simulate
from surveymend.tasks import impute
from surveymend.tasks.review.review_list import rank_returns

CHECKED = (0.005, 0.01, 0.02, 0.05)
KEYS = ["unit", "group", "period", "variable"]


def ranked_cells(simulation: Simulation, months: int) -> pd.DataFrame:
    """The last months' cells, with their true `error` and their return's `place` in the list, from 0 to 1."""
    start, names = MONTHLY.label(simulation.months[-months]), list(simulation.survey.variables)
    cells = impute(simulation.returns, simulation.survey, start=start)
    cells["period"] = pd.to_datetime(cells["period"])
    truth = simulation.truth.melt(["abattoir", "species", "month"], names, value_name="truth")
    truth = truth.set_axis([*KEYS, "truth"], axis=1).astype({"period": cells["period"].dtype})
    cells = cells[cells["period"] >= start].merge(
        truth
    )  # without closed units, as the demo's register has it

    parts = []
    for _, month in cells.groupby("period"):
        listed = rank_returns(month, None, names).cells
        month = month.merge(listed[[*KEYS, "rank"]], how="left")
        size = month.groupby(["unit", "group"])["value"].transform("last").rank(ascending=False) / len(month)
        parts.append(month.assign(place=month["rank"] * len(names) / len(month), by_size=size))
    cells = pd.concat(parts)
    return cells.assign(error=(cells["value"] - cells["truth"]).abs())


def removed(cells: pd.DataFrame, checked: pd.Series, within: list[str]) -> float:
    """The share of the error that lies in the checked returns; errors are shares of the totals `within`."""
    error = cells["error"] / cells.groupby(within)["truth"].transform("sum")
    return error[checked].sum() / error.sum()


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--months", type=int, default=24)
    given = parser.parse_args()
    cells = ranked_cells(simulate(seed=given.seed), given.months)
    kept = cells[cells["status"] == "reported"]
    rows = {
        "Error left in reported values": (kept, "place", ["variable"]),
        "The same, each species counting alike": (kept, "place", ["group", "variable"]),
        "Error in all values, estimates too": (cells, "place", ["variable"]),
        "Reported values, checking the largest returns instead": (kept, "by_size", ["variable"]),
    }
    print(f"| Returns checked | {' | '.join(f'{100 * share:g}%' for share in CHECKED)} |")
    print("|---" * (len(CHECKED) + 1) + "|")
    for title, (part, order, within) in rows.items():
        print(
            f"| {title} | {' | '.join(f'{removed(part, part[order] <= s, within):.0%}' for s in CHECKED)} |"
        )
    monthly = [removed(part, part["place"] <= 0.05, ["variable"]) for _, part in kept.groupby("period")]
    least, middle, most = np.percentile(monthly, [0, 50, 100])
    print(f"\nSingle months, at 5%: {least:.0%} to {most:.0%}, median {middle:.0%}, last {monthly[-1]:.0%}.")
    print(f"`risk` over the true error, in reported values: {kept['risk'].sum() / kept['error'].sum():.2f}")


if __name__ == "__main__":
    main()
