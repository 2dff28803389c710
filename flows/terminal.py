"""What a flow tells the operator. It may name units, so it goes to a terminal and never to Prefect."""

import codecs
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Protocol, TextIO, TypeVar

from ..config.errors import SurveymendError
from ..config.text import printable
from ..tasks.work.progress import Show, show_nothing
from .runtime import first_causes


class Summary(Protocol):
    def lines(self) -> list[str]: ...


S = TypeVar("S", bound=Summary)

_progress_bar: ContextVar[Show | None] = ContextVar("progress_bar", default=None)


@contextmanager
def attended(show: Show) -> Iterator[None]:
    """A command is waiting for the flow: it shows the progress, and prints the summary or the error."""
    token = _progress_bar.set(show)
    try:
        yield
    finally:
        _progress_bar.reset(token)


def telling_the_operator(work: Callable[[Show], S]) -> S:
    """With no command waiting, as in a deployment, the summary or the error goes to this process's output."""
    if show := _progress_bar.get():
        return work(show)
    try:
        with first_causes():
            summary = work(show_nothing)
    except Exception as error:
        known = isinstance(error, SurveymendError | OSError)
        _write(f"Error: {error}" if known else traceback.format_exc(), sys.stderr)
        raise
    _write("\n".join(map(printable, summary.lines())), sys.stdout)
    return summary


def _write(text: str, stream: TextIO) -> None:
    """Output must never fail a run that is committed. A worker takes what it is sent for UTF-8."""
    if codecs.lookup(stream.encoding or "utf-8").name != "utf-8":
        text = text.encode("ascii", "backslashreplace").decode()
    with suppress(OSError):
        print(text.encode(errors="backslashreplace").decode(), file=stream, flush=True)
