"""Noticing that the survey file is not the one that the store's last run used."""

from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

from ...config.errors import InputError
from ...config.survey import Survey
from ..store import Store
from ..store.runs import holders
from .request import Request


def review(survey: Survey, store: Store, request: Request) -> tuple[bool, list[str]]:
    """Whether figures depend on what changed, which the operator must then have accepted; and notes."""
    if not store.runs() or (old := store.survey()).model_dump() == survey.model_dump():
        return False, []
    groups = store.series()["group"].dropna().unique().tolist()
    _check_fits(survey, old, groups, request)
    changes = "; ".join(_differences(old.model_dump(by_alias=True), survey.model_dump(by_alias=True)))
    changed = (
        f"The survey file has changed since run {store.run().number}: {changes or 'the order of variables'}."
    )
    if _method(old, groups) == _method(survey, groups):
        return False, [f"{changed} The edits and the method are as they were."]
    if not request.accept_survey:
        raise InputError(
            f"{request.survey}: {changed}\nThis changes figures, so nothing was done. Undo the change, or "
            f"add --accept-survey to apply it to the open {survey.calendar.noun}s (and --reopen for "
            "earlier ones)."
        )
    notes = [f"{changed} Accepted; frozen {survey.calendar.noun}s keep their figures."]
    if doubt := survey.rule_fault():  # a certain fault has been refused on loading
        notes.append(doubt.message)
    return True, notes


def review_frozen(survey: Survey, store: Store, request: Request, periods: range) -> list[str]:
    """Frozen periods that input is taken back from are recomputed, which another survey file
    would change too."""
    groups, held = store.series()["group"].dropna().unique().tolist(), holders(store.runs())
    numbers = sorted({held[period] for period in periods if period in held})
    notes = []
    if any(store.run(number).version != version("surveymend") for number in numbers):
        notes.append("Frozen periods that an earlier version of surveymend made are recomputed by this one.")
    if any(_method(store.survey(number), groups) != _method(survey, groups) for number in numbers):
        span = survey.calendar.range_label(periods)
        if not request.accept_survey:
            raise InputError(
                f"Taking this input back recomputes {span}, which was made under an earlier survey file. "
                "Add --accept-survey to recompute it under the present one."
            )
        notes.append(
            f"{span} was made under an earlier survey file, and is recomputed under the present one."
        )
    return notes


def reads_alike(one: Survey, other: Survey) -> bool:
    """Whether both get the same returns from a file."""

    def reading(survey: Survey) -> tuple[object, ...]:
        columns = {name: variable.column for name, variable in survey.measures.items()}
        return survey.unit, survey.group, survey.period, columns, survey.input

    return reading(one) == reading(other)


def _check_fits(survey: Survey, old: Survey, groups: Sequence[str], request: Request) -> None:
    if (old.group is None) != (survey.group is None) or not set(old.variables) & set(survey.variables):
        raise InputError(
            f'{request.store} holds another survey, "{old.name}": its variables or groups are not those of '
            f"{request.survey}. Check --survey and --store, or start a new store."
        )
    if old.frequency != survey.frequency:
        raise InputError(
            f"{request.store} is {old.frequency}, and {request.survey} is {survey.frequency}. Check --survey "
            "and --store, or start a new store."
        )
    if lost := [group for group in groups if group not in (survey.bounded_groups or groups)]:
        raise InputError(
            f'{request.survey}: group "{lost[0]}" is in the store, and has no bounds here. Add them.'
        )


def _method(survey: Survey, groups: Sequence[str]) -> tuple[object, ...]:
    """All that figures depend on. Bounds for a group that the store has not met yet are no part of it."""
    form: list[object] = [
        (name, variable.per, variable.decimals, variable.stock, variable.first, variable.last)
        for name, variable in survey.variables.items()
    ]
    form += [
        (each.negative, each.reliability, each.is_count, each.is_weight) for each in survey.variables.values()
    ]
    bounds = [survey.limits(name, group) for name in survey.variables for group in groups or [None]]
    form += [survey.parent_classes(groups), *survey.auxiliaries]
    return form, bounds, survey.written_rules(), survey.edit, survey.model


def _differences(old: Any, new: Any, key: str = "") -> list[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        found = (_differences(old.get(name), new.get(name), f"{key}.{name}") for name in old | new)
        return [difference for differences in found for difference in differences]
    return [] if old == new else [f"{key[1:]} was {_shown(old)}, and is {_shown(new)}"]


def _shown(value: Any) -> str:
    if value is None:
        return "unset"
    return f'"{value}"' if isinstance(value, str) else str(list(value) if isinstance(value, tuple) else value)
