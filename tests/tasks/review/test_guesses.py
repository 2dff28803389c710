import pytest

from surveymend.tasks.review.guesses import Guess


@pytest.mark.parametrize(
    ("reported", "value", "reason", "factor"),
    [
        (235, 2, "unit_slip:rescaled", 0.01),
        (2205, 1000, "pounds:rescaled", 0.45359237),
        (74_000, 74, "breaks_rule:deduced", 0.001),
        (74_000, 81, "breaks_rule:deduced", None),
        (-455, 455, "negative:sign_changed", None),
        (0, 154, "zero_for_blank:pooled", None),
    ],
)
def test_a_factor_is_advised_only_for_another_unit_of_measure(reported, value, reason, factor):
    change = value - reported
    guess = Guess("U", None, 0, "sales", reported, value, reason, False, 1e4, change, change)
    assert guess.factor == factor
