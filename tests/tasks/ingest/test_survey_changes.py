import pytest

from surveymend.config import InputError
from surveymend.tasks.store import Store, layout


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


def test_a_store_whose_survey_file_is_now_refused_opens_and_takes_a_corrected_one(plants):
    rules = '[rules]\nsome = "heads > 0"\nfew = "heads < {}"'
    plants.settings(other=rules.format(9000))
    plants.run("2024-03", plants.months("2024-01", "2024-03"))
    before = plants.table("cells")
    # As an earlier release, which did not see that no whole number keeps both, would have left it.
    plants.settings(other=rules.format(1))
    (recorded,) = plants.store.rglob(layout.SURVEY)
    recorded.unlink()
    recorded.write_bytes(plants.survey.read_bytes())

    assert Store.open(plants.store).survey().rules["few"] == "heads < 1"
    plants.assert_same(plants.table("cells"), before)
    with pytest.raises(InputError, match="decimals given for heads can keep these: some, few"):
        plants.run("2024-04", plants.months("2024-04"))
    plants.settings(other=rules.format(9000))
    assert "2024-04" in plants.run("2024-04", plants.months("2024-04"), accept_survey=True).headline


def test_new_rules_that_the_check_gives_up_on_are_noted(plants, monkeypatch):
    plants.settings(other='[rules]\nfew = "heads <= 9000"')
    plants.run("2024-03", plants.months("2024-01", "2024-03"))
    monkeypatch.setattr("surveymend.config.rule_checks._PROGRAMMES_A_QUESTION", 0)
    plants.settings(other='[rules]\nunchecked = "heads >= 7"')
    plants.run("2024-03", accept_survey=True)
    assert sum("gave up on unchecked" in note for note in Store.open(plants.store).run().notes) == 1
