import duckdb
import pandas as pd
import pytest
from typer.testing import CliRunner

from surveymend.cli.main import app
from surveymend.config.loading import survey_text
from surveymend.data.abattoirs import simulate
from surveymend.flows.stages import run_directly
from surveymend.tasks.ingest.request import Request

pytestmark = pytest.mark.slow

SECRET = "Undisclosed"


def test_the_flow_fans_out_and_tells_prefect_of_no_unit(prefect_server, tmp_path, monkeypatch, capsys):
    from surveymend.flows.benchmark import benchmark
    from surveymend.flows.runtime import drain

    monkeypatch.chdir(tmp_path)
    returns = simulate(20, 14, seed=1).returns.assign(abattoir=lambda rows: SECRET + rows["abattoir"])
    returns.to_csv("returns.csv", index=False)
    (tmp_path / "survey.toml").write_text(
        f"{survey_text('abattoirs')}\n[production]\nshard_size = 10", "utf-8"
    )
    run_directly(Request("survey.toml", "store", "2024-12", ["returns.csv"]))
    census = returns[["abattoir", "species"]].drop_duplicates().assign(year=2024, heads=1200)
    census.to_csv("census.csv", index=False)

    said = (
        CliRunner()
        .invoke(app, ["benchmark", "census.csv", "--store", "store"], catch_exceptions=False)
        .output
    )
    assert "Applied" in said
    assert SECRET in said
    with duckdb.connect("store/survey.duckdb", read_only=True) as database:
        query = "SELECT sum(value) FROM benchmarked WHERE reason = 'benchmarked' GROUP BY unit, \"group\""
        totals = [total for (total,) in database.sql(query).fetchall()]
    assert len(totals) > 10
    assert totals == pytest.approx([1200] * len(totals))
    (flow_run,) = prefect_server.list("flow_runs", flows={"name": {"any_": ["benchmark"]}})
    states = prefect_server.task_states(flow_run["id"], 4)
    assert {"benchmark-0", "benchmark-1"} < set(states)
    assert set(states.values()) == {"COMPLETED"}

    benchmark("store", "census.csv", conversion="mean")  # as a deployment calls it
    drain(wait_for_states=True)
    assert "Applied" in capsys.readouterr().out
    CliRunner().invoke(app, "export --store store --table benchmarks --out b.csv", catch_exceptions=False)
    assert pd.read_csv("b.csv")["settings"].str.contains("conversion=mean").all()
    assert SECRET.encode() not in prefect_server.everything()
