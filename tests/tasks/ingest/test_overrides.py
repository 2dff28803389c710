import pandas as pd
import pytest

from surveymend.config import InputError


def decision(one_return, **columns):
    unit, group, period = one_return[["abattoir", "species", "month"]].iloc[0]
    row = {"unit": unit, "group": group, "period": period, "variable": "heads", "action": "", "new_value": ""}
    return row | {"who": "AB", "why": "rang the unit"} | columns


def test_a_set_value_is_published_persists_and_is_in_the_audit_trail(loaded):
    target = loaded.steady("2024-10")
    heads = target["heads"].item()
    file = loaded.file([decision(target, new_value=heads + 1)], "overrides.csv")
    loaded.run("2024-10", overrides=[file])
    assert not loaded.run("2024-10", overrides=[file]).runs
    file.unlink()
    late = loaded.steady("2024-09").assign(carcass_kg=None)
    assert 657 in loaded.run("2024-11", loaded.months("2024-11"), late).runs[0].periods  # 2024-10

    cell = loaded.cells_of(target).loc["heads"]
    assert (cell["reported"], cell["value"], cell["status"]) == (heads, heads + 1, "overridden")
    trail = loaded.table("overrides")[["action", "who", "why", "file", "run", "state"]]
    assert trail.values.tolist() == [["set", "AB", "rang the unit", "overrides.csv", 2, "used"]]


def test_an_override_that_breaks_a_bound_is_kept_and_flagged(loaded):
    target = loaded.steady("2024-10")
    rows = [decision(target, new_value=500), decision(target, variable="live_kg", new_value=7)]
    outcome = loaded.run("2024-10", overrides=[loaded.file(rows)])
    cell = loaded.cells_of(target).loc["live_kg"]
    assert (cell["value"], cell["reason"]) == (7, "override_breaks_bound")
    assert outcome.counts.flagged >= 2


def test_a_confirmation_keeps_a_value_until_the_return_is_revised(loaded):
    odd = loaded.steady("2024-10").assign(carcass_kg=5)
    loaded.run("2024-10", odd)
    assert loaded.cells_of(odd).loc["carcass_kg", "status"] == "corrected"
    loaded.settings('overrides = "standing.csv"')
    loaded.file([decision(odd, variable="", action="Confirm")], "standing.csv")
    loaded.run("2024-10")
    assert loaded.cells_of(odd).loc["carcass_kg", ["value", "status"]].tolist() == [5, "overridden"]

    outcome = loaded.run("2024-10", odd.assign(carcass_kg=6))
    assert loaded.cells_of(odd).loc["carcass_kg", "status"] != "overridden"
    assert any("confirmation ends" in note for note in outcome.notes)


def test_only_a_withdrawal_ends_an_override(loaded):
    target = loaded.steady("2024-10")
    loaded.settings('overrides = "standing.csv"')
    loaded.file([decision(target, new_value=9)], "standing.csv")
    loaded.run("2024-10")
    loaded.file([decision(target)], "standing.csv")
    assert any("stay in force: 1" in note for note in loaded.run("2024-10").notes)
    loaded.file([decision(target, action="withdraw")], "standing.csv")
    loaded.run("2024-10")
    loaded.assert_same(loaded.table("cells"), loaded.table("cells", as_of=1))


def test_a_standing_file_does_not_undo_a_later_decision(loaded):
    target = loaded.steady("2024-10")
    loaded.settings('overrides = "standing.csv"')
    loaded.file([decision(target, new_value=9)], "standing.csv")
    loaded.run("2024-10", overrides=[loaded.file([decision(target, new_value=11)])])
    assert not loaded.run("2024-10").runs
    assert loaded.cells_of(target).loc["heads", "value"] == 11


def test_an_override_for_a_frozen_month_waits(loaded):
    target = loaded.steady("2024-05")
    outcome = loaded.run("2024-10", overrides=[loaded.file([decision(target, new_value=9)])])
    assert any(note.startswith("Overrides for frozen months") for note in outcome.notes)
    assert loaded.cells_of(target).loc["heads", "value"] != 9
    loaded.run("2024-10", reopen="2024-05")
    assert loaded.cells_of(target).loc["heads", "value"] == 9


def test_a_workbook_with_awkward_names_extra_columns_and_untouched_rows(office):
    awkward = ["<b>x</b>", "=1+1", 'O\'Neil; "Hnos."', "007"]
    names = dict(zip(office.months("2024-12")["abattoir"].unique(), awkward, strict=False))
    returns = office.returns.replace({"abattoir": names})
    chosen = returns[returns["abattoir"].isin(names.values()) & (returns["month"] == "2024-12")]
    rows = [decision(chosen.iloc[[k]], new_value=k + 1, rank=k) for k in range(len(chosen))]
    rows.append(decision(chosen, variable="live_kg", who="", why=""))
    with pd.ExcelWriter(
        office.folder / "list.xlsx",
        engine="xlsxwriter",
        engine_kwargs={"options": {"strings_to_formulas": False}},
    ) as book:
        pd.DataFrame(rows).to_excel(book, index=False, startrow=2)
    office.run("2024-12", returns, overrides=[office.folder / "list.xlsx"])
    assert set(office.table("cells").query("status == 'overridden'")["unit"]) == set(awkward)


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"new_value": 9, "unit": "A00O1"}, "never sent a return. Did you mean"),
        ({"new_value": 9, "group": "catle"}, 'Did you mean "cattle"'),
        ({"new_value": 9, "variable": "head"}, 'Did you mean "heads"'),
        ({"new_value": 9, "variable": ""}, "is not a variable"),
        ({"new_value": 9, "who": ""}, 'column "who"'),
        ({"new_value": "nine"}, "nine"),
        ({"action": "confrim"}, 'Did you mean "confirm"'),
        ({"action": "set"}, "needs a number"),
        ({"action": "confirm", "period": "2024-12"}, "no heads was reported for 2024-12"),
        ({"action": "confirm", "new_value": 0.5}, "the return says"),
        ({"action": "confirm", "reported": 0.5}, "the return says"),
    ],
)
def test_a_bad_row_is_named_and_nothing_is_written(loaded, columns, words):
    before, file = loaded.checksums(), loaded.file([decision(loaded.steady("2024-10"), **columns)], "bad.csv")
    with pytest.raises(InputError, match=r"bad\.csv, row 2") as raised:
        loaded.run("2024-10", overrides=[file])
    assert words in str(raised.value)
    assert loaded.checksums() == before


def test_two_rows_for_one_cell_are_refused(loaded):
    rows = [decision(loaded.steady("2024-10"), new_value=value) for value in (1, 2)]
    with pytest.raises(InputError, match=r"row 3.*two rows"):
        loaded.run("2024-10", overrides=[loaded.file(rows)])
