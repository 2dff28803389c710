"""The test's rejection rate and the intervals' coverage, on data simulated from the paper's model.

python benchmarks/calibration.py
"""

import numpy as np
import pandas as pd

from surveymend.data.paper_model import simulate_paper_model
from surveymend.tasks import impute

SERIES = 4000


def measure(months: int, method: str) -> dict[str, object]:
    """In the last month, a quarter of the returns is hidden whole and a quarter has only its base."""
    survey, truth = simulate_paper_model(SERIES, months)
    reported, quarter = truth.copy(), SERIES // 4
    reported[:quarter, -1], reported[quarter : 2 * quarter, -1, 1:] = np.nan, np.nan
    keys = [[f"{unit:05}" for unit in range(SERIES)], pd.period_range("2000-01", periods=months, freq="M")]
    index = pd.MultiIndex.from_product(keys, names=["unit", "period"])
    returns = pd.DataFrame(reported.reshape(-1, 3), index, list(survey.variables)).reset_index()
    cells = impute(returns, survey, method=method)
    last = cells[cells["period"] == cells["period"].max()].assign(truth=truth[:, -1].ravel())
    imputed, tested = last[last["status"] == "imputed"], last["p_value"].iloc[6 * quarter :]
    return {
        "method": method,
        "months": months,
        "rejected at 1%": (tested < 0.01).mean(),
        "rejected at 5%": (tested < 0.05).mean(),
        "coverage": imputed["truth"].between(imputed["lower"], imputed["upper"]).mean(),
    }


if __name__ == "__main__":
    rows = [measure(months, method) for method in ("paper", "pooled") for months in (72, 120, 360)]
    print(pd.DataFrame(rows).to_string(index=False, float_format="{:.1%}".format))
