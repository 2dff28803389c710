"""Draft a survey file: work out the columns, read the returns by them, and propose the rest."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ....config.errors import InputError
from ....config.input import Input
from ....config.loading import parse_survey
from ....config.survey import UNBOUNDED
from ....engine.rules.proposals import propose_bounds, propose_decimals, propose_parent
from ...tables.files import replacing
from ...tables.returns import Returns
from ..reading import expand, read_table
from ..reading.merging import KEPT_LAST
from ..reading.text import counted, listed, plain
from ..returns import read_returns
from .questionnaire import as_questionnaire
from .roles import Roles, find_frequency, find_roles
from .wording import CHOOSE_A_RULE, BoundsTable, Draft, DraftVariable, assignment

_MOST_ROWS = 500_000
"""Of a larger file, a sample of so many rows is enough for the proposals."""
_ANY_SURVEY = ('unit = "u"', 'period = "p"', "variables.v = {}", "[input]")


def draft_survey(
    sources: Sequence[str | Path],
    target: Path,
    given: Roles,
    settings: Sequence[str] = (),
    force: bool = False,
) -> tuple[str, list[str]]:
    """Write the draft; return a summary and notes. `settings` are those of `[input]`, as KEY=VALUE."""
    paths = expand(sources)
    _check_target(target, paths, force)
    lines = [_setting(text) for text in settings]
    options = parse_survey("\n".join([*_ANY_SURVEY, *lines]), "--input").input
    undecided = "repeated" not in options.model_fields_set
    try:
        draft = _outline(paths[0], given, options, lines)
        # The proposals are made from the returns as `impute` will read them.
        trial = replace(draft, settings=[*draft.settings, 'repeated = "last"']) if undecided else draft
        returns = read_returns(paths, parse_survey(trial.text(), "the draft"))
    except InputError as error:
        raise InputError(
            f"{error}\n\nNo draft was written. Give init a setting as --input KEY=VALUE (such as --input "
            "dash=zero), and the columns with --unit, --group, --period and --variable."
        ) from None
    draft = _with_proposals(draft, returns)
    notes = [note for note in returns.notes if not (undecided and note.startswith(KEPT_LAST))]
    if len(notes) < len(returns.notes):
        draft = replace(draft, settings=[*draft.settings, CHOOSE_A_RULE])
        notes.append(f"Some rows have the same key. Choose a rule for them under [input] in {target}.")
    with replacing(target) as temporary:
        temporary.write_text(draft.text(), encoding="utf-8")
    return _summary(returns, draft.roles), notes


def _check_target(target: Path, sources: Sequence[Path], force: bool) -> None:
    if target.is_dir():
        raise InputError(f"{target}: is a folder. Give --out a file, such as survey.toml.")
    if target.exists() and any(map(target.samefile, sources)):
        raise InputError(f"{target}: is a file of returns. Give --out another name, such as survey.toml.")
    if target.exists() and target.stat().st_size and not force:
        raise InputError(f"{target}: exists already. Give --out another name, or add --force to replace it.")


def _setting(text: str) -> str:
    """KEY=VALUE as a line of TOML. A shell takes the quotes off a value, so they are optional."""
    key, equals, value = (part.strip(" ") for part in text.partition("="))
    if not equals:
        raise InputError(f'--input: "{text}" is not a setting. Write it as KEY=VALUE, such as dash=zero.')
    return f"{key} = {value}" if value[:1] in ('"', "'", "[", "{") else assignment(key, value)


def _outline(path: Path, given: Roles, options: Input, settings: list[str]) -> Draft:
    """The columns, with every variable a ratio to the first."""
    given = replace(given, variable_column=options.variable_column, value_column=options.value_column)
    table = read_table(path, optional=given.columns, options=options)
    if not len(table):
        raise InputError(f"{table.place}: has no rows. Give a file that has some periods of returns.")
    roles = find_roles(table, given)
    if roles.variable_column != given.variable_column:
        settings = [
            *settings,
            *(assignment(k, getattr(roles, k)) for k in ("variable_column", "value_column")),
        ]
    used = {table.name_of(column) for column in roles.columns}
    name = path.name.split(".")[0].encode(errors="replace").decode()
    unused = [column for column in table.names if column not in used]
    return Draft(
        name,
        roles,
        _name_variables(roles.variables),
        settings,
        unused=unused,
        frequency=find_frequency(table, roles.period),
    )


def _name_variables(columns: Sequence[str]) -> list[DraftVariable]:
    names: list[str] = []
    for column in columns:
        name = column if re.fullmatch(r"\w+", column) else re.sub(r"[\W_]+", "_", plain(column)).strip("_")
        names.append(name if name and name not in names else f"{name or 'variable'}_{len(names) + 1}")
    return [DraftVariable(name, columns[at], names[0] if at else None) for at, name in enumerate(names)]


def _with_proposals(draft: Draft, returns: Returns) -> Draft:
    rows = np.random.default_rng(0).permutation(len(returns.values))[:_MOST_ROWS]
    values, names = returns.values[rows], [variable.name for variable in draft.variables]
    group = pd.factorize(returns.series["group"], sort=True)[0].clip(0)[returns.row_series[rows]]
    members = {str(name): group == at for at, name in enumerate(returns.groups)}
    decimals = [propose_decimals(column) for column in values.T]
    steps = [0.0 if places is None else 10.0**-places for places in decimals]
    if questionnaire := as_questionnaire(draft, values, decimals, np.array(steps)):
        return questionnaire
    variables = [replace(draft.variables[0], decimals=decimals[0])]
    bounds: BoundsTable = {}
    for at, name in enumerate(names[1:], start=1):
        per = propose_parent(values, at, group)
        variables.append(replace(draft.variables[at], per=names[per], decimals=decimals[at]))
        pairs = {
            label: propose_bounds(values[own, at], values[own, per], (steps[at], steps[per]))
            for label, own in members.items()
        }
        if any(pair != UNBOUNDED for pair in pairs.values()):
            bounds[name] = pairs if len(pairs) > 1 else next(iter(pairs.values()))
    return replace(draft, variables=variables, bounds=bounds)


def _summary(returns: Returns, roles: Roles) -> str:
    group = f", grouped by {listed([roles.group])}" if roles.group else ""
    return (
        f"{counted(len(returns.values), 'return')} from {len(returns.series):,} series. The unit is "
        f"{listed(roles.unit, 12)}{group}; the period is {listed(roles.period)}; the variables are "
        f"{listed(roles.variables, 12)}."
    )
