import pytest

from surveymend.config import InputError, load_survey
from surveymend.config.loading import parse_survey
from surveymend.engine.forecasters import unread_settings

GOOD = """
unit = "abattoir"
group = "species"
period = "month"
[variables.heads]
[variables.live_kg]
per = "heads"
[variables.carcass_kg]
per = "live_kg"
[bounds]
live_kg = { cattle = [250, 550], swine = [70, 130] }
carcass_kg = [0.5, 0.8]
[edit]
alpha = 0.01
"""


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("alpha", "alfa", 'edit: unknown key "alfa". Did you mean "alpha"?'),
        ("[bounds]", "[bouds]", 'Did you mean "bounds"?'),
        ("0.01", "5", "edit.alpha = 5: it should be less than 1"),
        ('period = "month"', "", '"period" is missing'),
        ('per = "heads"', 'per = "head"', 'not an earlier variable. Did you mean "heads"?'),
        ('per = "heads"', "", '"live_kg" is a base'),
        ("[variables.heads]", '[variables.heads]\nper = "live_kg"', "it is the base"),
        ("[0.5, 0.8]", "[0.8, 0.5]", "carcass_kg is [0.8, 0.5]. Give [lower, upper]"),
        ("[70, 130]", '[70, "130"]', "live_kg.swine is"),
        ("[0.5, 0.8]", "{ cattle = [0.5, 0.8] }", 'bounds.carcass_kg: group "swine"'),
        ("carcass_kg = ", "carcas_kg = ", 'Did you mean "carcass_kg"?'),
        ("carcass_kg = ", "heads = ", "is the base"),
        ('group = "species"', "", "is given by group"),
        ("[edit]", "[edit", "line 13"),
        (
            "[edit]",
            '[[model.interventions]]\nname = "x"\nfrom = "2020-13"\n[edit]',
            '"2020-13" is not a month',
        ),
    ],
)
def test_a_mistake_names_its_place(old, new, words):
    with pytest.raises(InputError, match=r"^s\.toml: ") as caught:
        parse_survey(GOOD.replace(old, new), "s.toml")
    assert words in str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_files_from_windows_editors_load(tmp_path, encoding):
    (tmp_path / "s.toml").write_bytes(GOOD.replace("\n", "\r\n").encode(encoding))
    assert load_survey(tmp_path / "s.toml").limits("live_kg", "swine") == (70, 130)


def test_the_preset_has_the_papers_cattle_bounds():
    preset = load_survey("abattoirs")
    assert [preset.limits(name, "cattle") for name in ("live_kg", "carcass_kg")] == [(250, 550), (0.5, 0.55)]


def test_an_unknown_method_or_file_gets_a_suggestion(tmp_path):
    (tmp_path / "survey.toml").write_text(GOOD)
    with pytest.raises(InputError, match=r'Did you mean "survey\.toml"'):
        load_survey(tmp_path / "survy.toml")
    with pytest.raises(InputError, match='Did you mean "pooled"'):
        parse_survey(GOOD).with_method("poold")


def test_settings_that_the_method_does_not_read_are_pointed_out():
    survey = parse_survey(GOOD + "[model]\norder = 2")
    assert unread_settings(survey)[0].startswith('[model] order: not used by "pooled"')
    assert not unread_settings(survey.with_method("paper"))
