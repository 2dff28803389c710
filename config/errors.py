"""The errors that are reported to users without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class SurveymendError(Exception):
    """Work was stopped on purpose; the message says why and what to do. Exit status 1."""


class InputError(SurveymendError, ValueError):
    """A file, setting or argument is wrong; the message names the place and the remedy. Exit status 2."""


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """A sentence, with a leading space, that offers the nearest choice or else lists them."""
    by_folded = {choice.casefold(): choice for choice in choices}
    if near := get_close_matches(word.casefold(), by_folded, n=1):
        return f' Did you mean "{by_folded[near[0]]}"?'
    if not by_folded:
        return ""
    listed = ", ".join(f'"{choice}"' for choice in list(by_folded.values())[:12])
    return f" The choices are {listed}{', …' if len(by_folded) > 12 else '.'}"
