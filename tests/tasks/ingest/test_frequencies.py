"""Weekly, quarterly and annual surveys, from the reader to the report."""

import numpy as np
import pandas as pd
import pytest

from surveymend.config import InputError, Survey
from surveymend.config.calendar import CALENDARS, WEEKLY
from surveymend.flows.stages import run_directly
from surveymend.tasks import impute
from surveymend.tasks.ingest.request import Request
from surveymend.tasks.review.explain import explain
from surveymend.tasks.review.vintage import open_vintage

CHAIN = 'a = { decimals = 0 }\nb = { per = "a", decimals = 0 }\nc = { per = "a", decimals = 0 }\n'
SUMS = "a = { decimals = 0 }\nb = { decimals = 0 }\nc = { decimals = 0, negative = true }\n"
SUMS += '[rules]\nnet = "c = a - b"\n'


def read(frequency, labels, period="p", **columns):
    survey = Survey.model_validate(
        {"unit": "u", "period": period, "frequency": frequency, "variables": {"x": {}}}
    )
    cells = impute(pd.DataFrame({"u": "A", "p": labels, "x": 1} | columns), survey)
    return cells["period"].astype(str).tolist()


@pytest.mark.parametrize(
    ("frequency", "labels", "first_day"),
    [
        (
            "quarterly",
            ["2024Q2", "2024-T2", "Q2 2024", "II/2024", "2024-06-30", "30/06/2024", "Jun 2024"],
            "2024-04-01",
        ),
        ("weekly", ["2020-W53", "2020W53", "2021-01-03", "28 Dec 2020"], "2020-12-28"),
        ("annual", ["2024", 2024, "2024-12-31"], "2024-01-01"),
    ],
)
def test_spellings(frequency, labels, first_day):
    assert [read(frequency, [label]) for label in labels] == [[first_day]] * len(labels)


def test_a_year_beside_a_quarter_or_a_week():
    assert (
        read("quarterly", ["3"], ["y", "p"], y=2024)
        == read("quarterly", ["Q3"], ["y", "p"], y=2024)
        == ["2024-07-01"]
    )
    assert read("weekly", [53], ["y", "p"], y=2020) == ["2020-12-28"]
    for arguments, year in (((["2021-W53"],), {}), (([53], ["y", "p"]), {"y": 2021})):
        with pytest.raises(InputError, match="is not a week"):
            read("weekly", *arguments, **year)


def test_weeks_are_those_of_iso():
    days = pd.date_range("1965-12-20", "2030-01-10", freq="5D")
    periods = WEEKLY.periods_of(days.to_numpy())
    assert [WEEKLY.label(period) for period in periods] == days.strftime("%G-W%V").tolist()
    assert (WEEKLY.place_in_year(periods) + 1 == days.isocalendar()["week"]).all()


@pytest.mark.parametrize(
    ("frequency", "labels", "found"),
    [
        ("monthly", ["2024Q1"], "quarterly"),
        ("monthly", ["2024-03-31", "2024-06-30", "2024-09-30"], "quarterly"),
        ("monthly", ["2021-12", "2022-12", "2023-12"], "annual"),
        ("monthly", ["2024-01-07", "2024-01-14", "2024-01-21"], "weekly"),
        ("quarterly", ["2024-01", "2024-03"], "monthly"),
        ("quarterly", ["2024"], "annual"),
        ("annual", ["2024-03-31", "2024-06-30"], "quarterly"),
        ("weekly", ["2024-03"], "monthly"),
        ("weekly", ["2024-01-31", "2024-02-29", "2024-03-31"], "monthly"),
    ],
)
def test_data_of_another_frequency_are_refused_by_name(frequency, labels, found):
    with pytest.raises(InputError, match=f"are {found}.* the survey is {frequency}"):
        read(frequency, labels)


def test_blanks_may_mean_none_but_a_code_still_means_missing():
    definition = {
        "unit": "u",
        "period": "p",
        "variables": {"x": {}, "y": {}},
        "input": {"blank": "zero", "missing": "?"},
    }
    returns = pd.DataFrame({"u": list("ABC"), "p": "2024-01", "x": ["1", "1", ""], "y": ["", "?", ""]})
    assert impute(returns, Survey.model_validate(definition))["reported"].fillna(-1).tolist() == [
        1,
        0,
        1,
        -1,
        -1,
        -1,
    ]


@pytest.mark.parametrize("variables", [CHAIN, SUMS], ids=["chain", "sums"])
@pytest.mark.parametrize(("frequency", "count"), [("weekly", 70), ("quarterly", 14), ("annual", 7)])
def test_a_store_on_each_calendar(tmp_path, frequency, count, variables):
    calendar, rng = CALENDARS[frequency], np.random.default_rng(0)
    labels = [calendar.label(calendar.number(2021, 1) + 1 - back) for back in range(count)][::-1]
    returns = pd.MultiIndex.from_product([list("ABCDEFGHIJKL"), labels], names=["u", "p"]).to_frame(
        index=False
    )
    returns["a"], returns["b"] = rng.normal(1000, 30, (2, len(returns))).round()
    returns["c"] = returns["a"] - returns["b"] * (variables == SUMS)
    survey = tmp_path / "survey.toml"
    survey.write_text(f'unit = "u"\nperiod = "p"\nfrequency = "{frequency}"\n[variables]\n{variables}')

    def run(store, period, rows, role="returns", **options):
        pd.DataFrame(rows).to_csv(path := tmp_path / f"{role}.csv", index=False)
        files, overrides = ([path], []) if role == "returns" else ([], [path])
        return run_directly(Request(survey, tmp_path / store, period, files, overrides=overrides, **options))

    def table(store, name="cells", order="unit, period, variable"):
        with open_vintage(tmp_path / store) as vintage:
            return vintage.frame(f"FROM {name} ORDER BY {order}")

    late = (returns["u"] == "A") & (returns["p"] == labels[-2])
    returns.loc[(returns["u"] == "B") & (returns["p"] == labels[-1]), "b"] *= 1000
    run("single", labels[-3], returns[returns["p"] <= labels[-3]])
    assert run("single", labels[-2], returns[(returns["p"] == labels[-2]) & ~late]).counts.imputed == 3
    outcome = run("single", labels[-1], returns[(returns["p"] == labels[-1]) | late])
    assert outcome.headline == f"Run 3 published {labels[-1]} and revised {labels[-2]}."
    assert outcome.counts.corrected == 1
    run("backfill", labels[-1], returns, first=labels[-3])
    pd.testing.assert_frame_equal(table("single"), table("backfill"), rtol=1e-7)

    decision = {
        "unit": "C",
        "period": labels[-1],
        "variable": "a",
        "new_value": 1010,
        "who": "MG",
        "why": "rang",
    }
    page = run("single", labels[-1], [decision], "overrides").report.read_text("utf-8")
    assert f"{frequency.capitalize()} quality report" in page
    assert "month" not in page
    assert table("single").query("status == 'overridden'")["value"].tolist() == [1010]
    if variables == SUMS:
        totals = table("single", "totals", "period").pivot(index="period", columns="variable", values="value")
        assert (totals["c"] == totals["a"] - totals["b"]).all()
        assert table("single", "rules", "period").query("rule == 'net'").iloc[-1].tolist()[-3:] == [11, 1, 0]
        with open_vintage(tmp_path / "single") as vintage:
            assert "It breaks the rule net, c = a - b" in "\n".join(
                explain(vintage, "B", vintage.run.latest)[0].lines
            )
