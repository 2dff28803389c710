"""Keys are codes, so they are never merged or dropped on a guess. The operator is told instead."""

import re
from collections import defaultdict
from collections.abc import Iterable

from ..tables.returns import Returns
from .reading.remarks import mentions_total
from .reading.text import listed, plain

_WORDS = re.compile(r"0*(\d+)|([^\W\d_]+)")
_LIKENESS = "letter case, accents, spacing, punctuation or leading zeros"


def doubts_about_keys(returns: Returns) -> list[str]:
    notes, groups = [], [group for group in returns.groups if group]
    for kind, names in (("unit", returns.series["unit"].unique().tolist()), ("group", groups)):
        if twins := _twins(names):
            notes.append(
                f"These {kind}s differ only in {_LIKENESS}, and were kept apart: {_listed(twins)}. "
                "If they are the same, spell them the same."
            )
        if broken := [name for name in names if not name.isprintable()]:
            notes.append(
                f"These {kind}s have a tab, a line break or a hidden character in their names: "
                f"{listed(broken)}."
            )
        if totals := [name for name in names if mentions_total(name)]:
            notes.append(
                f"{listed(totals)} was read as a {kind} like any other. If it is the total of the others, "
                "leave it out with drop under [input] in the survey file."
            )
    return notes


def respelled_units(new: Iterable[str], known: Iterable[str]) -> list[str]:
    """A warning on new units that are all but spelled like ones in the store."""
    known = set(known)
    new = set(new) - known
    twins = (
        [each for each in _twins(sorted(known | new)) if new & set(each) and known & set(each)] if new else []
    )
    warning = (
        f"New units differ from ones in the store only in {_LIKENESS}: {_listed(twins)}. "
        "If they are the same, each is counted twice: retract this run, and spell them as before."
    )
    return [warning] if twins else []


def _twins(names: Iterable[str]) -> list[list[str]]:
    alike = defaultdict(list)
    for name in names:
        words = _WORDS.findall(plain(name).removesuffix(".0"))
        alike["".join(f"{number} " if number else word for number, word in words) or name].append(name)
    return [spellings for spellings in alike.values() if len(spellings) > 1]


def _listed(twins: list[list[str]]) -> str:
    return "; ".join(map(listed, twins[:5])) + ("; …" if len(twins) > 5 else "")
