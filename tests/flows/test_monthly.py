"""The production commands through Prefect. They share a file so that they share one server."""

import errno
import json
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path

import pandas as pd
import psutil
import pytest
from typer.testing import CliRunner

from surveymend.cli.main import app
from surveymend.config import SurveymendError
from surveymend.config.loading import survey_text
from surveymend.data.abattoirs import simulate
from surveymend.engine import pipeline
from surveymend.flows.stages import run_directly
from surveymend.tasks import impute, screen_and_impute
from surveymend.tasks.ingest.request import Request
from surveymend.tasks.store import Store
from surveymend.tasks.store.views import connect

pytestmark = pytest.mark.slow

SECRET = "Confidential"
RETURNS = simulate(48, 18, seed=5).returns.assign(abattoir=lambda rows: SECRET + rows["abattoir"])
COMMAND = [sys.executable, "-c", "from surveymend.cli.main import main; main()"]
RUN = ["run", "december.csv", "--survey", "survey.toml", "--store", "store", "--period", "2024-12"]
STAGES = {"ingest", "edit", "fit", "combine fits", "screen and impute", "publish", "report"}
TASKS = 6 + 5 * 2  # with two shards


def settings(production):
    Path("survey.toml").write_text(f"{survey_text('abattoirs')}\n[production]\n{production}", "utf-8")


@pytest.fixture(scope="module")
def _november(tmp_path_factory):
    folder = tmp_path_factory.mktemp("november")
    RETURNS.query("month < '2024-12'").to_csv(folder / "history.csv", index=False)
    RETURNS.query("month == '2024-12'").to_csv(folder / "december.csv", index=False)
    run_directly(Request("abattoirs", folder / "store", "2024-11", [folder / "history.csv"]))
    return folder


@pytest.fixture(autouse=True)
def office(_november, tmp_path, monkeypatch):
    """The working directory, with a store that has published November."""
    monkeypatch.chdir(shutil.copytree(_november, tmp_path / "office"))
    settings("shard_size = 30")


def invoke(*arguments):
    return CliRunner().invoke(app, arguments, catch_exceptions=False).output


def assert_equals_impute(start="2024-11"):
    keys = ["unit", "group", "period", "variable"]
    with connect(Store.open("store")) as connection:
        cells = connection.sql("FROM cells").to_arrow_table().to_pandas(date_as_object=False)
    tables = (
        t.sort_values(keys, ignore_index=True) for t in (cells, impute(RETURNS, "abattoirs", start=start))
    )
    pd.testing.assert_frame_equal(*tables, rtol=1e-7, atol=0)


def assert_all_completed(server, count=TASKS):
    states = server.task_states(Store.open("store").run().flow_run, count)
    assert {name.split("-")[0] for name in states} == STAGES
    assert list(states.values()) == ["COMPLETED"] * count


def last_flow_run(server):
    return server.list("flow_runs", sort="START_TIME_DESC", flow_runs={"start_time": {"is_null_": False}})[0]


def test_a_run_shows_its_stages_and_leaves_a_summary_without_microdata(prefect_server):
    output = invoke(*RUN)
    assert "Run 2 published 2024-12." in output
    assert_equals_impute()
    assert_all_completed(prefect_server)
    run = Store.open("store").run()
    (artifact,) = prefect_server.list("artifacts", flow_runs={"id": {"any_": [run.flow_run]}})
    imputed = next(line.split()[0] for line in output.splitlines() if "imputed, as" in line)
    assert f"| imputed | {imputed} |" in artifact["data"]
    assert next(line for line in output.splitlines() if line.startswith("Verdict")) in artifact["data"]
    with connect(Store.open("store")) as connection:
        checks = connection.sql("FROM checks WHERE period = '2024-12-01'").fetchall()
    assert checks
    assert all(
        f"| {name} | {outcome} | {finding} |" in artifact["data"]
        for _, _, name, outcome, finding, _ in checks
    )
    assert SECRET.encode() not in prefect_server.everything()
    assert SECRET in Store.open("store").report_path(run).read_text("utf-8")
    assert {"edit", "fit", "impute"} <= run.seconds.keys()

    assert "Nothing changed" in invoke(*RUN)
    assert "computed 2024-12" in invoke("runs", "--store", "store").splitlines()[1]
    Path("store/survey.duckdb").unlink()
    invoke("rebuild", "--store", "store")
    assert Path("store/survey.duckdb").is_file()


def test_a_flow_runs_from_its_own_parameters_under_a_command_too(prefect_server):
    from surveymend.flows.monthly import run
    from surveymend.flows.terminal import attended

    shutil.copytree("store", "other")
    with attended(lambda *progress: None):
        summary = run("survey.toml", "other", "2024-12", ["december.csv"])
    assert summary.headline == "Run 2 published 2024-12."
    assert [len(Store.open(store).runs()) for store in ("store", "other")] == [1, 2]


def test_a_month_that_is_not_ready_fails_the_flow_if_asked_to_and_can_be_retracted(prefect_server):
    settings("require_ready = true")
    december = pd.read_csv("december.csv")
    december[["heads", "live_kg", "carcass_kg"]] *= 2
    december.to_csv("december.csv", index=False)
    assert "Nothing was written" in CliRunner().invoke(app, [*RUN, "--dry-run"]).output
    failed = CliRunner().invoke(app, RUN)
    assert "Movement: Totals that are out of line" in failed.output
    assert "2024-12 is not ready" in str(failed.exception)
    assert last_flow_run(prefect_server)["state_type"] == "FAILED"

    assert "withdrew 2024-12" in invoke("retract", *RUN[2:6], "--run", "2", "--who", "MG", "--why", "doubled")
    assert last_flow_run(prefect_server)["state_type"] == "COMPLETED"
    assert SECRET.encode() not in prefect_server.everything()


def test_a_backfill_in_worker_processes_shows_its_progress(prefect_server, monkeypatch):
    monkeypatch.setattr("surveymend.tasks.ingest.job._LARGE", 0)
    shutil.rmtree("store")
    invoke("backfill", "*.csv", *RUN[2:6], "--from", "2023-10", "--to", "2024-12", "--workers", "2")
    assert_equals_impute("2023-10")
    artifacts = prefect_server.list(
        "artifacts", flow_runs={"id": {"any_": [Store.open("store").run().flow_run]}}
    )
    assert [artifact["data"] for artifact in artifacts if artifact["type"] == "progress"] == [100]


def test_a_failing_task_publishes_nothing_and_tells_prefect_no_microdata(prefect_server, monkeypatch):
    def fail(*arguments):
        raise ValueError(f"cannot fit {RETURNS['abattoir'][0]}")

    with monkeypatch.context() as patch, pytest.raises(ValueError, match=SECRET):
        patch.setattr(pipeline, "fit", fail)
        invoke(*RUN)
    failed = last_flow_run(prefect_server)
    assert failed["state_type"] == "FAILED"
    states = prefect_server.task_states(failed["id"], 4)
    assert {name[:3] for name, state in states.items() if state == "FAILED"} == {"fit"}
    assert SECRET.encode() not in prefect_server.everything()
    assert len(Store.open("store").runs()) == 1

    invoke(*RUN)
    assert_equals_impute()


def test_an_io_error_is_retried(prefect_server, monkeypatch):
    faults, write = [OSError(errno.EIO, "Input/output error")], screen_and_impute.write_parquet

    def write_but_fail_once(path, row_groups):
        write(path, row_groups)
        if faults:
            raise faults.pop()

    monkeypatch.setattr(screen_and_impute, "write_parquet", write_but_fail_once)
    invoke(*RUN, "--workers", "1")
    assert not faults
    assert_equals_impute()


def test_the_gate_fails_the_flow_and_says_why(prefect_server):
    RETURNS.query("month == '2024-12'").head(20).to_csv("december.csv", index=False)
    with pytest.raises(SurveymendError, match="gate is closed"):
        invoke(*RUN)
    assert "gate is closed" in last_flow_run(prefect_server)["state"]["message"]


def test_the_served_deployment_takes_its_month_from_the_scheduled_time(prefect_server, background, wait_for):
    from prefect.deployments import run_deployment

    Path("inbox").mkdir()
    Path("december.csv").rename("inbox/december.csv")
    arguments = (
        "serve",
        *RUN[2:6],
        "--inbox",
        "inbox",
        "--cron",
        "30 0 1 * *",
        "--timezone",
        "Europe/Madrid",
    )
    log, environment = Path("serve.log").absolute(), os.environ | {"PREFECT_RUNNER_POLL_FREQUENCY": "1"}
    with background(*COMMAND[1:], *arguments, log=log, environment=environment):
        (deployment,) = wait_for(lambda: prefect_server.list("deployments"), "the deployment", 60)
        # Long overdue. It was January in Madrid by then, so the month to run is December.
        due = datetime(2024, 12, 31, 23, 30, tzinfo=UTC)
        flow_run = run_deployment("run/monthly", scheduled_time=due, timeout=120, poll_interval=0.3)
        assert flow_run.state.is_completed(), log.read_text()
        assert_all_completed(prefect_server)

    schedule = deployment["schedules"][0]["schedule"]
    assert (schedule["cron"], schedule["timezone"]) == ("30 0 1 * *", "Europe/Madrid")
    assert_equals_impute()
    assert SECRET.encode() not in prefect_server.everything()


def test_a_deployments_bad_input_is_explained_only_on_its_own_machine(prefect_server, capsys):
    from surveymend.flows.monthly import run

    pd.concat([RETURNS.tail(1)] * 2).to_csv("december.csv", index=False)
    state = run("survey.toml", "store", "2024-12", ["december.csv"], return_state=True)
    assert "The input was refused" in state.message
    assert SECRET in capsys.readouterr().err
    assert SECRET.encode() not in prefect_server.everything()


# Has a worker killed when it is about to finish its first shard of cells.
SABOTAGE = """
import os, signal, sys

def watch(event, details):
    if event == "os.rename" and "/cells/" in str(details[1]):
        os.kill(os.getpid(), signal.SIGKILL)

sys.addaudithook(watch)
"""


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_dask_cluster_gives_the_same_values_though_a_worker_is_killed(prefect_server, background, wait_for):
    distributed = pytest.importorskip("distributed", reason="the dask extra is not installed")
    here, local = Path.cwd(), ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    (here / "sabotage.py").write_text(SABOTAGE)
    joining = (*local, "--scheduler-file", here / "scheduler.json")
    with ExitStack() as cluster:
        cluster.enter_context(
            background("-m", "dask", "scheduler", "--port", 0, *joining, log=here / "scheduler.log")
        )
        worker = ("-m", "dask", "worker", *joining, "--nthreads", 1, "--no-nanny")
        survivor = cluster.enter_context(background(*worker, log=here / "survivor.log"))
        victim = cluster.enter_context(
            background(*worker, "--preload", "sabotage.py", log=here / "victim.log")
        )
        with distributed.Client(scheduler_file="scheduler.json", set_as_default=False, timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
        address = json.loads(Path("scheduler.json").read_text())["address"]
        settings(f'shard_size = 15\ndask = "{address}"')
        invoke(*RUN)
        assert (victim.poll(), survivor.poll()) == (-signal.SIGKILL, None)
        assert_all_completed(prefect_server, 6 + 5 * 4)
        with distributed.Client(address, set_as_default=False) as client:
            # With no Prefect there, nothing of its context, and so no secret, can have been unpacked.
            assert list(client.run(eval, "'prefect' in __import__('sys').modules").values()) == [False]
    assert_equals_impute()


@contextmanager
def without_a_server(home, *arguments):
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
    environment |= {"PREFECT_HOME": str(home), "PYTHONUNBUFFERED": "1"}
    environment |= {"PREFECT_SERVER_API_AUTH_STRING": "meant for:another server"}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*COMMAND, *arguments], env=environment, **pipes) as process:
        yield process


def test_bad_input_exits_2_before_any_server_is_started(tmp_path):
    RETURNS.drop(columns="heads").to_csv("december.csv", index=False)
    shutil.rmtree("store")
    with without_a_server(tmp_path / "home", *RUN) as process:
        _, errors = process.communicate()
    assert (process.returncode, "heads" in errors, "Traceback" in errors) == (2, True, False)
    assert not Path("store").exists()
    assert not list(tmp_path.glob("home/*"))  # merely importing Prefect may make the empty folder


def test_a_temporary_server_ends_with_a_killed_run_and_records_all_of_the_next(tmp_path, wait_for):
    (tmp_path / "home").mkdir()  # as a server leaves it that is killed while it makes its database
    (tmp_path / "home" / "prefect.db").write_text("half made")
    (tmp_path / "home" / "surveymend.unfinished").touch()
    with without_a_server(tmp_path / "home", *RUN) as process:
        next(line for line in process.stdout if line.startswith("Editing"))
        (server,) = psutil.Process(process.pid).children()
        process.kill()
    wait_for(
        lambda: not server.is_running() or server.status() == psutil.STATUS_ZOMBIE, "the server to end", 60
    )

    with without_a_server(tmp_path / "home", *RUN) as process:
        output, errors = process.communicate()
    assert (process.returncode, errors) == (0, "")
    assert "Run 2 published 2024-12." in output
    assert_equals_impute()
    with closing(sqlite3.connect(tmp_path / "home" / "prefect.db")) as records:
        query = "SELECT state_type FROM task_run WHERE flow_run_id = ?"
        states = records.execute(query, [Store.open("store").run().flow_run]).fetchall()
    assert states == [("COMPLETED",)] * TASKS
