"""A temporary Prefect server on loopback, for as long as the process that started it lives.

Prefect's own one outlives a killed parent, is stopped before it has recorded the last task states, and gives
up if a slow machine takes 20 seconds to start it. This one keeps its records in the same database.
"""

import asyncio
import os
import secrets
import socket
import subprocess
import sys
import tempfile
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..config.errors import SurveymendError

_START_SECONDS, _STOP_SECONDS = 300, 30
_START_AGAIN = 75  # an exit status
_SETTINGS = {
    "PREFECT_SERVER_UI_ENABLED": "false",
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",  # or later servers would skip it too
    "PREFECT_SERVER_DATABASE_MIGRATE_ON_START": "false",
}


class TemporaryServer:
    """Its process loads Prefect in the background at once, but touches nothing until `begin`."""

    def __init__(self) -> None:
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self.login = f"surveymend:{secrets.token_hex()}"
        """Its own, whatever the user has set for another server."""
        self._process, self._begun = self._start(), False

    def begin(self) -> None:
        assert self._process.stdin
        self._begun = True
        with suppress(OSError):  # it has died, and `address` will say why
            os.write(self._process.stdin.fileno(), b"\n")

    def address(self) -> str:
        """The API's URL, once it answers."""
        assert self._process.stdout
        watch = threading.Timer(_START_SECONDS, self._process.kill)
        watch.start()
        try:
            port = self._process.stdout.readline().strip()
        finally:
            watch.cancel()
        if port.isdigit():
            return f"http://127.0.0.1:{int(port)}/api"
        if self._end() == _START_AGAIN:
            self._process = self._start()
            self.begin()
            return self.address()
        self._log.seek(0)
        said = self._log.read().decode(errors="replace").strip().splitlines() or ["it gave no reason"]
        cause = next((line for line in reversed(said) if "Error" in line), said[-1])
        raise SurveymendError(
            f"Prefect's temporary server did not start: {cause}\nIt keeps its records in ~/.prefect. Set "
            "PREFECT_HOME to another folder, or PREFECT_API_URL to a running server."
        )

    def stop(self) -> None:
        if self._log.closed:
            return
        if not self._begun:
            self._process.kill()
        self._end()
        self._log.close()

    def _start(self) -> "subprocess.Popen[bytes]":
        return subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            env=os.environ | _SETTINGS | {"PREFECT_SERVER_API_AUTH_STRING": self.login},
            # In a group of its own, it is still there to record a run that Ctrl-C has stopped.
            start_new_session=sys.platform != "win32",
            creationflags=subprocess.CREATE_NEW_PROCESS_GROUP if sys.platform == "win32" else 0,
        )

    def _end(self) -> int:
        try:
            self._process.communicate(timeout=_STOP_SECONDS)  # closes its input, which tells it to stop
        except subprocess.TimeoutExpired:
            self._process.kill()
        return self._process.wait()


@contextmanager
def _first_in_line() -> Iterator[None]:
    """Servers take turns to make Prefect's database, and set aside one that was left half made."""
    from filelock import FileLock
    from prefect.settings import get_current_settings

    settings = get_current_settings()
    home = Path(settings.home)
    home.mkdir(parents=True, exist_ok=True)
    database, unfinished = home / "prefect.db", home / "surveymend.unfinished"
    with FileLock(home / "surveymend.lock"):
        interrupted = unfinished.exists()
        if not database.exists():
            unfinished.touch()
        try:
            yield
        except Exception:
            if not interrupted:
                raise
            for file in home.glob("prefect.db*"):
                file.replace(home / f"unfinished-{file.name}")
            unfinished.unlink()
            os._exit(_START_AGAIN)
        unfinished.unlink(missing_ok=True)


async def _serve() -> None:
    import uvicorn
    from prefect.server.api.server import create_app
    from prefect.server.database import provide_database_interface

    if not os.read(sys.stdin.fileno(), 1):
        return
    with _first_in_line():
        await provide_database_interface().create_db()
    server = uvicorn.Server(uvicorn.Config(create_app(ephemeral=True, final=True), log_level="error"))

    def stop_with_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        server.should_exit = True

    threading.Thread(target=stop_with_parent, daemon=True).start()
    with socket.create_server(("127.0.0.1", 0)) as listener:
        serving = asyncio.create_task(server.serve([listener]))
        while not (server.started or serving.done()):
            await asyncio.sleep(0.02)
        if server.started:
            print(listener.getsockname()[1], flush=True)
        await serving


if __name__ == "__main__":
    try:
        asyncio.run(_serve())
    except BaseException:
        traceback.print_exc()
        os._exit(1)
    os._exit(0)  # all is saved, and taking the interpreter apart would take another second or two
