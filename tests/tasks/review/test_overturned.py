import pandas as pd
import pyarrow as pa
import pytest

from surveymend.config.calendar import MONTHLY
from surveymend.tasks.review.overturned import notes_on_overturned, overturned_in
from surveymend.tasks.tables.cells import CELLS_SCHEMA

CELLS = {
    ".": (100, 100, "reported", "accepted", False),
    "_": (None, 100, "imputed", "missing:pooled", False),
    "g": (100_000, 100, "corrected", "unit_slip:rescaled", True),
    "a": (100_000, 100, "corrected", "unit_slip:rescaled", False),
    "c": (100_000, 100_000, "overridden", "confirmed", False),
    "t": (1_000, 100, "corrected", "unit_slip:rescaled", True),
    "N": (100_000, 100_000, "reported", "new_level_after_correction", True),
}
"""Kept, missing, guessed, an accepted guess, confirmed, another guess, and the return that stops a guess."""


def notes(**histories):
    """Each variable's cells, a letter for each month from 2024-01."""
    rows = [
        {"unit": "U", "period": pd.Timestamp(2024, month, 1).date(), "variable": variable}
        | dict(zip(("reported", "value", "status", "reason", "flagged"), CELLS[letter], strict=True))
        | {"risk": float(CELLS[letter][-1])}
        for variable, letters in histories.items()
        for month, letter in enumerate(letters, start=1)
    ]
    return notes_on_overturned(overturned_in(pa.Table.from_pylist(rows, CELLS_SCHEMA), MONTHLY), MONTHLY)


@pytest.mark.parametrize(
    ("history", "periods"),
    [
        ("..gggN", "2024-03 to 2024-05"),
        ("g.gggN", "2024-03 to 2024-05"),
        (".tgggN", "2024-03 to 2024-05"),
        (".gg_g_N", "2024-02 to 2024-03, 2024-05"),
        (".gcagN", "2024-02, 2024-05"),
        ("gN.g.", "2024-01"),
    ],
)
def test_exactly_the_periods_of_that_guess_are_named(history, periods):
    (note,) = notes(sales=history)
    assert f"correction of sales in {periods} was" in note


@pytest.mark.parametrize("history", ["..ggg", "..ccN", "..aaN", "gg..N", "N"])
def test_nothing_is_said_if_no_undecided_guess_has_stopped(history):
    assert notes(sales=history) == []


def test_only_the_variables_of_that_guess_are_named():
    (note,) = notes(sales=".ggN", costs=".gg.", staff="....")
    assert "correction of costs, sales in 2024-02 to 2024-03 was" in note
