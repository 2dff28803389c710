"""The office methods on a form with a sum and a signed item, against values worked out by hand."""

import numpy as np
import pandas as pd
import pytest

from surveymend.config import Survey
from surveymend.tasks import impute

ITEMS = ["home", "export", "total", "gains"]
SURVEY = Survey(
    unit="unit",
    period="period",
    frequency="quarterly",
    variables={"home": {}, "export": {}, "total": {}, "gains": {"negative": True}},
    rules={"parts": "total = home + export"},
)
QUARTERS = ["2023-Q1", "2023-Q2", "2023-Q3", "2023-Q4", "2024-Q1"]
BLANK = np.nan

# Each quarter's home, export and gains. In the last, "silent" sends nothing and "partial" only a total.
RETURNS = {
    "a": [(100, 50, 20), (104, 52, 21), (108, 51, 22), (110, 55, 24), (120, 67, 27)],
    "b": [(300, 150, 30), (310, 148, 31), (305, 155, 34), (330, 160, 36), (365, 190, 43)],
    "c": [(600, 300, 50), (620, 310, 55), (640, 305, 57), (660, 335, 60), (725, 403, 68)],
    "silent": [(200, 100, -40), (210, 104, -42), (215, 102, -45), (230, 105, -50), (BLANK,) * 3],
    "partial": [(400, 100, 10), (410, 104, 11), (420, 108, 11), (450, 110, 12), (BLANK,) * 3],
}
GIVEN_TOTAL = 630

# The sums of a, b and c.         home   export  gains
#                       2023-Q1   1000     500    100
#                       2023-Q4   1100     550    120
#                       2024-Q1   1210     660    138
# On the quarter they grew by     1.10    1.20   1.15
# and on the year by              1.21    1.32   1.38
# With that of "partial", the total grew by 2500 / 2210 on the quarter, and by 2500 / 2000 on the year.
BY_HAND = {
    "carry-forward": {"silent": (230, 105, 335, -50), "partial": (450, 110, 12)},
    "ratio-of-means": {
        "silent": (230 * 1.10, 105 * 1.20, 335 * 2500 / 2210, -50 * 1.15),
        "partial": (450 * 1.10, 110 * 1.20, 12 * 1.15),
    },
    "year-ago": {
        "silent": (200 * 1.21, 100 * 1.32, 300 * 2500 / 2000, -40 * 1.38),
        "partial": (400 * 1.21, 100 * 1.32, 10 * 1.38),
    },
}


@pytest.fixture(scope="module", params=BY_HAND)
def last_quarter(request):
    """The method, and its cells by unit and variable."""
    rows = [
        (unit, quarter, home, export, home + export, gains)
        for unit, history in RETURNS.items()
        for quarter, (home, export, gains) in zip(QUARTERS, history, strict=True)
    ]
    returns = pd.DataFrame(rows, columns=["unit", "period", *ITEMS])
    returns.loc[returns.index[-1], "total"] = GIVEN_TOTAL
    cells = impute(returns, SURVEY, start=QUARTERS[1], method=request.param)
    return request.param, cells[cells["period"] == "2024-01-01"].set_index(["unit", "variable"])


def test_a_missing_return_is_the_base_times_the_link_and_keeps_its_sum(last_quarter):
    method, cells = last_quarter
    home, export, total, gains = BY_HAND[method]["silent"]
    found = cells.loc["silent", "value"]
    # The linked parts and the linked total differ by up to 0.3%, and either may give way.
    mismatch = abs(home + export - total) / total + 1e-9
    np.testing.assert_allclose(found[ITEMS[:3]], [home, export, total], rtol=mismatch)
    assert found["home"] / found["export"] == pytest.approx(home / export)
    assert found["total"] == pytest.approx(found["home"] + found["export"])
    assert found["gains"] == pytest.approx(gains)
    assert cells.loc[("silent", "gains"), "reason"] == f"missing:{method.replace('-', '_')}"


def test_missing_parts_are_prorated_to_the_given_total(last_quarter):
    method, cells = last_quarter
    home, export, gains = BY_HAND[method]["partial"]
    factor = GIVEN_TOTAL / (home + export)
    found = cells.loc["partial"].loc[ITEMS]
    np.testing.assert_allclose(found["value"], [home * factor, export * factor, GIVEN_TOTAL, gains])
    assert found["status"].tolist() == ["imputed", "imputed", "reported", "imputed"]


def test_the_papers_estimates_of_a_chain_ignore_a_sum_beside_it(chain, herds):
    values = herds(series=8, months=48)
    values[0, -1] = np.nan
    values[1, -2, 1:] = np.nan
    values[2, -1, 0] = np.nan
    values[3, -3:] = np.nan
    months = pd.period_range("2020-01", periods=48, freq="M").astype(str)
    index = pd.MultiIndex.from_product([list("abcdefgh"), months], names=["unit", "period"])
    returns = pd.DataFrame(values.reshape(-1, 3), index, ["heads", "live", "carcass"]).reset_index()
    parts = np.random.default_rng(1).normal([900, 400], 20, (len(returns), 2)).round()
    parts[returns["heads"].isna()] = np.nan
    wider = returns.assign(home=parts[:, 0], export=parts[:, 1], total=parts.sum(axis=1))

    plain = chain("paper")
    declared = {
        name: variable.model_dump(exclude_defaults=True) for name, variable in plain.variables.items()
    }
    beside = {name: {"decimals": 0} for name in ITEMS[:3]}
    with_sum = chain("paper", variables=declared | beside, rules=SURVEY.rules)
    alone, together = (
        impute(frame, survey, start="2023-07").set_index(["unit", "period", "variable"])
        for frame, survey in ((returns, plain), (wider, with_sum))
    )
    estimates = alone.loc[alone["status"] == "imputed", ["value", "lower", "upper", "reason"]]
    assert len(estimates) == 15
    assert (estimates["reason"] == "missing:var").all()
    beside_sum = together.loc[estimates.index]
    pd.testing.assert_frame_equal(beside_sum[["value", "reason"]], estimates[["value", "reason"]], rtol=0)
    np.testing.assert_allclose(beside_sum[["lower", "upper"]], estimates[["lower", "upper"]], atol=1)
