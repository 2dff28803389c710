"""Running a flow from the command line: a server, a quiet terminal, and an exit with everything recorded."""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from urllib.parse import urlsplit

from ..config.errors import SurveymendError
from .server import TemporaryServer


@contextmanager
def server_on_standby() -> Iterator[TemporaryServer | None]:
    """A temporary server that loads while the input is read, in case `prefect_session` wants one."""
    server = None if os.environ.get("PREFECT_API_URL") else TemporaryServer()
    try:
        yield server
    finally:
        if server:
            server.stop()


@contextmanager
def prefect_session(say: Callable[[str], None], standby: TemporaryServer | None = None) -> Iterator[None]:
    """Use the configured server, or else a temporary one. A flow's failure is raised as its first cause."""
    from prefect.settings import PREFECT_API_AUTH_STRING, PREFECT_API_URL, temporary_settings

    with ExitStack() as stack:
        if PREFECT_API_URL.value():
            say("Connecting to the Prefect server")
            server = None
            if standby:
                standby.stop()
        else:
            say("Starting a temporary Prefect server (10 to 30 seconds)")
            server = standby or TemporaryServer()
            stack.callback(server.stop)
            server.begin()

        from . import runtime

        if server:
            for name in ("NO_PROXY", "no_proxy"):
                os.environ[name] = ",".join(filter(None, [os.environ.get(name), "127.0.0.1"]))
            url, login = server.address(), server.login
            stack.enter_context(temporary_settings({PREFECT_API_URL: url, PREFECT_API_AUTH_STRING: login}))
        else:
            check_server()
        _keep_run_logs_off_the_terminal()
        stack.callback(runtime.drain, wait_for_states=server is not None)
        with runtime.first_causes():
            yield


def check_server() -> None:
    from prefect import get_client
    from prefect.exceptions import PrefectHTTPStatusError

    with get_client(sync_client=True) as client:
        place = urlsplit(str(client.api_url)).netloc.rpartition("@")[2]
        try:
            if (error := client.api_healthcheck()) is None:
                client.read_flows(limit=1)  # the health check asks for no login
                return
        except PrefectHTTPStatusError as refusal:
            error = refusal
    if isinstance(error, PrefectHTTPStatusError) and error.response.status_code in (401, 403):
        raise SurveymendError(
            f"The Prefect server at {place} refuses this client. Set PREFECT_API_AUTH_STRING to the value "
            "that the server has as PREFECT_SERVER_API_AUTH_STRING (for Prefect Cloud, set PREFECT_API_KEY)."
        )
    raise SurveymendError(
        f"The Prefect server at {place} does not answer: {error}. Start it, or unset "
        "PREFECT_API_URL (`prefect config view` shows where it is set) to use a temporary one."
    )


def _keep_run_logs_off_the_terminal() -> None:
    """They still go to the server. The command shows progress, and reports a failure in its own words."""
    from prefect.logging.configuration import setup_logging

    setup_logging()
    for name in ("prefect.flow_runs", "prefect.task_runs"):
        logging.getLogger(name).propagate = False
    # This says only that the drain has begun; `runtime.confirm_states` tells if any state is lost.
    logging.getLogger("EventsWorker").addFilter(lambda record: "Still processing" not in record.getMessage())
    for handler in logging.getLogger().handlers:
        if handler.name == "console" and "PREFECT_LOGGING_LEVEL" not in os.environ:
            handler.setLevel(logging.WARNING)
