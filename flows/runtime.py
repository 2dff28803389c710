"""Tasks and flows that tell Prefect what happened, but never what anyone reported."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, ParamSpec, TypeVar
from uuid import UUID

from prefect import Flow, Task, flow, get_client, task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.filters import TaskRunFilter, TaskRunFilterId
from prefect.client.schemas.objects import State
from prefect.context import TaskRunContext
from prefect.events.worker import EventsWorker
from prefect.logging.handlers import APILogWorker

from ..config.errors import InputError, SurveymendError
from ..tasks.store.errors import ShareableError
from ..tasks.store.parts import NO_ROOM

P = ParamSpec("P")
R = TypeVar("R")

_RETRY_DELAYS: list[float] = [1, 4]
_PATIENCE_SECONDS = 30
_PAGE = 200  # the most that the API gives at once
unconfirmed: set[UUID] = set()
"""Task runs whose final state the server may not have recorded yet."""


class WithheldError(Exception):
    """Stands in for an error whose text may quote a return. Prefect records only this one's text."""

    def __init__(self, message: str, cause: Exception | None = None) -> None:
        super().__init__(message)
        self.cause = cause


def confidential_task(name: str, run_name: str | None = None) -> Callable[[Callable[P, R]], Task[P, R]]:
    """A task that is retried on I/O errors, and neither cached nor persisted."""

    def decorate(function: Callable[P, R]) -> Task[P, R]:
        return task(
            name=name,
            task_run_name=run_name,
            cache_policy=NO_CACHE,
            persist_result=False,
            log_prints=False,
            retries=len(_RETRY_DELAYS),
            retry_delay_seconds=_RETRY_DELAYS,
            retry_condition_fn=_may_pass,
        )(_withholding(function))

    return decorate


def confidential_flow(name: str, **options: Any) -> Callable[[Callable[P, R]], Flow[P, R]]:
    def decorate(function: Callable[P, R]) -> Flow[P, R]:
        return flow(name=name, persist_result=False, log_prints=False, retries=0, **options)(
            _withholding(function)
        )

    return decorate


@contextmanager
def first_causes() -> Iterator[None]:
    """Raise a withheld error as what it was."""
    try:
        yield
    except WithheldError as error:
        raise error.cause or SurveymendError(str(error)) from None


def drain(wait_for_states: bool) -> None:
    """Send the remaining logs and events; before a temporary server stops, see that it has recorded them."""
    APILogWorker.drain_all(timeout=_PATIENCE_SECONDS)
    EventsWorker.drain_all(timeout=_PATIENCE_SECONDS)
    if wait_for_states:
        confirm_states()


def confirm_states() -> None:
    """Wait for as long as the server is getting through its backlog of task states."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    with get_client(sync_client=True) as client:
        while unconfirmed and time.monotonic() < deadline:
            asked = TaskRunFilter(id=TaskRunFilterId(any_=list(unconfirmed)[:_PAGE]))
            runs = client.read_task_runs(task_run_filter=asked)
            if recorded := {run.id for run in runs if run.state and run.state.is_final()}:
                unconfirmed.difference_update(recorded)
                deadline = time.monotonic() + _PATIENCE_SECONDS
            else:
                time.sleep(0.1)
    if unconfirmed:
        print(f"Note: Prefect has not recorded how {len(unconfirmed)} of the tasks ended.", file=sys.stderr)
        unconfirmed.clear()


def _withholding(function: Callable[P, R]) -> Callable[P, R]:
    @wraps(function)
    def guarded(*args: P.args, **kwargs: P.kwargs) -> R:
        _note_task_run()
        try:
            with first_causes():
                return function(*args, **kwargs)
        except Exception as error:
            withheld = WithheldError(_shareable_text(error), error)
        raise withheld  # outside the handler, so that no traceback shows the cause as its context

    return guarded


def _note_task_run() -> None:
    if context := TaskRunContext.get():
        unconfirmed.add(context.task_run.id)


def _shareable_text(error: Exception) -> str:
    if isinstance(error, ShareableError):
        return str(error)
    if isinstance(error, OSError) and error.errno:
        return f"A file could not be read or written: {os.strerror(error.errno)}."
    what = "The input was refused" if isinstance(error, InputError) else f"{type(error).__name__} was raised"
    return f"{what}. The message may quote returns, so it is only in the output of the process that ran it."


def _may_pass(task: object, task_run: object, state: State[Any]) -> bool:
    cause = getattr(state.data, "cause", None)
    return isinstance(cause, OSError) and cause.errno not in NO_ROOM
