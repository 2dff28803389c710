import pytest

from surveymend.config import InputError
from surveymend.tasks.store import Store


def rewrite(office, *changes):
    text = office.survey.read_text("utf-8")
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    office.survey.write_text(text, "utf-8")


def test_a_change_of_bounds_must_be_accepted_and_leaves_frozen_months_alone(loaded):
    rewrite(loaded, ("cattle = [250, 550]", "cattle = [250, 400]"))
    before = loaded.checksums()
    with pytest.raises(
        InputError, match=r"(?s)bounds\.live_kg\.cattle was \[250.0, 550.0\].*--accept-survey"
    ):
        loaded.run("2024-10")
    assert loaded.checksums() == before

    assert loaded.run("2024-10", accept_survey=True).headline == "Run 2 revised 2024-07 to 2024-10."
    loaded.run("2024-11", loaded.months("2024-11"))
    loaded.assert_same(loaded.table("cells"), loaded.table("cells", as_of=1), last="2024-06")
    loaded.assert_equals_impute(loaded.months("2023-07", "2024-11"), "2024-04", first="2024-07")
    assert Store.open(loaded.store).survey(1).limits("live_kg", "cattle") == (250, 550)

    loaded.run("2024-11", reopen="2023-07")
    loaded.assert_equals_impute(loaded.months("2023-07", "2024-11"), "2024-04")


def test_a_change_that_alters_no_figure_is_only_noted(loaded):
    rewrite(
        loaded,
        ("goats = [20,", "horses = [200, 700]\ngoats = [20,"),
        ("goats = [0.42", "horses = [0.4, 0.7]\ngoats = [0.42"),
    )
    outcome = loaded.run("2024-11", loaded.months("2024-11"))
    assert outcome.headline == "Run 2 published 2024-11."
    assert any("horses was unset" in note for note in outcome.notes)


def test_a_variable_can_be_added(loaded):
    rewrite(loaded, ("# Kilograms a head", '[variables.hides]\nper = "heads"\n\n# Kilograms a head'))
    loaded.run("2024-11", loaded.months("2024-11").eval("hides = heads"), accept_survey=True)
    hides = loaded.table("cells").query("variable == 'hides' and status == 'reported'")
    assert set(hides["period"].astype(str)) == {"2024-11-01"}


def test_another_survey_is_refused(loaded):
    loaded.survey.write_text('unit = "firm"\nperiod = "month"\n[variables.turnover]\n')
    with pytest.raises(InputError, match="holds another survey"):
        loaded.run("2024-10", accept_survey=True)
