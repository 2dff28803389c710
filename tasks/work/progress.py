"""How long work tells the operator where it has got to."""

from collections.abc import Callable

Show = Callable[[str, int, int], None]
"""Told the activity, and how many of its parts are done out of how many."""


def show_nothing(activity: str, done: int, total: int) -> None:
    pass
