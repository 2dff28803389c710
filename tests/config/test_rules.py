import pytest

from surveymend.config import InputError
from surveymend.config.loading import parse_survey
from surveymend.config.rules import Comparison, parse_rule
from surveymend.tasks.ingest.returns import rule_notes

HEAD = 'unit = "u"\nperiod = "p"\n[variables]\na = {}\nb = {}\nc = { negative = true }\n'


def survey(*rules, more=""):
    return parse_survey(
        HEAD + more + "[rules]\n" + "\n".join(f'r{n} = "{rule}"' for n, rule in enumerate(rules))
    )


@pytest.mark.parametrize(
    ("text", "terms", "relation", "constant"),
    [
        ("a = b - c", {"a": 1, "b": -1, "c": 1}, "=", 0),
        ("2 a + 1 >= (b - 3) / 2", {"a": -2, "b": 0.5}, "<=", 2.5),
        ("a*1e3 == -`c`", {"a": 1000, "c": 1}, "=", 0),
        ("a > 5", {"a": -1}, "<", -5),
    ],
)
def test_a_rule_is_read(text, terms, relation, constant):
    assert parse_rule("r", text, ["a", "b", "c"]).then == Comparison(tuple(terms.items()), relation, constant)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("a = b + d", 'no variable "d"'),
        ("a / b <= 2", "not linear"),
        ("a + b", "ends where =, <= or >="),
        ("a <= b <= c", "where the end of the rule"),
        ("if a > 0 b > 0", '"then"'),
        ("a = a", "compares no variable"),
        ("__import__('os') = 1", "cannot be read"),
        ("(" * 99 + "a = 1", "nested too deeply"),
    ],
)
def test_a_rule_that_cannot_be_read_is_named(text, complaint):
    with pytest.raises(InputError, match=f"rules.r0 = .*{complaint}"):
        survey(text)


@pytest.mark.parametrize(
    ("rules", "named"),
    [
        (["a <= 7", "c = a + b", "c <= b - 1"], "r1, r2, a >= 0"),
        (["a >= 1", "b = 0", "if a > 0 then b > 0"], "r0, r1, r2"),
    ],
)
def test_a_contradiction_names_only_the_rules_in_it(rules, named):
    with pytest.raises(InputError, match=f"contradict each other: {named}\\."):
        survey(*rules)


def test_redundant_rules_and_values_forced_to_zero_are_noted():
    assert rule_notes(survey("c = a + b", "a <= 2 * b")) == ()
    assert rule_notes(survey("c = a + b", "a <= c", "a = c - b"))[0].endswith(": r1, r2.")
    assert "no value but 0 for b" in rule_notes(survey("c = a + b", "c = a"))[0]


def test_the_limits_on_size_and_method():
    with pytest.raises(InputError, match="Give 1 to 200"):
        survey(more="".join(f"v{n} = {{}}\n" for n in range(198)))
    with pytest.raises(InputError, match="301 rules"):
        survey(*["a <= b"] * 301)
    with pytest.raises(InputError, match='"paper" needs one base'):
        survey("a <= b").with_method("paper")
