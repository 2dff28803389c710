import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from surveymend.data.abattoirs import simulate
from surveymend.tasks import impute
from surveymend.tasks.review.review_list import rank_returns
from surveymend.tasks.review.wording import finding, number


def month_of(rows):
    cells = pd.DataFrame(rows, columns=["unit", "group", "value", "risk", "status", "reason"])
    return cells.assign(variable="x", flagged=cells["reason"] == "suspect")


def test_a_small_case_worked_by_hand():
    cells = month_of(
        [
            ("a", "big", 600.0, 9.0, "reported", "suspect"),
            ("b", "big", 100.0, 6.0, "imputed", "missing:pooled"),
            ("c", "small", 90.0, 1.0, "reported", "accepted"),
            ("d", "small", 10.0, 5.0, "corrected", "out_of_bounds:pooled"),
            ("e", "small", 0.0, 0.0, "imputed", "missing:resting"),
        ]
    )
    design = pd.DataFrame({"unit": ["b"], "group": ["big"], "weight": [3.0]})
    review = rank_returns(cells, design, ["x"])
    # The totals are 900 and 100, each with a quarter of the weight, and 1,000 with half.
    effect = {
        "d": 5 / 400 + 5 / 2000,
        "b": 18 / 3600 + 18 / 2000,
        "a": 9 / 3600 + 9 / 2000,
        "c": 1 / 400 + 1 / 2000,
    }
    assert review.cells["unit"].tolist() == list(effect)
    assert review.cells["effect"].tolist() == pytest.approx(list(effect.values()))
    assert review.cells["group_effect"].tolist() == pytest.approx([5 / 100, 18 / 900, 9 / 900, 1 / 100])
    assert review.error == pytest.approx(sum(effect.values()))


def test_returns_that_no_rule_picked_out_are_listed_only_near_the_top():
    rows = [(f"u{n:03}", None, 100.0, 1 - n / 1000, "reported", "accepted") for n in range(399)]
    review = rank_returns(month_of([*rows, ("z", None, 100.0, 0.01, "reported", "suspect")]), None, ["x"])
    assert review.cells["unit"].tolist() == [*(row[0] for row in rows[:20]), "z"]
    assert review.cells["error_left"].iloc[-1] == pytest.approx(sum(row[3] for row in rows[20:]) / 40_000)


@settings(max_examples=15)
@given(st.lists(st.tuples(st.sampled_from("gh"), st.integers(0, 9), st.integers(0, 3)), min_size=1))
def test_the_error_left_falls_by_each_effect_in_any_row_order(rows):
    cells = month_of([(f"u{n}", *row, "reported", "suspect") for n, row in enumerate(rows)])
    review = rank_returns(cells, None, ["x"])
    assert review.cells["effect"].is_monotonic_decreasing
    left = review.error - review.cells["effect"].cumsum()
    np.testing.assert_allclose(review.cells["error_left"], left, atol=1e-12)
    pd.testing.assert_frame_equal(rank_returns(cells[::-1], None, ["x"]).cells, review.cells)


def test_the_top_five_per_cent_hold_most_of_the_demos_error():
    demo = simulate()
    names = list(demo.survey.variables)
    cells = impute(demo.returns, demo.survey, start="2024-01").query("period >= '2024-01-01'")
    truth = demo.truth.rename(columns={"abattoir": "unit", "species": "group"})
    truth = truth.assign(period=pd.to_datetime(truth["month"])).query("period >= '2024-01-01'")
    cells = cells.merge(truth.melt(["unit", "group", "period"], names, value_name="truth"))
    error = (cells["value"] - cells["truth"]).abs() / cells.groupby("variable")["truth"].transform("sum")
    cells["error"] = error.where(cells["status"] == "reported", 0)
    removed = 0
    for _, month in cells.groupby("period"):
        listed = rank_returns(month, None, names).cells
        removed += listed.loc[listed["rank"] <= 0.05 * len(month) / len(names), "error"].sum()
    assert removed / cells["error"].sum() >= 0.8


@pytest.mark.parametrize(
    ("reason", "reported", "words"),
    [
        ("suspect", 138, "38% more than expected; kept, and flagged for review"),
        ("unit_slip:rescaled", 0.102, "1/980 of the expected value; wrong by a power of ten; rescaled by"),
        ("unit_slip:rescaled", 104_000, "1,000 times the expected value; wrong"),
        ("missing:pooled", np.nan, "Not reported; estimated from"),
    ],
)
def test_reasons_in_plain_words(reason, reported, words):
    assert finding(reason, reported, 100).startswith(words)


def test_numbers_for_people():
    values = [(1234567.8, None), (0.012345, None), (-2.5, 2), (-0.2, 0), (np.nan, 0), (1e200, 0)]
    assert [number(*value) for value in values] == ["1,234,568", "0.01235", "−2.50", "0", "–", "1e+200"]
