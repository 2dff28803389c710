"""`evaluate`, and through it the guard on the default method's accuracy."""

import pytest

from surveymend.config import InputError
from surveymend.data.abattoirs import simulate
from surveymend.tasks import evaluate


@pytest.fixture(scope="module")
def scores():
    simulation = simulate(500, 48, seed=11, gaps=0, errors=0)
    return evaluate(simulation.returns, simulation.survey, months=18, repeats=1)


def overall(table):
    return table[table["variable"] == "all"].set_index("method")


def test_the_pooled_method_has_not_got_worse(scores):
    """The limits sit just outside today's figures on this seeded, simulated survey."""
    imputation, editing = overall(scores.imputation), overall(scores.editing).loc["pooled"]
    pooled, best_other = imputation.loc["pooled"], imputation.drop("pooled").min(numeric_only=True)
    assert pooled["log_error"] <= 0.815 * best_other["log_error"]
    assert pooled["size_error"] <= 0.79 * best_other["size_error"]
    assert 0.93 <= pooled["coverage"] <= 0.97
    assert abs(pooled["bias"]) < 0.02
    assert editing["false_alarms"] <= 0.01
    assert editing["errors_flagged"] >= 0.96
    assert editing["slips_undone"] >= 0.93
    assert editing["clean_changed"] <= 0.001


def test_little_lasting_misreporting_is_published_in_silence(scores):
    lasting = scores.lasting.query("method == 'pooled'").set_index("kind")
    assert list(lasting.index) == ["thousands", "pounds", "three in one", "running total", "copies", "zeros"]
    assert (lasting["returns"] >= 18).all() and (lasting["silent"] <= 0.12).all()
    assert (lasting.loc[["thousands", "pounds"], "log_error"] < 0.01).all()


def test_scores_are_given_by_variable_and_missing_pattern(scores):
    heads = scores.imputation.query("variable == 'heads' and method == 'paper'").set_index("missing")
    assert set(heads.index) == {"all", "heads", "heads + live_kg", "heads + carcass_kg", "whole return"}
    assert heads["cells"].sum() == 2 * heads.loc["all", "cells"]
    assert heads.loc["heads", "log_error"] < heads.loc["whole return", "log_error"]


def test_too_little_data_is_refused():
    simulation = simulate(4, 6)
    with pytest.raises(InputError, match="Score more months"):
        evaluate(simulation.returns, simulation.survey)
