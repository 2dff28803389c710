"""A simulated quarterly business survey with a profit and loss account, and the slips that firms make."""

from pathlib import Path

import numpy as np
import pandas as pd

from ..config.calendar import QUARTERLY
from ..config.loading import survey_text
from .abattoirs import DemoFiles

_INDUSTRIES = {
    "manufacturing": (0.50, 260),
    "trade": (0.70, 420),
    "services": (0.15, 130),
    "building": (0.42, 190),
}
"""The share of sales spent on materials, and a year's sales for each of the staff, in thousands."""
_SILENT, _PARTIAL, _WRONG = 0.06, 0.05, 0.04


def simulate(firms: int = 600, quarters: int = 20, seed: int = 0) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The returns, and the truth. They end in 2024-Q4."""
    rng = np.random.default_rng(seed)
    truth = _accounts(rng, firms, quarters)
    names = list(truth.columns[3:])
    values, draw = truth[names].to_numpy(float, copy=True), rng.random(len(truth))
    wrong = np.flatnonzero(draw < _WRONG)
    cells = wrong, rng.integers(len(names), size=len(wrong))
    factors = np.where(
        rng.random(len(wrong)) < 0.5,
        rng.choice([10, 1000, 0.1, -1, 0], len(wrong)),
        rng.lognormal(0, 0.4, len(wrong)),
    )
    values[cells] = (values[cells] * factors).round() + 0.0
    values[(draw > 1 - _PARTIAL)[:, None] & (rng.random(values.shape) < 0.3)] = np.nan
    returns = truth.copy()
    returns[names] = pd.DataFrame(values, columns=names).astype("Int64")
    return returns[rng.random(len(truth)) > _SILENT].reset_index(drop=True), truth


def write_demo(folder: Path) -> DemoFiles:
    returns, truth = simulate()
    folder.mkdir(parents=True, exist_ok=True)
    files = DemoFiles(
        folder / "returns.csv",
        folder / "survey.toml",
        folder / "register.csv",
        folder / "truth.csv",
        "2024-Q4",
    )
    returns.to_csv(files.returns, index=False)
    truth.to_csv(files.truth, index=False)
    truth[["firm", "industry"]].drop_duplicates().to_csv(files.register, index=False)
    files.survey.write_text(
        survey_text("business") + '\n[production]\nregister = "register.csv"\n', encoding="utf-8"
    )
    return files


def _accounts(rng: np.random.Generator, firms: int, quarters: int) -> pd.DataFrame:
    def noise(spread: float) -> np.ndarray:
        return rng.lognormal(0, spread, (firms, quarters))

    def of_firm(middle: float, spread: float) -> np.ndarray:
        return middle * rng.lognormal(0, spread, (firms, 1))

    industry = rng.integers(len(_INDUSTRIES), size=firms)
    materials_share, sales_a_head = np.array(list(_INDUSTRIES.values()))[industry].T[..., None]
    periods = np.arange(quarters) + QUARTERLY.number(2025, 1) - quarters
    season = rng.normal(0, 0.05, (len(_INDUSTRIES), 4))[industry] + rng.normal(0, 0.04, (firms, 4))
    path = (rng.normal(0.005, 0.025, (firms, quarters)) + rng.normal(0, 0.008, quarters)).cumsum(axis=1)
    level = of_firm(3000, 1.0) * np.exp(path)
    staff = np.maximum(level * 4 / sales_a_head * of_firm(1, 0.1) * noise(0.015), 1).round()
    a = {"staff": staff, "sales": (level * np.exp(season[:, periods % 4]) * noise(0.04)).round()}
    a["other_income"] = (level * of_firm(0.02, 0.8) * noise(0.3) * (rng.random((firms, 1)) < 0.6)).round()
    a["income"] = a["sales"] + a["other_income"]
    a["materials"] = (a["sales"] * materials_share * of_firm(1, 0.07) * noise(0.02)).round()
    a["wages"] = np.maximum(staff * sales_a_head / 4 * (1 - materials_share) * 0.55 * noise(0.02), 1).round()
    a["other_costs"] = (level * (1 - materials_share) * of_firm(0.3, 0.2) * noise(0.08)).round()
    a["costs"] = a["materials"] + a["wages"] + a["other_costs"]
    a["operating_profit"] = a["income"] - a["costs"]
    a["net_interest"] = (level * rng.normal(-0.01, 0.01, (firms, 1)) * noise(0.15)).round()
    a["tax"] = (np.maximum(a["operating_profit"] + a["net_interest"], 0) * 0.25 * noise(0.05)).round()
    a["profit"] = a["operating_profit"] + a["net_interest"] - a["tax"]
    keys = {
        "firm": np.repeat([f"F{number:04}" for number in range(firms)], quarters),
        "industry": np.repeat(np.array(list(_INDUSTRIES))[industry], quarters),
        "quarter": np.tile([QUARTERLY.label(period) for period in periods.tolist()], firms),
    }
    return pd.DataFrame(keys | {name: values.ravel().astype(int) for name, values in a.items()})
