"""No guess moves a total unseen, and what the run advises settles it."""

import re

import pandas as pd
import pytest

from surveymend.tasks.review.verdict import READY, Topic


def guesses(outcome):
    (check,) = (check for check in outcome.worst.checks if check.topic is Topic.GUESSES)
    return check


def named(outcome):
    return set(re.findall(r'^"(\w+)', guesses(outcome).detail, re.MULTILINE))


def slipped(plants, month, unit="P00", times=1000):
    return plants.changed(plants.months(month), unit, times)


def true_heads(plants):
    return plants.returns.groupby("month")["heads"].sum()


def rows_for(unit, months, action, variables=("",), **more):
    decided = {"unit": unit, "action": action, "who": "MG", "why": "rang them"} | more
    return [decided | {"period": month, "variable": name} for month in months for name in variables]


def test_a_guess_holds_the_verdict_and_is_named_with_both_figures(plants):
    plants.start()
    outcome = plants.run("2025-01", rows := slipped(plants, "2025-01"))
    assert outcome.verdict == "Check 1 return before publishing"
    printed = "\n".join(outcome.lines())
    variable = re.search(r'"P00" in 2025-01: (\w+) was reported', printed)[1]
    sent = rows[variable]
    true = plants.months("2025-01")[variable]
    assert f"reported as {sent.iloc[0]:,.0f} and corrected to {true.iloc[0]:,.0f} (times 0.001)" in printed
    assert f"the survey's total from {sent.sum():,.0f} to {true.sum():,.0f}" in printed
    assert "--period 2025-01 --overrides FILE" in printed
    assert "P00" not in guesses(outcome).finding
    assert plants.run("2025-01").verdicts == outcome.verdicts


@pytest.mark.parametrize(("action", "times"), [("accept", 1), ("confirm", 1000)])
def test_a_decision_settles_a_guess(plants, action, times):
    plants.start()
    assert guesses(plants.run("2025-01", slipped(plants, "2025-01"))).fails
    outcome = plants.decide("2025-01", "P00", "2025-01", action)
    assert not guesses(outcome).fails
    assert plants.heads()["2025-01"] == slipped(plants, "2025-01", times=times)["heads"].sum()


def test_an_accepted_guess_is_ready_and_is_not_asked_about_again(plants):
    plants.start()
    assert plants.run("2025-01", slipped(plants, "2025-01")).counts.imputed_share > 0.9
    outcome = plants.decide("2025-01", "P00", "2025-01", "accept")
    assert outcome.verdict == READY
    assert outcome.counts.imputed_share < 0.2
    assert plants.run("2025-02", plants.months("2025-02")).verdict == READY


def test_accepting_the_totals_settles_no_guess(plants):
    plants.start()
    outcome = plants.run("2025-01", slipped(plants, "2025-01"), accept_totals="checked")
    assert [check.topic for check in outcome.worst.checks if check.fails] == [Topic.GUESSES]


def test_an_undecided_guess_in_an_open_month_holds_the_next(plants):
    plants.start()
    late = slipped(plants, "2024-11").query("unit == 'P00'")
    outcome = plants.run("2025-01", pd.concat([late, plants.months("2025-01")]))
    assert '"P00" in 2024-11' in " ".join(outcome.notes)  # start-up history has no verdict

    plants.run("2025-02", slipped(plants, "2025-02", "P01"))
    assert '"P01" in 2025-02' in guesses(plants.run("2025-03", plants.months("2025-03"))).detail
    assert not guesses(plants.decide("2025-03", "P01", "2025-02", "accept")).fails


def test_a_lasting_slip_is_asked_about_until_the_advised_factor_is_given(plants):
    plants.start()
    plants.run("2025-01", slipped(plants, "2025-01"))
    plants.decide("2025-01", "P00", "2025-01", "accept")
    detail = guesses(plants.run("2025-02", slipped(plants, "2025-02"))).detail
    assert '"rescale"' in detail
    factor = re.search(r"\(times (.+?)\)", detail)[1]
    assert plants.decide("2025-02", "P00", "2025-02", "rescale", new_value=factor).verdict == READY
    assert plants.run("2025-03", slipped(plants, "2025-03")).verdict == READY
    assert plants.heads().tail(3).tolist() == true_heads(plants)["2025-01":"2025-03"].tolist()


def with_negative_weights(plants, *units):
    """A live weight of −1 must be replaced. The units from P20 on have 1% to 1.5% of the total each."""
    rows = plants.months("2025-01").copy()
    rows.loc[rows["unit"].isin(units), "live"] = -1
    return rows


def register(plants, small):
    """In which the units from P20 on have this weight."""
    units = plants.returns["unit"].unique()
    return plants.file(
        pd.DataFrame({"unit": units, "weight": [small if unit >= "P20" else 1 for unit in units]})
    )


@pytest.mark.parametrize(("weight", "expected"), [(0.2, set()), (5, {"P29"})])
def test_a_guess_is_weighed_by_the_register(plants, weight, expected):
    plants.start(register=register(plants, weight))
    outcome = plants.run("2025-01", with_negative_weights(plants, "P29"))
    assert outcome.counts.corrected >= 1
    assert named(outcome) == expected


def test_small_guesses_add_up_and_deciding_on_those_named_is_enough(plants):
    plants.start(register=register(plants, 0.2))
    small = [f"P{number}" for number in range(22, 30)]
    outcome = plants.run("2025-01", with_negative_weights(plants, *small))
    assert set() < named(outcome) < set(small)
    assert "with other guesses" in guesses(outcome).detail
    rows = [row for unit in named(outcome) for row in rows_for(unit, ["2025-01"], "accept")]
    assert not guesses(plants.run("2025-01", overrides=[plants.file(rows)])).fails


def test_a_guess_that_moves_only_its_groups_total_holds_too(plants):
    plants.survey.write_text('group = "kind"\n' + plants.survey.read_text())
    plants.returns["kind"] = ["small" if unit >= "P20" else "large" for unit in plants.returns["unit"]]
    plants.start(register=register(plants, 0.2))
    outcome = plants.run("2025-01", with_negative_weights(plants, "P29"))
    assert named(outcome) == {"P29"}
    assert "takes the small total" in guesses(outcome).detail


def test_what_an_analyst_asked_for_is_no_guess(plants):
    plants.start()
    plants.run("2025-01", plants.changed(plants.months("2025-01"), "P00", 2))
    outcome = plants.decide("2025-01", "P00", "2025-01", "impute")
    assert outcome.counts.corrected == 2
    assert not guesses(outcome).fails


def test_the_advice_on_an_overturned_guess_puts_a_frozen_month_right(plants):
    """P03 really shrinks to a tenth, which at first looks like a slip."""
    plants.start()
    sent = plants.changed(plants.months("2025-01", "2025-09"), "P03", 0.1)
    outcome = plants.run("2025-09", sent, first="2025-01")
    truth = sent.groupby("month")["heads"].sum()
    wrong = truth.index[plants.heads()[truth.index] != truth].tolist()
    (note,) = (note for note in outcome.notes if "no longer corrected" in note)
    assert note.startswith('"P03"')
    span = wrong[0] if len(wrong) == 1 else f"{wrong[0]} to {wrong[-1]}"
    assert f"correction of heads, live in {span} was" in note

    period, reopen = re.search(r"--period (\S+) --overrides FILE --reopen (\S+)`", note).groups()
    file = plants.file(rows_for("P03", wrong, "confirm", ["heads", "live"]))
    outcome = plants.run(period, overrides=[file], reopen=reopen)
    assert plants.heads()[truth.index].tolist() == truth.tolist()
    assert not any("no longer corrected" in note for note in outcome.notes)


def test_confirming_a_long_run_of_corrections_puts_every_month_right(plants):
    plants.start()
    sent = plants.changed(plants.months("2025-01", "2025-08"), "P03", 1000)
    plants.run("2025-08", sent, first="2025-01")
    truth = sent.groupby("month")["heads"].sum()
    assert plants.heads()["2025-01"] < truth["2025-01"] / 10
    file = plants.file(rows_for("P03", truth.index, "confirm"))
    plants.run("2025-08", overrides=[file], reopen="2025-01")
    assert plants.heads()[truth.index].tolist() == truth.tolist()
