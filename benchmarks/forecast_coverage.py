"""How often the 95% intervals of a unit's VAR hold over the next twelve months, on real panels.

    python benchmarks/forecast_coverage.py FOLDER

FOLDER holds the panels, as `panels/`. A series counts if it is above zero throughout.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from surveymend.config import load_survey
from surveymend.engine import forecast

PANELS = {
    "German slaughter": ("de_slaughter_laender", ("2018-06", "2019-03", "2023-09")),
    "Air routes": ("au_air_routes", ("2011-06", "2015-03", "2018-09")),
    "Electricity": ("us_electricity_states", ("2018-06", "2022-03", "2024-09")),
}
"""Each with its file, and the last months of three years that are held out."""
HISTORIES, STEPS = (36, 60, 96), 12


def coverage(path: Path, ends: tuple[str, ...], months: int) -> tuple[float, int]:
    survey, rows, inside = load_survey(path.with_suffix(".toml")), pd.read_csv(path), []
    rows.index = pd.PeriodIndex(rows[survey.period], freq="M")
    for key, own in rows.groupby([*np.atleast_1d(survey.unit), *filter(None, [survey.group])]):
        for end in ends:
            values = own[list(survey.variables)].reindex(
                pd.period_range(end=end, periods=months + STEPS, freq="M")
            )
            if (values > 0).all(axis=None):
                found = forecast(values[:months], survey=survey, group=survey.group and key[-1]).to_frame()
                truth = values[months:].to_numpy().ravel(order="F")
                inside.append(((found["lower"] <= truth) & (truth <= found["upper"])).mean())
    return float(np.mean(inside)), len(inside)


if __name__ == "__main__":
    print(f"| Panel | {' | '.join(f'{months} months' for months in HISTORIES)} |\n|---|--:|--:|--:|")
    with threadpool_limits(1):
        for title, (name, ends) in PANELS.items():
            cases = [
                coverage(Path(sys.argv[1], "panels", f"{name}.csv"), ends, months) for months in HISTORIES
            ]
            print(
                f"| {title} | {' | '.join(f'{share:.1%} of {count}' for share, count in cases)} |", flush=True
            )
