import numpy as np
import pytest

from surveymend.engine.totals.corrections import needing_a_decision


@pytest.mark.parametrize(
    ("changes", "needed"),
    [
        ([-99], [False]),
        ([-100], [True]),  # 1% of the corrected total, and less of the reported one
        ([99.5], [True]),  # the other way round
        ([30, 40, 50], [False, False, True]),
        ([60, -60], [False, False]),
        ([500, -500], [True, True]),
        ([10_000], [True]),
    ],
)
def test_the_corrections_that_move_a_total_of_10000_by_one_per_cent(changes, needed):
    count = len(changes)
    found = needing_a_decision(np.array(changes, float), np.full(count, 1e4), np.zeros(count, int))
    assert found.tolist() == needed


def test_corrections_of_different_totals_do_not_add_up():
    assert not needing_a_decision(np.array([60.0, 60.0]), np.full(2, 1e4), np.arange(2)).any()
