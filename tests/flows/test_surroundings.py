"""Where the flows meet their scheduler, their server, their cluster, their terminal and Windows."""

import io
import subprocess
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml
from prefect.settings import PREFECT_API_URL, temporary_settings

from surveymend.config import InputError, SurveymendError
from surveymend.flows import server
from surveymend.flows.serving import next_runs
from surveymend.flows.session import check_server
from surveymend.flows.terminal import telling_the_operator
from surveymend.tasks.work import processes


def test_no_deployment_has_a_slot_that_a_stopped_machine_would_keep():
    deployments = yaml.safe_load((Path(__file__).parents[2] / "prefect.yaml").read_text())["deployments"]
    assert deployments and not any("concurrency_limit" in deployment for deployment in deployments)


@pytest.mark.parametrize("cron", ["0 0 6 5 * *", "0 6 LW * *"])
def test_a_schedule_that_prefect_reads_otherwise_is_refused(cron):
    with pytest.raises(InputError, match="Give five plain fields"):
        next_runs(cron, "UTC")


@pytest.mark.parametrize(
    ("cron", "form", "expected"),
    [
        ("0 6 15 * *", "%d %H", "15 06"),
        ("30 7 * * 4", "%w %H:%M", "4 07:30"),
        ("0 6 15 6 *", "%m-%d", "06-15"),
    ],
)
def test_the_next_runs_are_in_the_schedules_zone(cron, form, expected):
    assert [time.strftime(form) for time in next_runs(cron, "Europe/Madrid")] == [expected] * 3


class WantsALogin(BaseHTTPRequestHandler):
    """As Prefect's server does: it asks for none on its health check."""

    def do_GET(self):
        self.send_response(200 if self.path.endswith("/health") else 401)
        self.send_header("Content-Length", "2")
        self.end_headers()
        self.wfile.write(b"{}")

    def do_POST(self):
        self.rfile.read(int(self.headers["Content-Length"]))
        self.do_GET()


def test_a_server_that_wants_a_login_is_explained(monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), WantsALogin) as mock:
        threading.Thread(target=mock.serve_forever, daemon=True).start()
        with (
            temporary_settings({PREFECT_API_URL: f"http://127.0.0.1:{mock.server_port}/api"}),
            pytest.raises(SurveymendError, match="Set PREFECT_API_AUTH_STRING"),
        ):
            check_server()
        mock.shutdown()


def test_a_name_that_the_output_cannot_hold_does_not_fail_the_run(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(written := io.BytesIO(), "cp1252"))
    summary = SimpleNamespace(lines=lambda: ["Łódź"])
    assert telling_the_operator(lambda show: summary) is summary
    assert written.getvalue().strip() == rb"\u0141\xf3d\u017a"


@pytest.mark.slow
def test_a_run_whose_dask_workers_have_all_gone_fails_after_the_set_time():
    distributed = pytest.importorskip("distributed", reason="the dask extra is not installed")
    from surveymend.flows.cluster import cluster_at

    quiet = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    quiet |= {"host": "127.0.0.1", "protocol": "tcp", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=1, processes=False, **quiet) as local,
        cluster_at(local.scheduler_address, 1, patience=1) as cluster,
    ):
        cluster.run(time.sleep, 2.5)  # a long task is no silence
        with pytest.raises(FileNotFoundError):
            cluster.run(open, "absent/file")
        local.scale(0)
        while local.scheduler.workers:
            time.sleep(0.05)
        with pytest.raises(SurveymendError, match="has had no worker for 1 seconds"):
            cluster.run(time.sleep, 0)


def test_on_windows_the_server_has_a_process_group_and_a_pool_has_at_most_61_processes(monkeypatch):
    started, windows = [], SimpleNamespace(platform="win32", executable="python")
    monkeypatch.setattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0x200, raising=False)
    monkeypatch.setattr(subprocess, "Popen", lambda command, **options: started.append(options))
    monkeypatch.setattr(server, "sys", windows)
    server.TemporaryServer()
    assert (started[0]["creationflags"], started[0]["start_new_session"]) == (0x200, False)

    monkeypatch.setattr(processes, "sys", windows)
    pool = SimpleNamespace(submit=lambda work: None)
    monkeypatch.setattr(processes, "ProcessPoolExecutor", lambda count, *_: started.append(count) or pool)
    processes.ProcessPool(96)
    assert started[1] == 61
