"""The ONS methods, against the library's own cases and against figures worked out by hand."""

import json

import numpy as np
import pandas as pd
import pytest

from surveymend.config import Survey
from surveymend.tasks import impute

MARKERS = {
    "forward_from_return": "FIR",
    "backward_from_return": "BI",
    "forward_from_analyst": "FIMC",
    "constructed_from_size": "C",
    "forward_from_construction": "FIC",
}
NAN = np.nan


def survey(method, more=None, **model):
    variables = {"question": {}, "other": {"auxiliary": True}}
    keys = {"unit": "identifier", "group": "group", "period": "date", "variables": variables}
    return Survey.model_validate(keys | {"model": {"method": f"ons-{method}"} | model} | (more or {}))


def markers(cells):
    basis = cells["reason"].str.partition(":")[2].map(MARKERS)
    return basis.fillna(cells["status"].map({"reported": "R", "overridden": "MC"}))


@pytest.mark.parametrize(("method", "count"), [("ratio-of-means", 27), ("mean-of-ratios", 51)])
def test_the_librarys_cases(shared, tmp_path, method, count):
    folder, matched = shared / "suites" / "ons-sml" / method.replace("-", "_"), 0
    for name, settings in json.loads((folder / "parameters.json").read_text()).items():
        given, wanted = (
            pd.read_csv(folder / f"{name}_{end}.csv", dtype=str, usecols=lambda _: True)
            for end in ("input", "output")
        )
        has_back_data = wanted["date"].min() < settings.pop("starting_period", "202001")
        if "link_filter" in settings or has_back_data or {"forward", "backward", "construction"} & set(given):
            continue
        more = {}
        if column := settings.pop("manual_construction_col", None):
            manual = given[given[column].notna() & given["question"].isna()]
            manual.assign(new_value=manual[column], who="a", why="b").to_csv(
                tmp_path / "set.csv", index=False
            )
            more = {"production": {"overrides": str(tmp_path / "set.csv")}}
        cells = impute(given, survey(method, more, **settings))
        cells = cells.assign(
            identifier=cells["unit"], date=cells["period"].dt.strftime("%Y%m"), found=markers(cells)
        )
        both = wanted.merge(cells, on=["identifier", "group", "date"], how="outer")
        # Some expected values were made from links that had been rounded to ten digits.
        np.testing.assert_allclose(
            both["value"], both["output"].astype(float), atol=1e-5, rtol=1e-9, err_msg=name
        )
        assert both["found"].tolist() == both["marker"].tolist(), name
        matched += 1
    assert matched == count


def run(method, rows, start=None, more=None, **model):
    """`rows` has each unit's returns from 2024-01; None is a month in which it is not sampled."""
    given = pd.DataFrame(
        [
            {"identifier": unit, "group": "g", "date": f"2024-{month:02}", "question": value, "other": 10}
            for unit, values in rows.items()
            for month, value in enumerate(values, start=1)
            if value is not None
        ]
    )
    cells = impute(given, survey(method, more, **model), start=start)
    return cells.assign(marker=markers(cells)).set_index("unit")


PEERS = {"a": [10, 20, 30, 15], "b": [30, 40, 90, 45]}
"""Their forward links are 1.5, 2 and 0.5 as a ratio of means."""


@pytest.mark.parametrize(
    ("sent", "values", "kinds"),
    [
        ([8, NAN, NAN, NAN], [8, 12, 24, 12], "R FIR FIR FIR"),
        ([NAN, NAN, NAN, 6], [4, 6, 12, 6], "BI BI BI R"),
        ([NAN, NAN, NAN, NAN], [20, 30, 60, 30], "C FIC FIC FIC"),
        ([8, NAN, 7, None], [8, 12, 7], "R FIR R"),
        ([8, None, NAN, NAN], [8, 60, 30], "R C FIC"),
    ],
)
def test_the_order_of_the_steps(sent, values, kinds):
    own = run("ratio-of-means", PEERS | {"c": sent}).loc["c"]
    assert own["value"].tolist() == pytest.approx(values) and " ".join(own["marker"]) == kinds
    assert ((own["lower"] < own["value"]) & (own["value"] < own["upper"]))[own["marker"] != "R"].all()


def test_only_start_up_history_is_imputed_backward():
    own = run("ratio-of-means", PEERS | {"c": [NAN, NAN, NAN, 6]}, start="2024-02").loc["c"]
    assert " ".join(own["marker"]) == "C FIC FIC R"


def test_zeros_and_large_movers_count_in_a_ratio_of_means():
    cells = run("ratio-of-means", {"a": [10, 0], "b": [10, 90], "d": [0, 10], "c": [4, NAN]})
    assert cells.loc["c", "value"].tolist() == [4, 20]


@pytest.mark.parametrize(
    ("model", "link"),
    [
        ({}, (1 + 2 + 3 + 4 + 20) / 5),
        ({"include_zeros": True}, (1 + 1 + 2 + 3 + 4 + 20) / 6),
        ({"lower_trim": 30, "upper_trim": 30, "trim_threshold": 4}, (2 + 3 + 4) / 3),
        ({"lower_trim": 30, "upper_trim": 30, "trim_threshold": 5}, (1 + 2 + 3 + 4 + 20) / 5),
    ],
)
def test_a_mean_of_ratios(model, link):
    rows = {f"u{k}": [k + 1, (k + 1) * ratio] for k, ratio in enumerate([0, 1, 2, 3, 4, 20])} | {
        "c": [1, NAN]
    }
    assert run("mean-of-ratios", rows, **model).loc["c", "value"].iloc[1] == pytest.approx(link)


def test_links_are_weighted_with_earlier_unweighted_ones():
    own = run(
        "ratio-of-means", PEERS | {"c": [8, NAN, NAN, NAN]}, weight=0.75, weight_periodicity_multiplier=2
    )
    links = [1, 1.5, 0.75 * 2 + 0.25 * 1, 0.75 * 0.5 + 0.25 * 1.5]
    assert own.loc["c", "value"].tolist() == pytest.approx(8 * np.cumprod(links))


def test_a_default_link_and_an_absent_row_are_pointed_out():
    cells = run("ratio-of-means", {"a": [10, NAN, 5], "b": [30, None, 6]})
    assert cells.loc["a", ["reason", "flagged"]].iloc[1].tolist() == [
        "default_link:forward_from_return",
        True,
    ]
    assert 'Rows stop after "b (g)" for 2024-01' in cells.attrs["notes"][0]


def test_estimates_are_moved_only_where_they_would_break_a_rule():
    variables = {"x": {}, "y": {}, "total": {}}
    rules = {"sum": "total = x + y"}
    definition = {"unit": "u", "period": "p", "variables": variables, "rules": rules}
    rows = [("a", "2024-01", 10, 10, 20), ("a", "2024-02", 30, 10, 40), ("c", "2024-01", 2, 8, 10)]
    given = pd.DataFrame([*rows, ("c", "2024-02", NAN, NAN, NAN)], columns=["u", "p", *variables])
    own = impute(given, Survey.model_validate(definition), method="ons-ratio-of-means").tail(3)
    assert own["value"].iloc[:2].sum() == pytest.approx(own["value"].iloc[2])
    assert set(own["reason"]) == {"missing:moved_to_keep_rules"}
