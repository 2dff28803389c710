import pyarrow as pa
import pytest

from surveymend.tasks.tables.guesses import is_guess


@pytest.mark.parametrize(
    ("status", "reason", "guessed"),
    [
        ("corrected", "unit_slip:rescaled", True),
        ("corrected", "running_total:increase", True),
        ("corrected", "several_periods:share", True),
        ("corrected", "zero_for_blank:pooled", True),
        ("corrected", "breaks_rule:deduced", True),
        ("corrected", "negative:sign_changed", True),
        ("corrected", "declared_periods:share", False),
        ("corrected", "suspect:share", False),
        ("corrected", "set_aside:pooled", False),
        ("imputed", "missing:deduced", False),
        ("reported", "accepted:increase", False),
        ("overridden", "override", False),
    ],
)
def test_a_guess_is_a_correction_that_nobody_asked_for(status, reason, guessed):
    assert is_guess(pa.table({"status": [status], "reason": [reason]})).tolist() == [guessed]
