import pandas as pd
import pytest

from surveymend.config.calendar import QUARTERLY
from surveymend.config.errors import SurveymendError
from surveymend.flows.stages import run_directly
from surveymend.tasks.ingest.request import Request
from surveymend.tasks.review.review_list import review_period
from surveymend.tasks.review.verdict import READY, Topic
from surveymend.tasks.review.vintage import open_vintage


def failed(outcome):
    return {check.topic: check for check in outcome.worst.checks if check.fails}


def test_an_ordinary_year_is_ready_and_its_verdicts_are_stored(plants):
    outcome = plants.run("2025-12", plants.returns, first="2025-01")
    stored = plants.table("checks").drop_duplicates("period")["verdict"].tolist()
    assert stored == [each.headline for each in outcome.verdicts]
    assert stored.count(READY) >= 11
    assert plants.run("2025-12", first="2025-01").verdicts == outcome.verdicts


def test_the_causes_of_a_movement_add_up_to_it(plants):
    plants.settings('domains = ["size"]')
    units = pd.DataFrame(
        {"unit": [*plants.returns["unit"].unique()], "weight": 1.0, "size": ["big"] * 5 + ["small"] * 25}
    )
    plants.start(register=plants.file(units))
    december, january = (plants.months(month).set_index("unit")["heads"] for month in ("2024-12", "2025-01"))
    rows = plants.changed(plants.months("2025-01"), "P01", code="born").query("unit != 'P02'")
    register = units.query("unit != 'P01'").assign(weight=lambda units: 1.0 + 2 * (units["size"] == "small"))
    plants.run("2025-01", rows, register=plants.file(register), register_from="2025-01")

    movements = plants.table("movements").query("period >= '2025-01-01' and variable == 'heads'")
    for _, own in movements.groupby(["level", "domain"], dropna=False):
        assert own["change"].sum() == pytest.approx(own["value"].iloc[0] - own["previous"].iloc[0])
    assert "size=small" in set(movements["domain"])
    causes = movements.query("level == 'survey'").groupby("cause")["change"].sum()
    assert causes[["birth", "closure"]].tolist() == [january["P01"], -december["P01"]]
    assert causes["weights"] == 2 * december[5:].sum()
    assert set(causes.index) == {"birth", "closure", "weights", "imputation", "respondents"}


def test_a_wrong_level_stays_unready_until_it_is_accepted_and_acceptance_can_be_retracted(plants):
    plants.start()
    for month in ("2025-01", "2025-02"):
        outcome = plants.run(month, plants.changed(plants.months(month), times=1.3))
        assert READY not in "\n".join(outcome.lines())
    assert "since 2025-01" in failed(outcome)[Topic.MOVEMENT].detail
    assert plants.run("2025-02", accept_totals="a real boom").verdict == READY
    assert plants.run("2025-03", plants.changed(plants.months("2025-03"), times=1.3)).verdict == READY
    assert Topic.MOVEMENT in failed(plants.retract(4))


def test_an_acceptance_does_not_cover_later_changes(plants):
    plants.start(accept_totals="checked")
    assert Topic.MOVEMENT in failed(
        plants.run("2024-12", plants.changed(plants.months("2024-12"), times=1.3))
    )


def test_a_confirmed_jump_is_no_movement(plants):
    plants.start()
    assert Topic.LARGE_ERRORS in failed(
        plants.run("2025-01", plants.changed(plants.months("2025-01"), "P00", 2))
    )
    assert plants.decide("2025-01", "P00", "2025-01", "confirm").verdict == READY


def test_a_unit_that_is_dropped_for_its_silence_is_named_and_stays_a_doubt(plants):
    returns = plants.returns.query("unit != 'P04' or month < '2024-07'")
    plants.run("2024-12", returns)
    outcome = plants.run("2025-01")
    assert outcome.counts.response_rate == 1
    assert '"P04" was dropped in 2025-01 (5.' in failed(outcome)[Topic.UNITS].detail
    with open_vintage(plants.store) as vintage:
        first = review_period(vintage, vintage.run.latest).leading.iloc[0]
    assert (first["unit"], first["reason"]) == ("P04", "dropped")
    assert Topic.UNITS in failed(plants.run("2025-06"))


def test_a_doubt_from_an_open_month_counts_until_it_is_settled(plants):
    plants.start()
    plants.run("2025-01", plants.changed(plants.months("2025-01"), "P00", 1.6))
    assert (
        '"P00" in 2025-01'
        in failed(plants.run("2025-02", plants.months("2025-02")))[Topic.OPEN_DOUBTS].detail
    )
    assert plants.decide("2025-02", "P00", "2025-01", "impute").verdict == READY


def test_an_analysts_slip_is_pointed_out(plants):
    plants.start()
    outcome = plants.decide("2024-12", "P29", "2024-12", "set", variable="heads", new_value=300)
    assert '"P29"' in failed(outcome)[Topic.ANALYSTS_VALUES].detail


def test_corrected_values_count_in_the_gate(plants):
    plants.start()
    with pytest.raises(SurveymendError, match="gate is closed"):
        plants.run("2025-01", plants.months("2025-01").rename(columns={"heads": "live", "live": "heads"}))


def test_findings_and_the_failure_of_an_unattended_run_name_no_unit(plants):
    plants.settings("require_ready = true")
    plants.start().insist_on_ready()
    outcome = plants.run("2025-01", plants.changed(plants.months("2025-01"), "P00", 2, code="P99"))
    with pytest.raises(SurveymendError, match="2025-01 is not ready") as failure:
        outcome.insist_on_ready()
    assert "P99" in " ".join(outcome.worst.reasons())
    assert "P99" not in str(failure.value) + " ".join(plants.table("checks")["finding"])


@pytest.mark.parametrize("earlier", [0, 40])
def test_a_signed_item_may_leave_zero(tmp_path, earlier):
    """It has always been zero, or has been so for a year."""
    quarters = [f"{year}-Q{nth}" for year in (2023, 2024, 2025) for nth in range(1, 5)]
    returns = pd.DataFrame(
        {"firm": f"F{firm}", "quarter": quarter, "sales": 1000 + 50 * firm + (at * firm) % 7, "one_off": 0}
        for firm in range(8)
        for at, quarter in enumerate(quarters)
    )
    returns.loc[returns["quarter"] < "2024-Q4", "one_off"] = earlier
    returns.loc[returns.index[-1], "one_off"] = 5
    returns.to_csv(tmp_path / "returns.csv", index=False)
    (tmp_path / "survey.toml").write_text(
        'unit = "firm"\nperiod = "quarter"\nfrequency = "quarterly"\n'
        "[variables]\nsales = { decimals = 0 }\none_off = { decimals = 0, negative = true }\n"
    )
    request = Request(tmp_path / "survey.toml", tmp_path / "store", "2025-Q4", [tmp_path / "returns.csv"])
    outcome = run_directly(request)
    assert outcome.verdicts[-1].period == QUARTERLY.parse("2025-Q4", "")
    assert earlier or Topic.MOVEMENT not in failed(outcome)
