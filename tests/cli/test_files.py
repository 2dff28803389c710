import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from surveymend.cli.main import app
from surveymend.config.errors import InputError
from surveymend.config.loading import load_survey
from surveymend.data.abattoirs import simulate
from surveymend.tasks.ingest.returns import read_returns

PANELS = ["au_air_routes", "de_slaughter_laender", "gt_slaughter_municipal", "us_electricity_states"]


def run(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False).output


@pytest.fixture
def draft(tmp_path):
    def init(returns, *flags, **form):
        if isinstance(returns, pd.DataFrame):
            returns.to_csv(tmp_path / "returns.csv", index=False, **form)
            returns = tmp_path / "returns.csv"
        run("init", returns, "--out", tmp_path / "survey.toml", *flags)
        return load_survey(tmp_path / "survey.toml")

    return init


@pytest.fixture(scope="module")
def simulation():
    return simulate(series=80, months=14)


def chain(survey):
    return survey.unit, survey.group, survey.period, {name: v.per for name, v in survey.variables.items()}


def test_init_finds_the_survey_behind_simulated_returns(simulation, draft, tmp_path):
    survey = draft(simulation.returns.assign(remark="ok", entered="2025-01-15"))
    assert chain(survey) == chain(simulation.survey)
    for species, truth in simulation.truth.groupby("species", observed=True):
        lower, upper = survey.limits("live_kg", species)
        assert (truth.live_kg / truth.heads).dropna().between(lower, upper).mean() > 0.99
        assert upper / lower < 5  # so that a slip of a digit breaks them
    flags = ["--survey", tmp_path / "survey.toml", "--out", tmp_path / "cells.parquet"]
    run("impute", tmp_path / "returns.csv", *flags)
    assert (pd.read_parquet(tmp_path / "cells.parquet").status == "imputed").any()


@pytest.mark.parametrize("name", PANELS)
def test_init_finds_the_survey_behind_a_real_panel(name, shared, draft):
    path = shared / "panels" / f"{name}.csv"
    assert chain(draft(path)) == chain(load_survey(path.with_suffix(".toml")))


def test_init_on_a_spanish_export(simulation, draft):
    returns = simulation.returns
    export = pd.DataFrame(
        {
            "Año": returns.month.str[:4],
            "Mes": returns.month.str[5:],
            "Rastro": pd.factorize(returns.abattoir)[0] + 100,
            "Especie": returns.species.astype(str) + ' "ñ"',
            "Nº de cabezas": returns.heads,
            "Peso (t)": returns.live_kg / 1000,
        }
    )
    survey = draft(export, "--input", "dash=missing", sep=";", decimal=",", na_rep="-", encoding="cp1252")
    assert chain(survey)[:3] == ("Rastro", "Especie", ("Año", "Mes"))
    assert [(v.column, v.decimals) for v in survey.variables.values()] == [
        ("Nº de cabezas", 0),
        ("Peso (t)", 3),
    ]
    assert 'cattle "ñ"' in survey.bounded_groups


def test_init_on_one_row_a_variable(simulation, draft, tmp_path):
    survey = draft(simulation.returns.melt(["abattoir", "species", "month"]))
    assert chain(survey) == chain(simulation.survey)
    assert len(read_returns([tmp_path / "returns.csv"], survey).values) == len(simulation.returns)


def test_init_takes_the_columns_that_it_is_given(simulation, draft):
    flags = ["--unit", "abattoir", "--unit", "species", "--variable", "live_kg", "--variable", "heads"]
    expected = ("abattoir", "species"), None, "month", {"live_kg": None, "heads": "live_kg"}
    assert chain(draft(simulation.returns, *flags)) == expected


def test_init_leaves_the_rule_for_repeated_keys_to_the_user(simulation, draft, tmp_path):
    survey = draft(pd.concat([simulation.returns, simulation.returns[:3]]))
    assert survey.input.repeated == "error"
    assert '# repeated = "sum"' in (tmp_path / "survey.toml").read_text()


def test_init_replaces_nothing_unasked(simulation, draft, tmp_path):
    with pytest.raises(InputError, match="--period"):
        draft(simulation.returns.drop(columns="month"))
    assert not (tmp_path / "survey.toml").exists()
    draft(simulation.returns)
    with pytest.raises(InputError, match="--force"):
        draft(simulation.returns)
    with pytest.raises(InputError, match="is a file of returns"):
        run("init", tmp_path / "returns.csv", "--out", tmp_path / "returns.csv", "--force")


def test_check_describes_what_it_read(tmp_path):
    pd.DataFrame(
        {
            "abattoir": "A",
            "species": "cattle",
            "month": ["2024-01", "2024-02", "2024-04", "2024-05"],
            "heads": [10, 10, 0, np.nan],
            "live_kg": [4000, 40000, 0, 4000.5],
            "carcass_kg": [2100, 21000, 0, -1],
        }
    ).to_csv(tmp_path / "returns.csv")
    lines = [" ".join(line.split()) for line in run("check", tmp_path, "--survey", "abattoirs").splitlines()]
    assert lines == [
        "1 file: 4 returns from 1 series in 1 group, 2024-01 to 2024-05.",
        "missing zero negative out of bounds least median most",
        "heads 1 1 0 0 0 10 10",
        "live_kg 0 1 0 1 0 4000.25 40000",
        "carcass_kg 0 1 1 1 -1 1050 21000",
        "passes failures untestable",
        "bounds.live_kg 2 1 1",
        "bounds.carcass_kg 3 1 0",
        "Note: 1 month with no return at all, from 2024-03.",
        "Note: live_kg: 1 value finer than decimals = 0.",
        "No problem in the returns stops a run.",
    ]


def test_check_reads_the_register_too(tmp_path):
    survey = 'unit = "u"\nperiod = "p"\nvariables.v = {}\nproduction.register = "register.csv"'
    (tmp_path / "survey.toml").write_text(survey)
    (tmp_path / "returns.csv").write_text("u,p,v\nA,2024-01,ten\n")
    (tmp_path / "register.csv").write_text("u,opened\nA,soon\n")
    with pytest.raises(InputError, match=r'(?s)"ten" is not a number.*"soon" is not a month'):
        run("check", tmp_path / "returns.csv", "--survey", tmp_path / "survey.toml")
