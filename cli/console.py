"""Printing: users' text is never read as markup, and long work shows progress."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from ..config.text import printable

out = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
_aside = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)


def say(*lines: str) -> None:
    out.print("\n".join(map(printable, lines)))


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        _aside.print(f"Note: {printable(note)}")


@contextmanager
def progress() -> Iterator[Callable[[str, int, int], None]]:
    """Gives `show(activity, done, total)`: a bar on a terminal, and a line for each activity in a log."""
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    with Progress(
        *columns, TimeElapsedColumn(), console=out, transient=True, disable=not out.is_terminal
    ) as bar:
        task = bar.add_task("", total=None)

        def show(activity: str, done: int, total: int) -> None:
            if not out.is_terminal and activity != bar.tasks[0].description:
                out.print(f"{activity} …")
            bar.update(task, description=activity, completed=done, total=total or None)

        yield show
