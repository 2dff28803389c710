import shutil

import numpy as np
import pandas as pd
import pytest

from surveymend.config import InputError
from surveymend.tasks.review.vintage import open_vintage


@pytest.fixture
def register(simulated):
    units = sorted(set(simulated["abattoir"]))
    number = np.arange(len(units))
    return pd.DataFrame(
        {"abattoir": units, "state": np.where(number % 2, "North", "South"), "weight": 1 + number}
    )


def test_totals_are_weighted_and_broken_down_by_domain(office, register):
    office.settings('register = "register.csv"\ndomains = ["state"]')
    office.file(register, "register.csv")
    office.run("2024-12", office.returns)

    cells = office.table("cells").merge(register, left_on="unit", right_on="abattoir")
    expected = (
        (cells["value"] * cells["weight"])
        .groupby([cells[key] for key in ("state", "period", "variable")])
        .sum()
    )
    np.testing.assert_allclose(office.table("totals").query("level == 'domain'")["value"], expected)
    assert not office.run("2024-12").runs


def test_a_series_own_row_comes_before_its_units(office, register):
    unit, group = office.steady("2024-12")[["abattoir", "species"]].iloc[0]
    rows = pd.concat([register, pd.DataFrame([{"abattoir": unit, "species": group.upper(), "weight": 0.5}])])
    outcome = office.run("2024-12", office.returns, register=office.file(rows))
    with open_vintage(outcome.store) as vintage:
        design = vintage.design(vintage.run.latest)
    assert design.query("weight == 0.5")[["unit", "group"]].values.tolist() == [[unit, group]]
    assert any('not used: "state"' in note for note in outcome.notes)


@pytest.mark.parametrize(
    ("dates", "last"),
    [({"closed": "2024-02"}, "2024-02"), ({"opened": "2020-01"}, "2024-12"), ({}, "2024-07")],
)
def test_the_register_says_how_long_a_silent_unit_is_imputed(office, dates, last):
    unit, group = office.steady("2024-01")[["abattoir", "species"]].iloc[0]
    returns = office.returns.query("abattoir != @unit or month <= '2024-01'")
    office.run("2024-12", returns, register=office.file([{"unit": unit, "weight": 1, **dates}]))
    cells = office.table("cells")
    assert cells["period"][(cells["unit"] == unit) & (cells["group"] == group)].max() == pd.Timestamp(last)


def test_a_new_register_changes_only_the_open_months_also_in_a_replay(loaded, tmp_path, register):
    twin = loaded.copy(tmp_path / "twin")
    for each in (loaded, twin):
        each.run("2024-10", register=each.file(register.assign(closed="2023-12")))
    shutil.rmtree(twin.store / "cache")
    for each in (loaded, twin):
        each.run("2024-11", each.months("2024-11"), register=each.file(register))

    loaded.assert_same(loaded.table("cells"), twin.table("cells"))
    loaded.assert_same(loaded.table("totals"), loaded.table("totals", as_of=1), last="2024-06")
    assert loaded.table("months")["run"].tolist()[-6:] == [1, 2, 3, 3, 3, 3]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([{"abattoir": "A0002", "weight": 0}], 'row 2, column "weight"'),
        ([{"abattoir": "A0002", "opened": "2024-05", "closed": "2024-01"}], "before the unit opened"),
        ([{"abattoir": "A0002", "weight": 1}] * 2, "row 3.*more than once"),
        ([{"abattoir": "A0002", "species": "catle"}], 'Did you mean "cattle"'),
        ([{"abattoir": "2", "weight": 1}], "lists none of the units"),
        ([{"name": "A0002", "weight": 1}], "abattoir"),
    ],
)
def test_a_bad_register_is_refused(loaded, rows, words):
    with pytest.raises(InputError, match=words):
        loaded.run("2024-10", register=loaded.file(rows))


def test_a_domain_needs_a_register(loaded):
    loaded.settings('domains = ["state"]')
    with pytest.raises(InputError, match="needs a register"):
        loaded.run("2024-10")


@pytest.mark.parametrize("name", ["from", "To", "successor", "measure_of_size"])
def test_a_domain_may_have_the_name_of_an_optional_column(office, register, name):
    office.settings(f'register = "register.csv"\ndomains = ["{name}"]')
    office.file(register.rename(columns={"state": name}), "register.csv")
    office.run("2024-12", office.returns)
    domains = office.table("totals").query("level == 'domain'")["domain"]
    assert set(domains) == {f"{name}=North", f"{name}=South"}
