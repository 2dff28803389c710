"""Writes the tutorial's files: a simulated survey of flour mills, as a spreadsheet user might save it."""

from pathlib import Path

import numpy as np
import pandas as pd

HERE = Path(__file__).parent
MONTHS = pd.period_range("2022-01", "2025-02", freq="M")
MILLS = [
    f"{river} {kind}"
    for river in ("Alder", "Birch", "Cedar", "Elm", "Hazel", "Larch", "Maple", "Oak", "Rowan", "Willow")
    for kind in ("Bridge", "Ford", "Lock", "Weir")
]
LATE, IN_KILOGRAMS, MISTYPED, GROWN = "Oak Ford", "Elm Weir", "Maple Lock", "Birch Bridge"


def true_values(rng: np.random.Generator) -> pd.DataFrame:
    shape = (len(MONTHS), len(MILLS))
    size = pd.Series(rng.lognormal(7, 0.6, len(MILLS)), MILLS)
    size[[LATE, MISTYPED, GROWN]] = 3000, 4300, 2400
    common = 0.08 * np.cos(np.pi * (MONTHS.month.to_numpy() - 11) / 6) + rng.normal(0, 0.015, len(MONTHS))
    own = rng.normal(0, 0.01, shape).cumsum(axis=0) + rng.normal(0, 0.025, shape)
    wheat = size.to_numpy() * np.exp(common[:, None] + own)
    flour = wheat * (rng.uniform(0.72, 0.80, len(MILLS)) + rng.normal(0, 0.004, shape))
    index = pd.MultiIndex.from_product([MONTHS.astype(str), MILLS])
    return pd.DataFrame({"wheat": wheat.ravel(), "flour": flour.ravel()}, index)


def write(name: str, returns: pd.DataFrame) -> None:
    def figure(value: float) -> str:
        return "n.a." if np.isnan(value) else f"{value:,.1f}".translate(str.maketrans(",.", ".,"))

    lines = ["Monthly survey of flour mills (simulated);;;", ";;;", "Mill;Month;Wheat;Flour"]
    for month, rows in returns.groupby(level=0):
        label, rows = pd.Period(month).strftime("%b %Y"), rows.droplevel(0)
        for mill, values in (*rows.iterrows(), ("Total", rows.sum())):
            lines.append(";".join([mill, label, *map(figure, values)]))
    (HERE / name).write_text("\n".join([*lines, "Figures in tonnes;;;", ""]), encoding="utf-8")


def main() -> None:
    rng = np.random.default_rng(1)
    truth = true_values(rng)
    truth.loc[(slice("2025-01", None), GROWN), :] *= 1.5
    history, january = truth.loc[:"2024-12"], truth.loc[["2025-01"]].drop(LATE, level=1)
    write("history.csv", history.mask(rng.random(history.shape) < 0.02))
    january.loc[("2025-01", IN_KILOGRAMS), "flour"] *= 1000
    january.loc[("2025-01", MISTYPED)] *= 0.5
    write("january.csv", january)
    write("late.csv", truth.loc[[("2025-01", LATE)]])
    write("february.csv", truth.loc[["2025-02"]])
    write("february_doubled.csv", 2 * truth.loc[["2025-02"]])


if __name__ == "__main__":
    main()
