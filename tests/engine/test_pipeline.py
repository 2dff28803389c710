"""What holds for every method, any chain of variables and any returns."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from surveymend.config import Survey
from surveymend.config.method import METHODS


def messy_survey(seed, method, series=8, months=45):
    rng = np.random.default_rng(seed)
    width = int(rng.integers(1, 9))
    variables, bounds = {}, {}
    values = np.empty((series, months, width))
    values[..., 0] = rng.lognormal(rng.uniform(0, 7, (series, 1)), 0.3, (series, months))
    for k in range(width):
        variables[f"v{k}"] = {"decimals": [None, 0, 2, -1][rng.integers(4)]}
        if k:
            parent, ratio = int(rng.integers(k)), rng.lognormal(0, 2)
            variables[f"v{k}"]["per"] = f"v{parent}"
            values[..., k] = (
                values[..., parent] * ratio * rng.lognormal(0, rng.choice([0, 0.1]), (series, months))
            )
            bounds[f"v{k}"] = [ratio * rng.choice([0, 0.8]), ratio * rng.choice([1.3, np.inf])]
    for k, variable in enumerate(variables.values()):
        if variable["decimals"] is not None:
            values[..., k] = values[..., k].round(variable["decimals"])
    damage = [1, np.nan, 0, -1, 10, 1e-3, 1e10, 1e200, 1e-200]
    chance = [0.86, 0.07, 0.02, 0.01, 0.02, 0.005, 0.005, 0.005, 0.005]
    values *= rng.choice(damage, values.shape, p=chance)
    values *= rng.choice([1, np.nan, 0, 100], (series, months, 1), p=[0.87, 0.08, 0.03, 0.02])
    values[0, :20], values[1, 15:35] = np.nan, np.nan
    edit = {
        "out_of_bounds": str(rng.choice(["clip", "impute"])),
        "incompatible": str(rng.choice(["flag", "replace"])),
    }
    definition = {"unit": "u", "period": "p", "variables": variables, "bounds": bounds, "edit": edit}
    return Survey.model_validate(definition | {"model": {"method": method, "order": 1}}), values


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=8, phases=[Phase.generate])
@given(seed=st.integers(0, 10**6))
def test_invariants_of_the_cells(engine, method, seed):
    survey, reported = messy_survey(seed, method)
    out = engine(survey, reported, history=seed % 45)
    assert out.present[~np.isnan(reported).all(axis=-1)].all()
    assert not out.present[0, :20].any()
    status, value, sent, lower, upper = (
        x[out.present] for x in (out.status, out.value, reported, out.lower, out.upper)
    )
    assert (value == sent)[status == "reported"].all()
    assert np.isnan(sent[status == "imputed"]).all()
    assert (value != sent)[status == "corrected"].all() and not np.isnan(sent[status == "corrected"]).any()
    assert (np.isnan(value) == (status == "unresolved")).all()
    assert not np.isinf(value).any() and not (value < 0).any()
    estimated = np.isin(status, ["imputed", "corrected"])
    assert ((lower <= value) & (value <= upper))[estimated].all() and np.isnan(lower[~estimated]).all()
    assert all(":" in reason for reason in out.reason[out.present][estimated])
    assert not ((out.p_value < 0) | (out.p_value > 1)).any()
    assert np.isfinite(out.risk[out.present][status != "unresolved"]).all()
    play = out.spec.step / 2
    for k, parent in out.spec.trees.links:
        low, high = survey.limits(f"v{k}", None)
        assert not (value[:, k] + play[k] < low * (value[:, parent] - play[parent]) * (1 - 1e-9)).any()
        if high < np.inf:
            assert not (value[:, k] - play[k] > high * (value[:, parent] + play[parent]) * (1 + 1e-9)).any()


@pytest.mark.parametrize("method", ["pooled", "paper", "year-ago", "ons-mean-of-ratios"])
@settings(max_examples=3, phases=[Phase.generate])
@given(seed=st.integers(0, 10**6), cut=st.integers(1, 44))
def test_shards_spans_and_later_months_change_no_bit(engine, method, seed, cut):
    survey, reported = messy_survey(seed, method, series=14)
    group = np.arange(14) % 2
    whole = engine(survey, reported, group=group).arrays
    pieces = engine(survey, reported, group=group, shards=[1, 6], spans=[cut]).arrays
    early = engine(survey, reported[1:, :20], group=group[1:]).arrays  # series 0 is not born yet
    for name, array in whole.items():
        np.testing.assert_array_equal(pieces[name], array, err_msg=name)
        np.testing.assert_array_equal(early[name], array[1:, :20], err_msg=name)


@pytest.mark.parametrize("method", ["pooled", "paper"])
def test_the_start_of_processing_does_not_change_later_months(engine, method):
    survey, reported = messy_survey(3, method)
    np.testing.assert_array_equal(
        engine(survey, reported, history=30).value[:, 30:], engine(survey, reported).value[:, 30:]
    )
