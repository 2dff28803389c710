import numpy as np
import pandas as pd
import pytest

from surveymend.config import load_survey
from surveymend.data.business import simulate
from surveymend.tasks.ingest.drafting import Roles, draft_survey


def sums_of(survey, names):
    rules = [dict(rule.then.terms) for rule in survey.written_rules() if rule.then.relation == "="]
    return np.array([[rule.get(name, 0) for name in names] for rule in rules])


def assert_drafts(file, true, folder):
    """The drafted sums are all true, and imply nearly all the true ones."""
    draft_survey([file], folder / "draft.toml", Roles())
    draft, rank = load_survey(folder / "draft.toml"), np.linalg.matrix_rank
    names = [name for name, values in pd.read_csv(file).items() if values.fillna(0).astype(bool).any()]
    found, wanted = sums_of(draft, names), sums_of(true, names)
    assert rank(np.vstack([found, wanted])) == rank(wanted)
    assert rank(found) >= 0.8 * rank(wanted)
    assert draft.frequency == true.frequency
    return draft


def test_the_simulated_accounts(tmp_path):
    simulate(200, 8)[0].to_csv(tmp_path / "returns.csv", index=False)
    draft = assert_drafts(tmp_path / "returns.csv", load_survey("business"), tmp_path)
    assert draft.rules["costs_sum"] == "costs = materials + wages + other_costs"
    assert {name for name, each in draft.variables.items() if each.negative} == {
        "operating_profit",
        "net_interest",
        "profit",
    }
    assert draft.input.blank == "missing"


@pytest.mark.parametrize("name", ["cms_hospitals", "eia861m_utilities", "fca_lenders", "scot_ae_weekly"])
def test_the_real_questionnaires(shared, tmp_path, name):
    file = shared / "questionnaires" / f"{name}.csv"
    assert_drafts(file, load_survey(file.with_suffix(".toml")), tmp_path)
