"""The action `accept`: it changes no figure, and lasts as long as the figure does."""

import pandas as pd
import pytest

from surveymend.config import InputError
from surveymend.tasks import impute
from surveymend.tasks.review.explain import explain
from surveymend.tasks.review.review_list import review_period
from surveymend.tasks.review.vintage import open_vintage

MONTH = "2025-01"


@pytest.fixture
def january(plants):
    """P00 has a slip by 1,000, and P01 is silent."""
    plants.start()
    plants.run(MONTH, plants.changed(plants.months(MONTH), "P00", 1000).query("unit != 'P01'"))
    return plants


def cells(plants, unit):
    own = plants.table("cells").query("unit == @unit and period >= '2025-01-01'")
    assert len(own) == 2
    return own.set_index("variable")


def listed(plants):
    with open_vintage(plants.store) as vintage:
        return set(review_period(vintage, vintage.run.latest).cells["unit"])


@pytest.mark.parametrize(("unit", "status"), [("P00", "corrected"), ("P01", "imputed")])
def test_it_changes_no_figure_and_takes_the_return_off_the_list(january, unit, status):
    before = january.table("cells").drop(columns=["flagged", "risk"])
    assert unit in listed(january)
    january.decide(MONTH, unit, MONTH, "accept", "accepted.csv")
    pd.testing.assert_frame_equal(january.table("cells")[before.columns], before)
    assert set(cells(january, unit)["status"]) == {status}
    assert not cells(january, unit)["flagged"].any()
    assert unit not in listed(january)
    assert not january.decide(MONTH, unit, MONTH, "accept", "accepted.csv").runs


def test_explain_gives_the_figure_that_was_accepted(january):
    january.decide(MONTH, "P00", MONTH, "accept")
    with open_vintage(january.store) as vintage:
        (story,) = explain(vintage, "P00", vintage.run.latest)
    heads = cells(january, "P00")["value"]["heads"]
    assert f'MG accepted heads as {heads:,.0f}: "rang them" (used)' in "\n".join(story.lines)


def test_a_revision_ends_it_and_it_can_be_given_again(january):
    january.decide(MONTH, "P00", MONTH, "accept", "accepted.csv")
    january.run(MONTH, january.changed(january.months(MONTH)[:1], times=1010))
    assert cells(january, "P00")["flagged"].all()
    january.decide(MONTH, "P00", MONTH, "accept", "accepted.csv")
    assert not cells(january, "P00")["flagged"].any()


def test_a_late_return_replaces_an_accepted_estimate(january):
    january.decide(MONTH, "P01", MONTH, "accept")
    january.run(MONTH, late := january.changed(january.months(MONTH)[1:2], times=2))
    heads = cells(january, "P01").loc["heads"]
    assert (heads["value"], heads["flagged"]) == (late["heads"].item(), True)


def test_it_does_not_cover_another_figure_than_the_analyst_saw(january):
    heads = cells(january, "P00")["value"]["heads"]
    january.decide(MONTH, "P00", MONTH, "accept", "list.csv", variable="heads", published=10 * heads)
    assert cells(january, "P00")["flagged"]["heads"]
    january.decide(MONTH, "P00", MONTH, "accept", "list.csv", variable="heads", published=heads)
    assert not cells(january, "P00")["flagged"]["heads"]


def test_it_leaves_an_earlier_decision_in_force(january):
    january.decide(MONTH, "P02", MONTH, "set", variable="heads", new_value=7)
    assert cells(january, "P02")["flagged"]["heads"]
    january.decide(MONTH, "P02", MONTH, "accept", variable="heads")
    assert cells(january, "P02").loc["heads", ["value", "flagged"]].tolist() == [7, False]
    assert january.table("overrides")["state"].tolist() == ["used", "used"]


@pytest.mark.parametrize("undo", ["withdraw", "retract"])
def test_it_can_be_taken_back(january, undo):
    run = january.decide(MONTH, "P00", MONTH, "accept").runs[0].number
    if undo == "retract":
        january.retract(run)
    else:
        january.decide(MONTH, "P00", MONTH, "withdraw")
    assert cells(january, "P00")["flagged"].all()
    assert "used" not in set(january.table("overrides").query("action == 'accept'")["state"])


@pytest.mark.parametrize(
    ("month", "columns", "words"),
    [
        (MONTH, {"new_value": 5}, "is not the published value"),
        (MONTH, {"reported": 5}, "no longer what the return says"),
        ("2024-12", {"unit": "new"}, "no heads was published for 2024-12"),
    ],
)
def test_a_row_that_accepts_something_else_is_refused(january, month, columns, words):
    january.run(MONTH, january.months(MONTH)[-1:].assign(unit="new"))
    row = {"unit": "P00", "period": month, "variable": "heads", "action": "accept", "who": "MG", "why": "ok"}
    with pytest.raises(InputError, match=words):
        january.run(MONTH, overrides=[january.file([row | columns])])


def test_impute_takes_it_from_the_standing_file(plants):
    row = {"unit": "P00", "period": MONTH, "variable": "heads", "action": "accept", "who": "MG", "why": "ok"}
    plants.settings(f'overrides = "{plants.file([row]).name}"')
    returns = pd.concat(
        [plants.months("2022-01", "2024-12"), plants.changed(plants.months(MONTH), "P00", 1000)]
    )
    corrected = impute(returns, plants.survey).query("status == 'corrected'")
    assert corrected.set_index("variable")["flagged"].to_dict() == {"heads": False, "live": True}
