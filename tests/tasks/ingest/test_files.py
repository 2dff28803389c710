"""Keeping track of the files that have been read."""

import os

import pandas as pd


def drop(plants, name, rows):
    path = plants.folder / "inbox" / name
    path.parent.mkdir(parents=True, exist_ok=True)
    rows.to_csv(path, index=False)
    os.utime(path, (0, len(list(path.parents[len(name.split("/")) - 1].rglob("*.csv")))))
    return path


def test_files_of_one_name_in_an_inbox_are_known_by_their_content(plants):
    plants.settings('inbox = "inbox"')
    plants.start()
    january, revised = plants.months("2025-01"), plants.changed(plants.months("2025-01")[:1], times=1.1)
    for month, rows in (("2025-01", january), ("2025-02", pd.concat([plants.months("2025-02"), revised]))):
        drop(plants, f"{month}/returns.csv", rows)
        plants.run(month)
    drop(plants, "2025-03/returns.csv", plants.months("2025-03"))
    drop(plants, "2025-03/returns (1).csv", january)
    outcome = plants.run("2025-03")
    assert plants.heads()["2025-01"] == revised["heads"].sum() + january["heads"][1:].sum()
    assert "the same as an earlier file, and not read: returns (1).csv" in " ".join(outcome.notes)


def test_a_named_copy_of_an_old_file_is_applied_and_says_what_it_undoes(plants):
    plants.start()
    january = plants.months("2025-01")
    plants.run("2025-01", january)
    plants.run("2025-01", plants.changed(january[-1:], times=1.1))
    outcome = plants.run("2025-01", january)
    assert plants.heads()["2025-01"] == january["heads"].sum()
    assert 'undoes later revisions: "P29" for 2025-01' in " ".join(outcome.notes)
    assert outcome.verdict == "Check the totals before publishing"


def test_summed_rows_give_the_same_through_the_inbox_as_by_name(plants):
    plants.settings('inbox = "inbox"', '[input]\nrepeated = "sum"')
    drop(plants, "history.csv", plants.months("2024-01", "2025-01"))
    plants.run("2025-01")
    drop(plants, "more.csv", plants.months("2025-01")[:1].assign(heads=10, live=4000))
    plants.run("2025-01")
    assert plants.heads()["2025-01"] == plants.months("2025-01")["heads"].sum() + 10
    plants.retract(2)
    assert plants.heads()["2025-01"] == plants.months("2025-01")["heads"].sum()


def test_a_revised_value_can_be_confirmed_in_the_same_words(plants):
    plants.start()
    for times in (3, 4):
        plants.run("2025-01", rows := plants.changed(plants.months("2025-01"), "P05", times))
        assert plants.decide("2025-01", "P05", "2025-01", "confirm", "review.csv").runs
        cells = plants.table("cells").query("unit == 'P05' and variable == 'heads'").iloc[-1]
        assert (cells["value"], cells["reason"]) == (rows["heads"].iloc[5], "confirmed")


def test_a_return_that_came_before_its_month_is_named_then_and_when_it_is_used(plants):
    plants.start()
    arrival = plants.run("2025-01", plants.changed(plants.months("2025-01"), "P00", month="2025-02"))
    assert '"P00" for 2025-02' in " ".join(arrival.notes)
    use = plants.run("2025-02", plants.months("2025-02")[1:])
    assert 'arrived before their month: "P00"' in " ".join(use.notes)
    assert [check.name for check in use.worst.checks if check.fails] == ["Inputs"]
