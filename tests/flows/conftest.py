import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import httpx
import pytest


def _wait_for(condition, what, seconds=180):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.1)
    return found


@contextmanager
def _background(*arguments, log, environment=None):
    with log.open("w") as output:
        command = [sys.executable, *map(str, arguments)]
        process = subprocess.Popen(command, stdout=output, stderr=output, env=environment, cwd=log.parent)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(20)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


@pytest.fixture
def wait_for():
    return _wait_for


@pytest.fixture
def background():
    """Runs `python …` for the length of a `with` block."""
    return _background


@dataclass
class Server:
    url: str
    home: Path

    @property
    def environment(self):
        return os.environ | {"PREFECT_API_URL": self.url, "PREFECT_HOME": str(self.home)}

    def list(self, kind, **filters):
        return (
            httpx.post(f"{self.url}/{kind}/filter", json=filters, trust_env=False).raise_for_status().json()
        )

    def task_states(self, flow_run, count):
        """Each task run's name and state, once `count` of them have ended."""

        def ended():
            runs = self.list("task_runs", flow_runs={"id": {"any_": [str(flow_run)]}})
            states = {run["name"]: run["state_type"] for run in runs}
            return sum(state in ("COMPLETED", "FAILED") for state in states.values()) >= count and states

        return _wait_for(ended, f"{count} task runs to end", 60)

    def everything(self):
        """All that the server has recorded, and any results that were persisted."""
        return b"".join(path.read_bytes() for path in self.home.rglob("*") if path.is_file())


@pytest.fixture(scope="session")
def _server(tmp_path_factory):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    server = Server(f"http://127.0.0.1:{port}/api", tmp_path_factory.mktemp("prefect"))
    arguments = ("server", "start", "--host", "127.0.0.1", "--port", port, "--no-ui")
    environment = server.environment | {"PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false"}

    def answers():
        assert process.poll() is None, log.read_text()
        with socket.socket() as probe:
            return not probe.connect_ex(("127.0.0.1", port))

    log = tmp_path_factory.mktemp("log") / "server.log"
    with _background("-m", "prefect", *arguments, log=log, environment=environment) as process:
        _wait_for(answers, "the Prefect server")
        yield server


@pytest.fixture
def prefect_server(_server, monkeypatch):
    """One real server on loopback for all tests, configured for this process and for its children."""
    monkeypatch.setenv("PREFECT_API_URL", _server.url)
    monkeypatch.setenv("PREFECT_HOME", str(_server.home))
    from prefect.settings import PREFECT_API_URL, PREFECT_HOME, temporary_settings

    with temporary_settings({PREFECT_API_URL: _server.url, PREFECT_HOME: _server.home}):
        yield _server
