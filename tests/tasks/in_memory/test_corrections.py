"""What `impute` and `init` say of the corrections."""

import re

import pandas as pd
import pytest

from surveymend.tasks import impute
from surveymend.tasks.in_memory import trial
from surveymend.tasks.ingest.drafting import Roles


@pytest.fixture
def returns(plants):
    """With two slips that keep the bounds."""
    slips = [
        plants.changed(plants.months("2024-06"), "P00", 1000),
        plants.changed(plants.months("2024-09"), "P29", 1000),
    ]
    return pd.concat([plants.returns, *slips]).drop_duplicates(["unit", "month"], keep="last")


@pytest.mark.parametrize("shards", ["", "shard_size = 7"])
def test_impute_gives_the_weighted_totals_with_and_without_the_corrections(plants, returns, shards):
    register = plants.file(pd.DataFrame({"unit": returns["unit"].unique(), "weight": 2}))
    plants.settings(f'register = "{register.name}"\n{shards}')
    overall, _, largest, second = impute(returns, plants.survey).attrs["corrections"]
    assert overall.startswith(
        "Corrections changed 2 returns. Together they moved a total by 1% or more in 2 months"
    )
    variable = re.search(r"the most was (\w+) in 2024-06", overall)[1]
    sent = returns.query("month == '2024-06'")[variable].sum()
    assert f"from {2 * sent:,.0f} to {2 * plants.months('2024-06')[variable].sum():,.0f}" in overall
    assert '"P00" in 2024-06' in largest
    assert '"P29" in 2024-09' in second


def test_impute_says_so_if_it_corrected_nothing(plants):
    said = impute(plants.returns, plants.survey).attrs["corrections"]
    assert said == ["Corrections changed no return, and moved no total."]


def test_impute_names_an_overturned_guess_and_its_advice_puts_it_right(plants):
    returns = pd.concat(
        [plants.months("2022-01", "2024-12"), plants.changed(plants.months("2025-01", "2025-12"), "P03", 0.1)]
    )
    cells = impute(returns, plants.survey)
    (note,) = (note for note in cells.attrs["notes"] if note.startswith('"P03" is no longer corrected'))
    assert "heads, live in 2025-01" in note
    rows = cells.query("status == 'corrected'")[["unit", "period", "variable"]]
    file = plants.file(rows.assign(action="confirm", who="MG", why="real"))
    plants.settings(f'overrides = "{file.name}"')
    cells = impute(returns, plants.survey)
    assert cells["value"].equals(cells["reported"])


def test_init_counts_the_returns_that_impute_then_changes(plants, returns):
    draft = plants.folder / "draft.toml"
    summary, _ = trial.draft_and_try([plants.file(returns)], draft, Roles())
    changed = impute(returns, draft).query("status == 'corrected'").drop_duplicates(["unit", "period"])
    assert len(changed) >= 2
    assert f"the edits would change {len(changed)} returns" in summary
    assert "sample" not in summary


def test_init_says_when_it_counts_on_a_sample(plants, returns, monkeypatch):
    monkeypatch.setattr(trial, "_MOST_CELLS", 10 * 48 * 2)
    summary, _ = trial.draft_and_try([plants.file(returns)], plants.folder / "draft.toml", Roles())
    assert "in a random sample of 10 of the series, with 480 returns" in summary


def test_init_says_which_of_two_rows_with_one_key_it_counted(plants, returns):
    twice = plants.file(pd.concat([returns, plants.months("2024-06")[:1]]))
    summary, _ = trial.draft_and_try([twice], plants.folder / "draft.toml", Roles(("unit",)))
    assert 'with repeated = "last", the edits would change 1 return ' in summary
