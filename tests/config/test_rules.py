from itertools import combinations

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


def test_the_limits_on_size():
    with pytest.raises(InputError, match="Give 1 to 200"):
        survey(more="".join(f"v{n} = {{}}\n" for n in range(198)))
    with pytest.raises(InputError, match="301 rules"):
        survey(*["a <= b"] * 301)


WHOLE = "n = { decimals = 0 }\nm = { decimals = 0 }\nk = { decimals = -3 }\n"


@pytest.mark.parametrize("unit", [1e-12, 1e-7, 1, 1e16])
def test_the_check_is_the_same_in_any_unit(unit):
    assert rule_notes(survey(f"a > {2 * unit}", f"a < {3 * unit}", "b > a")) == ()
    assert rule_notes(survey(f"b = a * {unit}", "b > 0")) == ()
    assert rule_notes(survey(f"b = a * {unit}", "b > 5", "c <= a", "c >= 1e-30")) == ()
    for rules in ([f"a >= {3 * unit}", f"a <= {2 * unit}"], [f"a > {unit}", f"a <= {unit}"]):
        with pytest.raises(InputError, match=r"contradict each other: r0, r1\."):
            survey(*rules, "b >= a + 1e16")


@pytest.mark.parametrize(
    ("rules", "variables"),
    [
        (["n > 0", "n < 1"], "n"),
        (["k > 1000", "k < 2000"], "k"),
        (["n > m", "n < m + 1"], "m, n"),
        (["n > a", "a > 4", "n < 5"], "n"),
        (["n > 2", "if n >= 3 then n < 3"], "n"),
        (["3 * n > 2 * m + 1", "3 * n < m + 3"], "m, n"),
    ],
)
def test_rules_that_no_rounded_values_keep_are_refused(rules, variables):
    names = ", ".join(f"r{number}" for number in range(len(rules)))
    with pytest.raises(InputError, match=f"decimals given for {variables} can keep these: {names}"):
        survey(*rules, more=WHOLE)
    survey(*rules, more="n = {}\nm = {}\nk = {}\n")


def test_a_conversion_to_billions_is_no_contradiction():
    variables = "sales = { decimals = 0 }\nbillions = { decimals = 3 }\n"
    assert rule_notes(survey("billions = sales / 1e9", more=variables)) == ()
    assert rule_notes(survey("billions = sales / 1e9", "billions > 0", more=variables)) == ()


def test_a_rule_that_holds_within_rounding_is_accepted_with_a_note():
    (note,) = rule_notes(survey("2 * n = 2 * m + 1", more=WHOLE))
    assert "only to within rounding" in note and note.endswith(": r0. Check them.")
    (note,) = rule_notes(survey("n > 0", "n <= 0.6", more=WHOLE))
    assert "only to within rounding" in note and note.endswith(": r0, r1. Check them.")
    assert rule_notes(survey("k = n", "m = 0.37 * n", "k > 0", more=WHOLE)) == ()
    assert "no value but 0 for n" in rule_notes(survey("n < 1", more=WHOLE))[0]


def crowded(guests, rooms):
    """Each guest needs a room, and no two may share one."""
    variables = "".join(f"g{guest}r{room} = {{}}\n" for guest in range(guests) for room in range(rooms))
    rules = [" + ".join(f"g{guest}r{room}" for room in range(rooms)) + " >= 1" for guest in range(guests)]
    for one, other in combinations(range(guests), 2):
        rules += [f"if g{one}r{room} > 0 then g{other}r{room} <= 0" for room in range(rooms)]
    return rules, variables


def test_a_check_that_gives_up_says_so_and_still_judges_the_other_rules():
    rules, variables = crowded(3, 2)
    with pytest.raises(InputError, match="contradict each other"):
        survey(*rules, more=variables)
    rules, variables = crowded(7, 6)
    gave_up, zero = rule_notes(survey(*rules, "a <= 0", more=variables))
    assert "gave up on r0, r1, r2, r3, r4 and 128 more" in gave_up and "but 0 for a" in zero
    with pytest.raises(InputError, match=r"contradict each other: r133, r134\."):
        survey(*rules, "a >= 2", "a <= 1", more=variables)


def test_a_search_for_redundant_rules_that_gives_up_says_so():
    rules, variables = crowded(7, 6)
    rules[0] = "a + " + rules[0]
    (note,) = rule_notes(survey(*rules, more=variables))
    assert "force to zero, gave up on r0" in note
