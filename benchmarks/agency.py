"""What auxiliary data gain, how often constructed values' intervals hold, and what small groups cost.

    python benchmarks/agency.py FOLDER [auxiliary] [construction] [groups]

FOLDER holds the real panels, as `panels/` and `questionnaires/`. About three minutes.
"""

import sys
import tempfile
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd

from surveymend.config import Survey
from surveymend.tasks import impute

SEEDS = (1, 2, 3)
PANELS = {
    "Germany": ("de_slaughter_laender", "2014-01", "2019-12", 24),
    "Guatemala": ("gt_slaughter_municipal", "2022-01", "2023-12", 12),
    "Air routes": ("au_air_routes", "2010-01", "2019-12", 36),
    "Electricity": ("us_electricity_states", "2012-01", "2019-12", 24),
}
"""Each with its file, its first and last month, and the number of months that are scored."""


def load(folder: Path, name: str, first: str = "0", last: str = "9") -> tuple[pd.DataFrame, dict]:
    (path,) = folder.glob(f"*/{name}.csv")
    rows = pd.read_csv(path, dtype=dict.fromkeys(["unit", "group", "period"], str))
    rows = rows[rows["period"].between(first, last)].reset_index(drop=True)
    return rows, tomllib.loads(path.with_suffix(".toml").read_text())


def estimates(rows: pd.DataFrame, definition: dict, start: str, wanted: pd.DataFrame) -> pd.DataFrame:
    """The cells of the `wanted` returns, each with its `truth`."""
    survey = Survey.model_validate(definition)
    cells = impute(rows, survey, start=start)
    keys = ["unit", "period", *(["group"] if survey.group else [])]
    truth = wanted.melt(keys, list(survey.variables), "variable", "truth").dropna()
    labels = {day: survey.calendar.label(survey.calendar.period_of(day)) for day in cells["period"].unique()}
    return truth.merge(cells.assign(period=cells["period"].map(labels)), on=[*keys, "variable"])


def silent(rows: pd.DataFrame, definition: dict, months: int, seed: int) -> tuple[float, float]:
    """The mean log error and the coverage, where a tenth of the sizeable returns of the last
    months are hidden."""
    names = [name for name, variable in definition["variables"].items() if not variable.get("auxiliary")]
    start, sizeable = sorted(set(rows["period"]))[-months], (rows[names] >= 5).all(axis=1)
    series = [rows[key] for key in ("unit", "group") if key in rows]
    steady = sizeable & sizeable.groupby(series).shift(1, fill_value=False) & (rows["period"] >= start)
    hidden = steady & (np.random.default_rng(seed).random(len(rows)) < 0.1)
    sent = rows.assign(**{name: rows[name].mask(hidden) for name in names})
    cells = estimates(sent, definition, start, rows[hidden])
    error = np.abs(np.log(cells["value"].clip(lower=1) / cells["truth"])).clip(upper=np.log(10))
    return error.mean(), cells["truth"].between(cells["lower"], cells["upper"]).mean()


def simulated(seed: int) -> pd.DataFrame:
    """Sales with a drift, a season and 8% of noise. `good` follows them within 2%, and
    `useless` not at all."""
    rng, shape = np.random.default_rng(seed), (300, 48)

    def logs() -> np.ndarray:
        season = rng.uniform(0, 0.2, (300, 1)) * np.sin(np.arange(48) * np.pi / 6)
        return (
            rng.normal(9, 1, (300, 1))
            + season
            + rng.normal(0, 0.03, shape).cumsum(1)
            + rng.normal(0, 0.08, shape)
        )

    sales = logs()
    good = (
        sales
        + rng.normal(0, 0.3, (300, 1))
        + rng.normal(0, 0.005, shape).cumsum(1)
        + rng.normal(0, 0.02, shape)
    )
    costs = sales - 0.3 + rng.normal(0, 0.02, shape)
    months = pd.period_range("2021-01", periods=48, freq="M").astype(str)
    index = pd.MultiIndex.from_product([[f"u{n}" for n in range(300)], months], names=["unit", "period"])
    columns = {"sales": sales, "costs": costs, "good": good, "useless": logs()}
    rows = pd.DataFrame({name: np.exp(each).round().ravel() for name, each in columns.items()}, index)
    return rows.assign(patchy=rows["good"].mask(rng.random(len(rows)) < 0.3)).reset_index()


def scores(panels: list[pd.DataFrame], variables: dict) -> np.ndarray:
    definition = {"unit": "unit", "period": "period", "variables": variables}
    return np.mean(
        [silent(rows, definition, 24, seed) for seed, rows in zip(SEEDS, panels, strict=True)], axis=0
    )


def auxiliary(folder: Path) -> None:
    utilities = load(folder, "eia861m_utilities")[0]
    simulations = [simulated(seed) for seed in SEEDS]
    chain, bases = {"sales": {}, "costs": {"per": "sales"}}, {"sales": {}, "costs": {}}
    cases = [
        *(
            (f"Simulated {kind}", simulations, variables, names)
            for kind, variables in (("chain", chain), ("questionnaire", bases))
            for names in (["good"], ["patchy"], ["useless"], ["good", "useless"])
        ),
        ("Utilities, revenue", [utilities] * 3, {"rev_tot": {}}, ["mwh_tot"]),
        (
            "Utilities, revenue of two sectors",
            [utilities] * 3,
            {"rev_res": {}, "rev_com": {}},
            ["mwh_res", "mwh_com"],
        ),
    ]
    print("| Survey | Auxiliary | Log error without | With | Change | Coverage |\n|---|---|--:|--:|--:|--:|")
    for title, panels, variables, names in cases:
        before = scores(panels, variables)[0]
        error, coverage = scores(panels, variables | {name: {"auxiliary": True} for name in names})
        print(
            f"| {title} | {', '.join(names)} | {before:.4f} | {error:.4f} | {error / before - 1:+.1%} | "
            f"{coverage:.1%} |"
        )


def construction(folder: Path) -> None:
    """Each fifth of the units is hidden throughout, in turn. Their size is their mean of one variable
    over the first year."""
    print("| Panel | From | Coverage | Constructed total over the true one |\n|---|---|--:|--:|")
    panels = {title: (*load(folder, *case[:3]), None) for title, case in PANELS.items()}
    panels["Utilities"] = (*load(folder, "eia861m_utilities", "2021"), "cust_tot")
    panels["Hospitals"] = (*load(folder, "cms_hospitals"), "beds")
    for title, (rows, definition, measure) in panels.items():
        keys, periods = [key for key in ("unit", "group") if key in definition], sorted(set(rows["period"]))
        early = rows["period"].str[:4] == periods[0][:4]
        size = rows[early].groupby(keys)[measure or next(iter(definition["variables"]))].mean().clip(lower=0)
        register = size.rename("size").reset_index()
        rows = rows[~early].merge(size.index.to_frame(index=False))
        for model in ({"size": "size"}, {}):
            found = []
            for fold in range(5):
                hidden = rows["unit"].isin(
                    register["unit"].drop_duplicates().sample(frac=1, random_state=0)[fold::5]
                )
                with tempfile.TemporaryDirectory() as place:
                    register.to_csv(path := Path(place, "register.csv"), index=False)
                    settings = {
                        "production": {"register": str(path)},
                        "model": {"construction": True, "method": "carry-forward"} | model,
                    }
                    found.append(
                        estimates(rows[~hidden], definition | settings, rows["period"].min(), rows[hidden])
                    )
            cells = pd.concat(found).dropna(subset="value")
            sums = cells.groupby("variable")[["value", "truth"]].sum()
            coverage = cells["truth"].between(cells["lower"], cells["upper"]).mean()
            print(
                f"| {title} | {'size' if model else 'group'} | {coverage:.1%} | "
                f"{(sums['value'] / sums['truth']).median():.2f} |"
            )


def groups(folder: Path) -> None:
    print("| Panel | Log error | In groups of five | With their parent class named |\n|---|--:|--:|--:|")
    for title, (name, first, last, months) in PANELS.items():
        rows, definition = load(folder, name, first, last)
        parent = rows.get("group", pd.Series("all", rows.index))
        series = rows.assign(group=parent)[["unit", "group"]].drop_duplicates().sample(frac=1, random_state=0)
        series["five"] = series["group"] + "/" + (series.groupby("group").cumcount() // 5).astype(str)
        split = rows.assign(group=rows.assign(group=parent).merge(series, how="left")["five"])
        bounds = {
            variable: {five: given[five.split("/")[0]] for five in series["five"]}
            if isinstance(given, dict)
            else given
            for variable, given in definition.get("bounds", {}).items()
        }
        in_fives = definition | {"group": "group", "bounds": bounds}
        cases = (rows, definition), (split, in_fives), (split, in_fives | {"model": {"parent_class": "/"}})
        whole, *others = (np.mean([silent(*case, months, seed)[0] for seed in SEEDS]) for case in cases)
        print(f"| {title} | {whole:.4f} | {' | '.join(f'{other / whole - 1:+.1%}' for other in others)} |")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (auxiliary, construction, groups)}
    if len(sys.argv) < 2 or not set(sys.argv[2:]) <= set(parts):
        sys.exit(__doc__)
    for part in sys.argv[2:] or parts:
        parts[part](Path(sys.argv[1]))
        print()
